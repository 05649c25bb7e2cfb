// Real etcd, Kubernetes's own garbage collector, and the commands of docs/backup.md.
import { readFileSync, writeFileSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { connect } from "../../src/kube/client.ts";
import { Informer } from "../../src/kube/informer.ts";
import { type Cluster, startCluster } from "../support/cluster.ts";
import { inBackground, quiet } from "../support/kube-fixture.ts";
import { makeKey, type Primary, startPrimary } from "../support/primary.ts";
import { run, tempDir } from "../support/process.ts";
import { ensurePrograms, programPath } from "../support/programs.ts";
import { lookUp } from "../support/site-fixture.ts";
import { generateZone, smallZone } from "../support/zones.ts";
import { at, type Daemon, Site } from "../support/zonesync.ts";

const [SMALL, LARGE, QUIET, CATALOG] = ["small.test", "large.test", "quiet.test", "catalog.test"];
const BUSY = "busy.test";
const MEMBERS = ["a.test", "b.test"];
const SERVED = [SMALL, LARGE, QUIET, BUSY, ...MEMBERS];
const QUIET_EXPIRE_S = 3600;
const HOUR_MS = 3_600_000;

const key = makeKey();
const dateFile = join(tempDir("date"), "offset");
let [lost, empty]: Cluster[] = [];
let [site, restored]: Site[] = [];
let [operator, replica]: Daemon[] = [];
let primary: Primary;

/** The environment of a process whose date, and no other's, is ahead by the milliseconds in `dateFile`. */
function withMovableDate(): NodeJS.ProcessEnv {
  const preload = join(dirname(dateFile), "date.cjs");
  const read = `Number(require("node:fs").readFileSync(${JSON.stringify(dateFile)}, "utf8"))`;
  writeFileSync(preload, `const { now } = Date; Date.now = () => now() + ${read};`);
  return { NODE_OPTIONS: `--require ${preload}` };
}

/** The shell blocks of the page: the backup, and the two of the restore. */
function documented(index: number, { kubeconfig }: Cluster, cwd: string): Promise<string> {
  const page = readFileSync(new URL("../../docs/backup.md", import.meta.url), "utf8");
  const blocks = [...page.matchAll(/```sh\n([\s\S]*?)```/g)].map(([, script]) => script);
  expect(blocks).toHaveLength(3);
  const PATH = [dirname(programPath("kubectl")), process.env.PATH].join(delimiter);
  return run("bash", ["-e", "-c", blocks[index]], { cwd, env: { PATH, KUBECONFIG: kubeconfig, HOME: cwd } });
}

beforeAll(async () => {
  await ensurePrograms(["jq"]);
  writeFileSync(dateFile, "0");
  [lost, empty] = await Promise.all([startCluster(), startCluster()]);
  site = await Site.create(lost, "zonesync");
  [operator, replica] = await Promise.all([
    // Its term must outlast the restore, to see the store go back.
    site.startOperator({ args: ["--leader-elect", "--lease-seconds", 120], env: withMovableDate() }),
    site.startReplica(),
  ]);
  const zones = [
    ...[SMALL, ...MEMBERS].map((origin) => ({ origin, text: smallZone(origin) })),
    ...[LARGE, BUSY].map((origin) => ({ origin, text: generateZone(origin, 8000) })),
    { origin: QUIET, text: smallZone(QUIET, [], { expire: QUIET_EXPIRE_S }) },
    {
      origin: CATALOG,
      text: smallZone(CATALOG, ['version TXT "2"', ...MEMBERS.map((it) => `${it[0]}.zones PTR ${it}.`)]),
    },
  ];
  primary = await startPrimary("bind", { zones, notify: [{ port: operator.dnsPort }] });
  await site.applyKey("key", key);
  const primaries = [at(primary)];
  for (const name of [SMALL, LARGE, QUIET, BUSY]) await site.applyZone(name, { primaries, onExpire: "withdraw" });
  await site.applyZone(CATALOG, { primaries, catalog: { allow: ["test"] } });
  await operator.process.waitFor(async () => (await site.status(CATALOG)).catalog?.ready === MEMBERS.length);
  await lost.kubectl(["wait", "--for=condition=Ready", "zones", "--all", "--timeout=60s"]);
});

afterAll(async () => {
  await Promise.all([site?.stop(), restored?.stop(), primary?.stop()]);
  await Promise.all([lost?.stop(), empty?.stop()]);
});

async function change(origin: string, host: number): Promise<void> {
  const serial = await primary.update(origin, { add: [`host${host} A 192.0.2.${host}`] });
  await expect.poll(async () => (await site.status(origin)).serial).toBe(serial);
}

let leases = 0;

/** Changes that only the log has, enough to fill a segment. Gives the last new name. */
async function keepBusy(changes = 24): Promise<string> {
  for (let left = changes; left > 0; left--) {
    await primary.update(BUSY, { add: [`lease${++leases} A 192.0.2.1`] });
    await expect.poll(() => lookUp(replica, `lease${leases}.${BUSY}`), { interval: 10 }).toEqual(["192.0.2.1"]);
  }
  return `lease${leases}.${BUSY}`;
}

test("after etcd is restored, pods, status and a watch that missed it all come back to the truth by themselves", async () => {
  for (const origin of [SMALL, LARGE]) await change(origin, 2);
  await keepBusy();
  const restore = lost.snapshot();
  const lostLease = await keepBusy(3);
  for (const host of [3, 4, 5, 6]) await Promise.all([change(SMALL, host), change(LARGE, host)]);
  await site.applyZone(QUIET, { suspend: true });
  await expect.poll(async () => (await site.status(QUIET)).syncSummary).toBe("Suspended");
  // It stands for a process that was cut off meanwhile, and so sees no outage.
  await site.configMaps.create({ metadata: { name: "later", labels: { watched: "" } } });
  for (let write = 0; write < 300; write++) await site.configMaps.patch("later", { data: { write: `${write}` } });
  const handlers = { log: quiet, onChange() {}, onDelete() {} };
  const watch = new Informer(site.configMaps, { labelSelector: "watched" }, handlers, { silenceMs: 3000 });
  const pause = inBackground((signal) => watch.run(signal));
  await watch.synced;
  await pause();

  await restore();
  inBackground((signal) => watch.run(signal));
  for (const origin of [SMALL, LARGE]) {
    await expect
      .poll(() => site.status(origin))
      .toMatchObject({
        serial: 6,
        syncSummary: "UpToDate",
        lastTransfer: { fromSerial: 2, fallbackReason: "the store had gone back to a lower serial" },
      });
    await expect.poll(() => lookUp(replica, `host6.${origin}`)).toEqual(["192.0.2.6"]);
    await change(origin, 7);
    await expect.poll(() => lookUp(replica, `host7.${origin}`)).toEqual(["192.0.2.7"]);
    expect((await site.status(origin)).lastTransfer?.kind).toBe("IXFR");
  }
  await expect.poll(() => lost.kubectl(["describe", "zone", BUSY])).toMatch(/StoreWentBack .* from serial 28 to 25/);
  await expect.poll(() => site.status(BUSY)).toMatchObject({ serial: 28, syncSummary: "UpToDate" });
  await expect.poll(() => lookUp(replica, lostLease)).toEqual(["192.0.2.1"]);
  await expect.poll(() => lost.kubectl(["describe", "zone", SMALL])).toMatch(/StoreWentBack .* from serial 6 to 2/);
  await expect.poll(async () => (await site.status(QUIET)).syncSummary).toBe("UpToDate");
  await expect.poll(() => watch.objects.size).toBe(0);
});

test("a date that goes two days forward and back leaves the next refresh within the SOA's hour", async () => {
  const hoursAhead = async () => (Date.parse((await site.status(SMALL)).nextRefresh ?? "") - Date.now()) / HOUR_MS;
  writeFileSync(dateFile, `${48 * HOUR_MS}`);
  await change(SMALL, 8);
  expect(await hoursAhead()).toBeGreaterThan(48);
  writeFileSync(dateFile, "0");
  await expect.poll(hoursAhead).toBeLessThanOrEqual(1);
});

test("the documented backup restores into an empty cluster with the primaries down", async () => {
  await site.applyZone(MEMBERS[0], { requiredNames: ["ns"] });
  const cwd = tempDir("backup");
  const lastLease = await keepBusy();
  await documented(0, lost, cwd);
  await Promise.all([primary.stop(), site.stop()]);
  await lost.stop();

  const collected = await empty.collectGarbage();
  await documented(1, empty, cwd);
  // In place of the chart. The quiet zone last changed longer ago than its expire time.
  restored = new Site(empty, await connect({ env: { KUBECONFIG: empty.kubeconfig } }), "zonesync");
  writeFileSync(dateFile, `${2000 * QUIET_EXPIRE_S}`);
  [operator, replica] = await Promise.all([
    restored.startOperator({ env: withMovableDate() }),
    restored.startReplica(),
  ]);
  await documented(2, empty, cwd);

  const unowned = async () => {
    const lists = [
      restored.configMaps.list({ labelSelector: "zonesync.dev/zone" }),
      restored.zones.list({ labelSelector: "zonesync.dev/catalog" }),
    ];
    return (await Promise.all(lists))
      .flatMap(({ items }) => items)
      .flatMap(({ metadata }) => (metadata.ownerReferences ? [] : metadata.name));
  };
  await expect.poll(unowned).toEqual([]);
  await collected();
  for (const origin of SERVED) {
    await expect.poll(async () => (await restored.status(origin)).syncSummary).toBe("Unreachable");
    expect(await lookUp(replica, `ns.${origin}`)).toEqual(["127.0.0.1"]);
  }
  await expect.poll(() => lookUp(replica, lastLease)).toEqual(["192.0.2.1"]);
  await expect
    .poll(async () => (await restored.status(CATALOG)).catalog)
    .toMatchObject({ members: 2, ready: 2, skipped: 0 });
  expect((await restored.zones.get(MEMBERS[0]))?.spec).toMatchObject({ requiredNames: ["ns"] });
  expect((await restored.secrets.get("key"))?.data?.secret).toBe(btoa(key.secret));
  const metrics = (await operator.http("/metrics")).text;
  expect(metrics).toContain(`zonesync_primary_up{primary="127.0.0.1:${primary.port}"} 0`);
  expect(metrics.match(/^zonesync_zone_cut_off.* 1$/gm)).toHaveLength(SERVED.length + 1);

  await primary.start();
  const serial = await primary.update(LARGE, { add: ["back A 192.0.2.9"] });
  await expect.poll(() => restored.status(LARGE)).toMatchObject({ serial, lastTransfer: { kind: "IXFR" } });

  // With no operator, so that only the owner references can do it.
  await operator.process.kill();
  await empty.kubectl(["delete", "zone", SMALL, LARGE, QUIET, BUSY, CATALOG]);
  const left = async () => [...(await restored.zones.list()).items, ...(await restored.configMaps.list()).items];
  await expect.poll(left).toEqual([]);
});
