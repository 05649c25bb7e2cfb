// The commands, run with no more than the chart's reader roles, against BIND, an operator and two replicas.

import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import type { Findings } from "../../src/cli/trace/findings.ts";
import { isNamedInClusterDns } from "../../src/cli/trace/manual-forwarding.ts";
import type { Verdict } from "../../src/cli/trace/verdict.ts";
import { parseName } from "../../src/dns/name-text.ts";
import { reportOf } from "../support/answers/replica.ts";
import { type ApiProxy, startApiProxy } from "../support/api-proxy.ts";
import { command } from "../support/commands.ts";
import { compileZone, digAxfr } from "../support/dig.ts";
import { installDnsService } from "../support/dns-service.ts";
import { helmTemplate } from "../support/helm.ts";
import { freePort } from "../support/ports.ts";
import { makeKey, type Primary } from "../support/primary.ts";
import { capture, run, tempDir } from "../support/process.ts";
import { ensurePrograms, programPath } from "../support/programs.ts";
import { useSites } from "../support/site-fixture.ts";
import { generateZone, smallZone } from "../support/zones.ts";
import { at, type Daemon, MAIN, type Site } from "../support/zonesync.ts";

const sites = useSites();
const KEY = makeKey();
const CORP = [
  "www A 192.0.2.10",
  "pay A 192.0.2.11",
  "shop CNAME pay",
  "*.apps A 192.0.2.12",
  "a.deep.apps A 192.0.2.13",
  "lab NS ns.lab",
  "ns.lab A 127.0.0.1",
  "0p9mhaveqvm6t7vbl5lop2u3t2rp3tom NSEC3 1 0 0 - 2t7b4g4vsa5smi47k61mv5bv1a22bojr A",
  'odd TXT "\\027[2J\\155"',
];

let site: Site;
let primary: Primary;
let proxy: ApiProxy;
/** The second replica reaches the API server through this. */
let link: ApiProxy;
let replicas: Daemon[];
let reader: string;

const read = (...args: (string | number)[]) => command(site, ...args, "--kubeconfig", reader);

async function trace(...args: string[]): Promise<Findings & Verdict> {
  const { code, stdout, stderr } = await read("trace", ...args, "-o", "json");
  expect(stderr).toBe("");
  const report = JSON.parse(stdout);
  expect(code).toBe(report.ok ? 0 : 1);
  return report;
}

/** Status tells only of the first replica. */
function untilServed(origin: string, serial: number, by = replicas): Promise<unknown> {
  return Promise.all(by.map((it) => it.process.waitFor(async () => (await reportOf(it, origin))?.serial === serial)));
}

async function change(origin: string, edit: Parameters<Primary["update"]>[1], { name = origin, by = replicas } = {}) {
  const serial = await primary.update(origin, edit);
  await site.applyZone(name, {}, { annotations: { "zonesync.dev/reconcile": String(serial) } });
  await expect.poll(async () => (await site.status(name)).replicas?.[0].serial).toBe(serial);
  await untilServed(origin, serial, by);
  return serial;
}

/** A kubeconfig for a new account, with these of the chart's reader roles. */
async function account(name: string, kinds: readonly string[], edit = (rules: unknown[]) => rules): Promise<string> {
  const { cluster, namespace } = site;
  const roles = (await helmTemplate(name, namespace)).filter(
    (it) => it.metadata.name.endsWith("reader") && kinds.includes(it.kind),
  );
  await cluster.apply([
    { apiVersion: "v1", kind: "ServiceAccount", metadata: { name, namespace } },
    ...roles.flatMap((role) => [
      { ...role, rules: edit(role.rules as unknown[]) },
      {
        apiVersion: role.apiVersion,
        kind: `${role.kind}Binding`,
        metadata: role.metadata,
        roleRef: { apiGroup: "rbac.authorization.k8s.io", kind: role.kind, name: role.metadata.name },
        subjects: [{ kind: "ServiceAccount", name, namespace }],
      },
    ]),
  ]);
  const token = (await cluster.kubectl(["-n", namespace, "create", "token", name])).trim();
  return cluster.kubeconfigFor({ user: { token }, port: proxy.port });
}

beforeAll(async () => {
  await ensurePrograms(["tsig-keygen"]);
  site = await sites.site();
  const { cluster, namespace } = site;
  const small = ["filed.test", "keyed.test", "taken.test"].map((origin) => ({
    origin,
    text: smallZone(origin, ["www A 192.0.2.1"]),
  }));
  const zones = [
    { origin: "corp.test", text: smallZone("corp.test", CORP) },
    { origin: "big.test", text: `${generateZone("big.test", 6000)}x.y.empty A 192.0.2.9\n` },
    ...small,
  ];
  primary = await sites.primary("bind", { zones, key: KEY });
  [proxy, link] = [sites.keep(await startApiProxy(cluster)), sites.keep(await startApiProxy(cluster))];
  // Nothing listens on the port of delegated servers.
  const args = ["--delegation-port", await freePort(), "--upstream", `127.0.0.1:${primary.port}`];
  replicas = await Promise.all([site.startReplica({ args }), site.startReplica({ args, kubeconfig: link.kubeconfig })]);
  for (const [index, { httpPort }] of replicas.entries()) proxy.pods.set(`dns-${index}`, httpPort);
  const labels = { "app.kubernetes.io/name": "zonesync", "app.kubernetes.io/component": "dns" };
  await cluster.apply([
    { apiVersion: "v1", kind: "ServiceAccount", metadata: { name: "default", namespace } },
    // They never run, so they have no address for the API server to try.
    ...[...proxy.pods.keys()].map((name) => ({
      apiVersion: "v1",
      kind: "Pod",
      metadata: { name, namespace, labels },
      spec: { containers: [{ name: "loader", image: "zonesync" }] },
    })),
  ]);
  const moreBlocks = "taken.test:53 {\n    whoami\n}\n";
  const operator = await site.startOperator({
    args: await installDnsService(site, replicas[0].httpPort, { moreBlocks }),
  });
  const spec = { primaries: [at(primary)], tsig: await site.applyKey("transfer", KEY) };
  await site.applyZone("corp.test", spec);
  await site.applyZone("big", { ...spec, origin: "big.test" });
  await site.applyZone("taken.test", spec);
  await site.applyZone("keyed.test", { ...spec, tsig: await site.applyKey("keyed", makeKey()) });
  reader = await account("reader", ["Role", "ClusterRole"]);
  for (const [name, type, reason] of [
    ["corp.test", "ClusterDNS", "Wired"],
    ["big", "ClusterDNS", "Wired"],
    ["taken.test", "ClusterDNS", "Conflict"],
    ["keyed.test", "Ready", "TsigBadSignature"],
  ]) {
    await operator.process.waitFor(async () => (await site.condition(name, type))?.reason === reason);
  }
  for (const origin of ["corp.test", "big.test", "taken.test"]) await untilServed(origin, 1);
}, 180_000);

describe("reading a zone", () => {
  async function exported(origin: string, ...args: (string | number)[]): Promise<string[]> {
    const { stdout, stderr } = await read("export", ...args);
    expect(stderr).toBe("");
    expect(stdout).toMatch(/^[ -~\n]+$/);
    const file = join(tempDir("export"), "zone");
    writeFileSync(file, stdout);
    return await compileZone(origin, file);
  }

  test("export, history and diff agree with AXFR, by a Zone's name or its origin", async () => {
    expect((await site.configMaps.get("zone-corp.test"))?.data?.zone).toContain(";! ");
    expect(await exported("corp.test", "Corp.Test.")).toEqual(await digAxfr(primary, "corp.test", KEY));
    const before = await digAxfr(primary, "big.test", KEY);
    const first = await primary.serial("big.test");
    const add = ["b.new A 192.0.2.2", "a.zz A 192.0.2.3", "new A 192.0.2.1", "ns A 127.0.0.2"];
    const serial = await change("big.test", { add, remove: ["ns A 127.0.0.1"] }, { name: "big" });
    expect(await exported("big.test", "big.test")).toEqual(await digAxfr(primary, "big.test", KEY));
    expect(await exported("big.test", "big", "--serial", first, "-n", site.namespace)).toEqual(before);

    const signed = (await read("diff", "big")).stdout.trimEnd().split("\n");
    expect(signed.map((line) => line.split(" ")[0]).join(" ")).toBe(
      "-big.test. +big.test. +new.big.test. +b.new.big.test. -ns.big.test. +ns.big.test. +a.zz.big.test.",
    );
    expect((await read("diff", "big", "--from", serial, "--to", first)).stdout).toContain("\n-a.zz.big.test. ");
    const source = `127.0.0.1:${primary.port}`;
    await expect
      .poll(async () => JSON.parse((await read("history", "big", "-o=json")).stdout).versions)
      .toMatchObject([
        { serial, source, kind: "IXFR", added: 4, removed: 1, state: "current" },
        { serial: first, source, kind: "AXFR", state: "kept" },
      ]);
  });

  test("a reader that leaves early ends the command quietly", async () => {
    const script = 'set -o pipefail; "$0" "$1" export big | head -1';
    const result = await capture("bash", ["-c", script, process.execPath, MAIN], { env: { KUBECONFIG: reader } });
    expect(result).toMatchObject({ code: 0, stderr: "", stdout: expect.stringMatching(/^big\.test\. .* SOA .*\n$/) });
  });

  test.for([
    [["export", "www.corp.test"], 1, "did you mean corp.test?"],
    [["export", "corp.test", "--serial", "77"], 1, "keeps no version with serial 77: it keeps 1"],
    [["export", "corp.test", "--serial="], 2, "not a whole number"],
    [["export", "keyed.test"], 1, "nothing is stored for Zone keyed.test"],
    [["diff", "corp.test"], 1, "keeps no version before serial 1"],
    [["diff", "corp.test", "--held"], 1, "no guard is holding"],
    [["--context", "other", "history", "corp.test"], 1, 'has no context "other"'],
    [["history", "corp.test", "-n", "other"], 1, "belongs to the release in site-"],
    [["resume", "corp.test"], 1, "you lack the right to patch zones.zonesync.dev"],
    [["trace", "corp.test", "AXFR"], 2, "no record has the type AXFR"],
  ] as const)("%j is refused with its cause", async ([args, code, cause]) => {
    expect(await read(...args)).toMatchObject({ code, stdout: "", stderr: expect.stringContaining(cause) });
  });

  test("without the Role, the missing right is named", async () => {
    const { stderr } = await command(site, "export", "big", "--kubeconfig", await account("half", ["ClusterRole"]));
    expect(stderr).toContain(`you lack the right to get configmaps in namespace ${site.namespace}`);
  });
});

test("a key file as tsig-keygen writes it is enough for a Secret, and pull takes dig's form", async () => {
  const file = join(tempDir("key"), "corp.key");
  const generated = await run(programPath("tsig-keygen"), ["-a", KEY.algorithm, KEY.name]);
  writeFileSync(file, generated.replace(/secret ".*"/, `secret "${KEY.secret}"`));
  await site.cluster.kubectl(["-n", site.namespace, "create", "secret", "generic", "corp", `--from-file=${file}`]);
  await site.applyZone("filed.test", { primaries: [at(primary)], tsig: { secretName: "corp" } });
  await expect.poll(async () => (await site.status("filed.test")).serial).toBe(1);

  const pull = (key: string) =>
    command(site, "pull", "filed.test", "--primary", `127.0.0.1:${primary.port}`, "--key", key);
  expect((await pull(`${KEY.algorithm}:${KEY.name}:${KEY.secret}`)).stdout).toContain("192.0.2.1");
  expect(await pull("hmac-sha256:corp:hunter2!")).toMatchObject({
    code: 2,
    stderr: expect.not.stringContaining("hunter2"),
  });
});

describe("trace", () => {
  test("a name that resolves shows each replica's serial and answer", async () => {
    const answer = ["shop.corp.test. 300 IN CNAME pay.corp.test.", "pay.corp.test. 300 IN A 192.0.2.11"];
    const report = await trace("shop.corp.test");
    expect(report).toMatchObject({ ok: true, problems: [], stored: [{ kind: "cname" }, { kind: "answer" }] });
    expect(report.replicas).toEqual(
      ["dns-0", "dns-1"].map((name) =>
        expect.objectContaining({ name, serial: 1, reply: expect.objectContaining({ rcode: "NOERROR", answer }) }),
      ),
    );
    expect((await read("trace", "odd.corp.test", "txt")).stdout).toMatch(/^[ -~\n]+nothing is wrong\.\n$/);
  });

  test.for([
    ["x.y.apps.corp.test", "A", "answer", "*.apps.corp.test.", "Resolves"],
    ["x.deep.apps.corp.test", "A", "absent", "x.deep.apps.corp.test.", "NoSuchName"],
    ["www.corp.test", "AAAA", "nodata", "www.corp.test.", "NoSuchType"],
    ["y.empty.big.test", "A", "nodata", "y.empty.big.test.", "NoSuchType"],
  ])("%s %s is stored as the replicas answer it", async ([name, type, kind, owner, reason]) => {
    const reply = { rcode: kind === "absent" ? "NXDOMAIN" : "NOERROR" };
    expect(await trace(name, type)).toMatchObject({
      reason,
      stored: [{ kind, owner }],
      replicas: [{ reply }, { reply }],
    });
  });

  test("a name that exists costs a few parts of a large zone", async () => {
    proxy.requests.length = 0;
    expect(await trace("new.big.test")).toMatchObject({
      ok: true,
      lastChange: { added: [expect.stringContaining("192.0.2.1")] },
    });
    const parts = new Set(proxy.requests.flatMap(({ url }) => /part-.*/.exec(url) ?? []));
    expect(parts.size).toBeGreaterThan(0);
    expect(parts.size).toBeLessThan((await site.status("big")).parts ?? 0);
  });

  test("a name in no Zone", async () => {
    expect(await trace("www.nowhere.test")).toMatchObject({ ok: false, reason: "NoZone" });
  });

  test("a wrong key, at the first load and later", async () => {
    const message = expect.stringMatching(/key/i);
    expect(await trace("www.keyed.test")).toMatchObject({ reason: "NotReady", message });
    await site.applyKey("keyed", KEY);
    await expect.poll(() => site.condition("keyed.test", "Ready")).toMatchObject({ status: "True" });
    await untilServed("keyed.test", 1);
    expect(await trace("www.keyed.test")).toMatchObject({ reason: "Resolves" });
    await site.applyKey("keyed", makeKey());
    await expect.poll(() => site.condition("keyed.test", "Synced")).toMatchObject({ status: "False" });
    expect(await trace("www.keyed.test")).toMatchObject({ reason: "NotSynced", message });
  });

  test("a deleted name, also at the end of a CNAME, and after a later change", async () => {
    await change("corp.test", { remove: ["pay"] });
    await change("corp.test", { add: ["other A 192.0.2.14"] });
    const lastChange = { from: 1, to: 2, removed: ["pay.corp.test. 300 IN A 192.0.2.11"], added: [] };
    const message = expect.stringContaining('"zonesync rollback corp.test --to 1"');
    for (const name of ["pay", "shop"]) {
      expect(await trace(`${name}.corp.test`)).toMatchObject({ reason: "Deleted", lastChange, message });
    }
  });

  test("a dead delegation", async () => {
    expect(await trace("www.lab.corp.test")).toMatchObject({
      problems: [{ reason: "DelegationFailing", message: expect.stringContaining("ns.lab.corp.test") }],
      stored: [{ kind: "delegation", owner: "lab.corp.test." }],
    });
  });

  test("a zone that is not forwarded", async () => {
    const message = expect.stringContaining("`taken.test:53 {`. Remove that block");
    expect(await trace("www.taken.test")).toMatchObject({ problems: [{ reason: "NotForwarded", message }] });
  });

  test("where people edit cluster DNS themselves, its configuration tells whether it names the zone", async () => {
    const named = ["taken.test", "below.taken.test", "other.test"].map((it) =>
      isNamedInClusterDns(site.client, parseName(it)),
    );
    expect(await Promise.all(named)).toEqual([true, true, false]);
  });

  test("replicas that cannot be asked are judged by status, with the cause", async () => {
    const kubeconfig = await account("blind", ["Role", "ClusterRole"], (rules) => rules.slice(0, 1));
    const { code, stdout } = await command(site, "trace", "www.corp.test", "--kubeconfig", kubeconfig);
    expect(stdout).toMatch(/dns-0: serial 3 by the Zone's status; .* right to get pods\/proxy/);
    expect([code, stdout]).toEqual([0, expect.stringContaining("no replica could be asked")]);

    // An operator has no such route, as an older loader has none.
    const old = await site.startOperator({ args: ["--zone-selector", "none=none"] });
    proxy.pods.set("dns-0", old.httpPort).set("dns-1", await freePort());
    const notes = (await trace("www.corp.test")).replicas.map(({ notAsked }) => notAsked);
    expect(notes).toEqual([expect.stringContaining("too old"), expect.stringContaining("networkPolicy.traceFrom")]);
    for (const [index, { httpPort }] of replicas.entries()) proxy.pods.set(`dns-${index}`, httpPort);
  });

  test("a lagging replica", async () => {
    link.inject("any", "hang", 1000);
    link.silence();
    await change("corp.test", { add: ["late A 192.0.2.15"] }, { by: [replicas[0]] });
    expect(await trace("late.corp.test")).toMatchObject({
      reason: "ReplicaLagging",
      message: expect.stringContaining("dns-1 serves serial 3 while 4 is stored"),
      replicas: [{ reply: { rcode: "NOERROR" } }, { reply: { rcode: "NXDOMAIN" } }],
    });
  });

  test.for(["name=corp.test&type=AXFR", "name=a..b", "name=corp.test&type=no", ""])(
    "the loader refuses /query?%s",
    async (query) => {
      expect((await replicas[0].http(`/query?${query}`)).status).toBe(400);
    },
  );
});

describe("an export whose version is replaced while it is read", () => {
  /** Its reader takes one line, and the rest only after `meanwhile`. */
  async function slowExport(meanwhile: () => Promise<unknown>) {
    const cwd = tempDir("slow");
    const consumer = 'read -r line; echo "$line"; touch started; until [ -e go ]; do sleep 0.05; done; cat';
    const script = `set -o pipefail; "$0" "$1" export big | { ${consumer}; }`;
    const result = capture("bash", ["-c", script, process.execPath, MAIN], { cwd, env: { KUBECONFIG: reader } });
    await expect.poll(() => existsSync(join(cwd, "started"))).toBe(true);
    await meanwhile().finally(() => writeFileSync(join(cwd, "go"), ""));
    return await result;
  }

  async function replace(serial: number): Promise<void> {
    await primary.replace("big.test", generateZone("big.test", 12_000, { serial, seed: serial }));
    await site.applyZone("big", {}, { annotations: { "zonesync.dev/reconcile": String(serial) } });
    await expect.poll(async () => (await site.status("big")).serial).toBe(serial);
  }

  test("prints that version whole, or fails with a part of it if it is no longer kept", async () => {
    await replace(100);
    const whole = (await read("export", "big")).stdout;
    expect(await slowExport(() => replace(101))).toMatchObject({ code: 0, stdout: whole });

    const next = (await read("export", "big")).stdout;
    const last = /(part-\S+).*\n$/.exec((await site.configMaps.get("zone-big.test"))?.data?.zone ?? "")?.[1] ?? "";
    const { code, stdout, stderr } = await slowExport(async () => {
      await site.applyZone("big", { historyLimit: 0 });
      await replace(102);
      // As the operator does 20 s later.
      for (const { metadata } of await site.stored("big")) {
        if (metadata.name === last || metadata.name.startsWith("version-")) await site.configMaps.delete(metadata.name);
      }
    });
    expect([code, stderr]).toEqual([1, expect.stringContaining("serial 101 was replaced and deleted")]);
    expect(next.startsWith(stdout)).toBe(true);
  });
});
