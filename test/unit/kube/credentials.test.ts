import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { findCluster } from "../../../src/kube/credentials.ts";
import { proxyFor } from "../../../src/kube/proxy.ts";
import { tempDir } from "../../support/process.ts";

function folder(files: Record<string, string>): string {
  const dir = tempDir();
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(dir, name)), { recursive: true });
    writeFileSync(join(dir, name), text);
  }
  return dir;
}

function kubeconfig(server: string, user = "{token: abc}"): string {
  return `
current-context: main
contexts: [{name: main, context: {cluster: main, user: main}}]
clusters: [{name: main, cluster: {server: "${server}"}}]
users: [{name: main, user: ${user}}]
`;
}

const POD = { KUBERNETES_SERVICE_HOST: "::1", KUBERNETES_SERVICE_PORT: "6443" };

test("KUBECONFIG comes before ~/.kube/config, and that before the service account", async () => {
  const dir = folder({ a: kubeconfig("https://a.test"), ".kube/config": kubeconfig("https://home.test"), token: "t" });
  const hostFor = async (env: NodeJS.ProcessEnv) => (await findCluster({ ...POD, ...env }, dir)).server.host;
  expect(await hostFor({ HOME: dir, KUBECONFIG: `${dir}/a` })).toBe("a.test");
  expect(await hostFor({ HOME: dir })).toBe("home.test");
  expect(await hostFor({ HOME: folder({}) })).toBe("[::1]:6443");
});

test("of several files the first wins, and missing or empty ones are passed over", async () => {
  const dir = folder({ empty: "", a: kubeconfig("https://a.test"), b: kubeconfig("https://b.test", "{tokenFile: b}") });
  const access = await findCluster({ KUBECONFIG: `${dir}/none:${dir}/empty:${dir}/a:${dir}/b` }, dir);
  expect(access.server.host).toBe("a.test");
  expect((await access.credentials()).headers).toEqual({ Authorization: "Bearer abc" });
});

test("a credential plugin is run", async () => {
  const output = JSON.stringify({ status: { token: "from-plugin" } });
  const dir = folder({
    a: kubeconfig("https://a.test", JSON.stringify({ exec: { command: "echo", args: [output] } })),
  });
  const access = await findCluster({ KUBECONFIG: `${dir}/a` }, dir);
  expect((await access.credentials()).headers).toEqual({ Authorization: "Bearer from-plugin" });
});

test.each([
  "{token: abc}",
  "{client-certificate: tls.crt, client-key-data: a2V5}",
  "{username: a, password: b}",
  "{token: abc, as: someone}",
])("a light client has the same credentials for %s", async (user) => {
  const dir = folder({ a: kubeconfig("https://a.test", user), "tls.crt": "certificate" });
  const read = async (light: boolean) => (await findCluster({ KUBECONFIG: `${dir}/a` }, dir, { light })).credentials();
  const full = await read(false);
  expect(full.headers.Authorization ?? full.tls.cert).toBeDefined();
  expect(await read(true)).toEqual(full);
});

test("with nothing to go on, it says what to do and guesses no server", async () => {
  const dir = folder({ bare: "kind: Config\n", broken: "users: [{token: hunter2\n" });
  await expect(findCluster({ HOME: dir }, dir)).rejects.toThrow(/set KUBECONFIG/);
  await expect(findCluster({ HOME: dir, ...POD }, dir)).rejects.toThrow(/automountServiceAccountToken/);
  await expect(findCluster({ KUBECONFIG: `${dir}/none`, ...POD }, dir)).rejects.toThrow(/no such file/);
  await expect(findCluster({ KUBECONFIG: `${dir}/bare` }, dir)).rejects.toThrow(/use-context/);
  await expect(findCluster({ KUBECONFIG: `${dir}/broken` }, dir)).rejects.toThrow(/^cannot read(?!.*hunter2)/s);
});

test("a kubeconfig's own token comes before its plugin", async () => {
  const dir = folder({ a: kubeconfig("https://a.test", "{token: abc, exec: {command: 'false'}}") });
  const access = await findCluster({ KUBECONFIG: `${dir}/a` }, dir);
  expect((await access.credentials()).headers).toEqual({ Authorization: "Bearer abc" });
});

test.for<[object, RegExp]>([
  [
    { command: "./absent", installHint: "Ask the platform team.\n" },
    /absent is not installed: Ask the platform team\.$/,
  ],
  [{ command: "./a" }, /could not be run \(EACCES\)/],
  [{ command: "false" }, /plugin false ended with status 1/],
  [{ command: "echo", args: ["{hunter2"] }, /^(?!.*hunter2).*printed no ExecCredential/],
  [{ command: "echo", args: ['{"status": {}}'] }, /printed no ExecCredential/],
  [{ command: "yes" }, /far more than a credential/],
  [{ command: "true", interactiveMode: "Always" }, /needs a terminal/],
  [{ args: [] }, /exec.command is missing/],
])("the plugin %j fails with its cause", async ([exec, complaint]) => {
  const dir = folder({ a: kubeconfig("https://a.test", JSON.stringify({ exec })) });
  const reading = findCluster({ KUBECONFIG: `${dir}/a` }, dir, { light: true }).then((it) => it.credentials());
  await expect(reading).rejects.toThrow(complaint);
});

test.for<[string, string, boolean]>([
  ["api.corp.test", "", true],
  ["localhost", "", false],
  ["127.0.0.2", "", false],
  ["[::1]", "", false],
  ["api.corp.test", "*", false],
  ["api.corp.test", "a.test, Corp.Test", false],
  ["api.corp.test", "orp.test,,", true],
  ["api.corp.test", "*.corp.test", false],
  ["corp.test", ".corp.test", true],
  ["corp.test", "corp.test:443", false],
  ["corp.test:6443", "corp.test:443", true],
  ["192.0.2.1", "192.0.2.0/24", false],
  ["192.0.2.1", "192.0.2.10,2.1,192.0.2.0/33,::/0", true],
  ["192.0.2.1:6443", "192.0.2.1:6443", false],
  ["[2001:db8::1]", "2001:db8::/32", false],
  ["[2001:db8::1]:6443", "[2001:db8:0::1]:6443", false],
])("%s with NO_PROXY=%j goes through the proxy: %s", ([host, NO_PROXY, isProxied]) => {
  const proxy = proxyFor(new URL(`https://${host}`), undefined, { https_proxy: "proxy.test:3128", NO_PROXY });
  expect(proxy?.href).toBe(isProxied ? "http://proxy.test:3128/" : undefined);
});

test("proxy-url comes before the environment, which a pod ignores, and a bad one is not quoted", async () => {
  const [server, env] = [new URL("https://a.test"), { HTTPS_PROXY: "http://env.test", NO_PROXY: "a.test" }];
  expect(proxyFor(server, "http://own.test", env)?.host).toBe("own.test");
  expect(proxyFor(new URL("http://b.test"), undefined, env)).toBeUndefined();
  expect(() => proxyFor(server, undefined, { HTTPS_PROXY: "ftp://me:hunter2@x" })).toThrow(/^HTTPS_PROXY(?!.*hunter2)/);
  const dir = folder({ token: "t" });
  expect((await findCluster({ ...env, HOME: dir, KUBERNETES_SERVICE_HOST: "192.0.2.1" }, dir)).proxy).toBeUndefined();
});
