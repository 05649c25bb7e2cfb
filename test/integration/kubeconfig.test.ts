// The commands use a kubeconfig as kubectl does, so kubectl is given the same ones.
import { readFileSync, writeFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import type { ConnectOptions } from "../../src/kube/client.ts";
import { CONFIG_MAPS } from "../../src/kube/types.ts";
import { startApiProxy } from "../support/api-proxy.ts";
import { certify } from "../support/authority.ts";
import { type Cluster, startCluster } from "../support/cluster.ts";
import { clientFor } from "../support/kube-fixture.ts";
import { freePort } from "../support/ports.ts";
import { capture } from "../support/process.ts";
import { startTunnel } from "../support/tunnels.ts";
import { MAIN, zonesync } from "../support/zonesync.ts";

const API_VERSION = "client.authentication.k8s.io/v1";
/** What a command says once the API server has let it in. */
const NO_ZONE = /no Zone/;

let cluster: Cluster;
let plugins = 0;
beforeAll(async () => {
  cluster = await startCluster();
});
afterAll(() => cluster?.stop());

/** A plugin beside the kubeconfig. Its script may change `token`, and each run logs what the plugin was told. */
function withPlugin(script: string, exec: object = {}, more: object = {}) {
  const file = join(dirname(cluster.kubeconfig), `plugin-${plugins++}`);
  const output = `{"apiVersion": "${API_VERSION}", "kind": "ExecCredential", "status": {"token": "%s"}}`;
  const text = `#!/bin/sh\necho "$KUBERNETES_EXEC_INFO" >>"$0.log"\n${script}\nprintf '${output}' "$token"\n`;
  writeFileSync(file, text, { mode: 0o755 });
  const env = [{ name: "token", value: cluster.credentials.token }];
  const usual = { apiVersion: API_VERSION, command: `./${basename(file)}`, interactiveMode: "IfAvailable", env };
  return {
    kubeconfig: cluster.kubeconfigFor({ user: { exec: { ...usual, ...exec } }, cluster: more }),
    runs: () =>
      readFileSync(`${file}.log`, "utf8")
        .trim()
        .split(/\n+/)
        .map((line) => JSON.parse(line)),
  };
}

async function reaches(kubeconfig: string, options?: ConnectOptions): Promise<boolean> {
  const client = await clientFor(kubeconfig, { light: true, ...options });
  return (await client.resource(CONFIG_MAPS, "default").get("absent")) === undefined;
}

test("a plugin is found beside its kubeconfig, is told what kubectl tells it, and is seen to speak", async () => {
  const extensions = [{ name: "client.authentication.k8s.io/exec", extension: { audience: "lab" } }];
  const { kubeconfig, runs } = withPlugin("echo Enter code 1234 >&2", { provideClusterInfo: true }, { extensions });
  await cluster.kubectl(["--kubeconfig", kubeconfig, "get", "--raw", "/readyz"]);
  const { stderr } = await zonesync("history", "a.test", "--kubeconfig", kubeconfig);
  expect(stderr).toContain("Enter code 1234");
  expect(stderr).toMatch(NO_ZONE);
  expect(runs()).toEqual([runs()[0], runs()[0]]);
  expect(runs()[1].spec.cluster.config).toEqual({ audience: "lab" });
});

test("on a terminal, a plugin reads what is typed", async () => {
  const { kubeconfig, runs } = withPlugin("read token", { interactiveMode: "Always", env: null });
  const command = `"${process.execPath}" "${MAIN}" history a.test --kubeconfig "${kubeconfig}"`;
  const { stdout } = await capture("script", ["-qec", command, "/dev/null"], {
    stdin: `${cluster.credentials.token}\n`,
  });
  expect(stdout).toMatch(NO_ZONE);
  expect(runs()).toMatchObject([{ spec: { interactive: true } }]);
});

test("a login may outlast a request's deadline, and is repeated only when its token is refused", async () => {
  const { kubeconfig, runs } = withPlugin('if [ -e "$0.ran" ]; then sleep 4; else token=revoked; fi; touch "$0.ran"');
  const maps = (await clientFor(kubeconfig, { timeoutMs: 3000 })).resource(CONFIG_MAPS, "default");
  expect(await Promise.all(["a", "b", "c"].map((name) => maps.get(name)))).toEqual([undefined, undefined, undefined]);
  await maps.list();
  expect(runs()).toHaveLength(2);
});

test("credentials that cannot be had are not blamed on the API server", async () => {
  const revoked = withPlugin("token=revoked-$$");
  await expect(reaches(revoked.kubeconfig)).rejects.toMatchObject({ status: 401 });
  expect(revoked.runs()).toHaveLength(2);
  await expect(reaches(withPlugin("exit 3").kubeconfig)).rejects.toThrow(/^the kubeconfig's .* ended with status 3/);
  const lost = cluster.kubeconfigFor({ user: { tokenFile: "lost" } });
  await expect(reaches(lost)).rejects.toThrow(/^cannot read the credentials.*lost/);
});

test.for(["http", "socks5"] as const)("behind a %s proxy, the certificate must be for the server", async (scheme) => {
  const root = await certify("root");
  const impostor = await startApiProxy(cluster, await certify("localhost", root));
  onTestFinished(() => impostor.stop());
  const [right, wrong] = [await startTunnel(scheme, cluster.port), await startTunnel(scheme, impostor.port)];
  expect(await reaches(cluster.kubeconfigFor({ cluster: { "proxy-url": right.url } }))).toBe(true);
  expect(right.asked).toEqual([`127.0.0.1:${cluster.port}`]);
  const misled = { "proxy-url": wrong.url, "certificate-authority": root.certFile };
  await expect(reaches(cluster.kubeconfigFor({ cluster: misled }))).rejects.toThrow(/does not match certificate/);
  expect(await reaches(cluster.kubeconfigFor({ cluster: { ...misled, "tls-server-name": "localhost" } }))).toBe(true);
});

test("an HTTP proxy is asked for an IPv6 address in brackets, and one that is down is named", async () => {
  const { url, asked } = await startTunnel("http", cluster.port);
  const server = { server: `https://[::1]:${cluster.port}`, "insecure-skip-tls-verify": true };
  expect(await reaches(cluster.kubeconfigFor({ cluster: { ...server, "proxy-url": url } }))).toBe(true);
  expect(asked).toEqual([`[::1]:${cluster.port}`]);
  const down = `127.0.0.1:${await freePort()}`;
  const kubeconfig = cluster.kubeconfigFor({ cluster: { "proxy-url": `http://me:hunter2@${down}` } });
  await expect(reaches(kubeconfig)).rejects.toThrow(new RegExp(`^(?!.*hunter2).*by way of the proxy ${down}`));
});

test.for(["http", "socks5"] as const)("HTTPS_PROXY of %s gets the server's name to look up", async (scheme) => {
  const { url, asked } = await startTunnel(scheme, cluster.port);
  const host = `api.localhost:${cluster.port}`;
  const KUBECONFIG = cluster.kubeconfigFor({
    cluster: { server: `https://${host}`, "insecure-skip-tls-verify": true },
  });
  const env = { KUBECONFIG, HTTPS_PROXY: url, NO_PROXY: "other.test" };
  expect((await capture(process.execPath, [MAIN, "history", "a.test"], { env })).stderr).toMatch(NO_ZONE);
  expect(new Set(asked)).toEqual(new Set([host]));
});
