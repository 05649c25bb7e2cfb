// What the release a6afc44 stored must open whole in every later one. The sample is never written anew.
//
// BIND gave that release's operator the serials below. It held back serial 5 of small.test (all in its head) and of
// large.test (in parts), and pinned.test was pinned to serial 2 once it had reached 4. The sample grows old, so
// nothing is expected of history beyond the five versions that `historyLimit` promises.
import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { beforeAll, expect, test } from "vitest";
import { ask, linesOf, overTcp } from "../support/asker.ts";
import { command } from "../support/commands.ts";
import { digAxfr, querySerial } from "../support/dig.ts";
import { freePort } from "../support/ports.ts";
import type { Primary } from "../support/primary.ts";
import { lookUp, useSites } from "../support/site-fixture.ts";
import type { Daemon, Site } from "../support/zonesync.ts";

const SAMPLE = readFileSync(new URL("../fixtures/stored-format-1-kept.json", import.meta.url), "utf8");
const FILLERS: Record<string, number> = { "small.test": 10, "large.test": 400, "pinned.test": 10 };
const FOLLOWING = ["small.test", "large.test"];

const [WWW1, WWW2, WWW6] = [1, 2, 6].map((host) => `www 300 IN A 127.0.1.${host}`);
const PAY = "pay 300 IN A 127.0.2.1";
const TMP = 'tmp 300 IN TXT "for a while"';
const MAIL = "mail 60 IN MX 10 www.@";
const V6 = "v6 300 IN AAAA ::1";
const NEW = "new 300 IN A 127.0.3.1";
/** What each serial has besides the records that never change. Serial 6 came after the sample. */
const VERSIONS: Record<number, string[]> = {
  1: [WWW1, PAY],
  2: [WWW2, PAY, TMP],
  3: [WWW2, TMP, MAIL],
  4: [WWW2, MAIL, V6],
  5: [MAIL, V6, NEW],
  6: [WWW6, MAIL, V6, NEW],
};

function recordsAt(origin: string, serial: number): string[] {
  return [
    `@ 300 IN SOA ns.@ hostmaster.@ ${serial} 3600 600 2147483647 60`,
    "@ 300 IN NS ns.@",
    "ns 300 IN A 127.0.0.1",
    ...Array.from({ length: FILLERS[origin] }, (_, index) => `h${index} 300 IN TXT "${"x".repeat(250)}"`),
    ...VERSIONS[serial],
  ]
    .map((line) => line.replace(/^\w+/, "$&.@").replaceAll("@", `${origin}.`))
    .sort();
}

function changeOf(origin: string, from: number, to: number) {
  const [before, after] = [recordsAt(origin, from), recordsAt(origin, to)];
  return {
    remove: before.filter((line) => !after.includes(line)),
    add: after.filter((line) => !before.includes(line)),
  };
}

const sites = useSites();
let site: Site;
let primary: Primary;
let operator: Daemon;
let replica: Daemon;

/** Creates the sample's objects as they were, but for the namespace, the primary's port and the uids. */
async function restore(): Promise<void> {
  let text = SAMPLE.replaceAll('"namespace": "zonesync"', `"namespace": "${site.namespace}"`);
  const { port } = JSON.parse(text)[0].spec.primaries[0];
  text = text.replace(new RegExp(`(?<=127\\.0\\.0\\.1:|"port": )${port}\\b`, "g"), String(primary.port));
  const objects = (wanted: string) => JSON.parse(text).filter(({ kind }: { kind: string }) => kind === wanted);

  for (const { metadata, spec, status } of objects("Zone")) {
    const { uid, resourceVersion: _, ...rest } = metadata;
    // The pin was a later edit, and status names that generation.
    const created = await site.zones.create({ metadata: rest, spec: { ...spec, pin: undefined } });
    await site.zones.patch(metadata.name, { spec });
    const patch = JSON.stringify({ status });
    await site.cluster.kubectl(["patch", "zone", metadata.name, "--subresource=status", "--type=merge", "-p", patch]);
    text = text.replaceAll(uid, String(created.uid));
  }
  for (const { metadata, ...content } of objects("ConfigMap")) {
    const { uid: _uid, resourceVersion: _version, ...rest } = metadata;
    // A head's checksum covers its state, which names the Zone's uid and the primary.
    if (rest.labels["zonesync.dev/role"] === "head") {
      const summed = `1\n${rest.annotations["zonesync.dev/state"]}\n${content.data.zone}`;
      rest.annotations["zonesync.dev/checksum"] = createHash("sha256").update(summed).digest("hex");
    }
    await site.configMaps.create({ metadata: rest, ...content });
  }
}

async function run(...args: (string | number)[]): Promise<string> {
  const { code, stdout, stderr } = await command(site, ...args);
  expect(code, stderr).toBe(0);
  return stdout;
}

async function expectServed(origin: string, serial: number, www: string): Promise<void> {
  await expect.poll(() => querySerial(replica.dnsPort, origin)).toBe(serial);
  expect(await lookUp(replica, `www.${origin}`)).toEqual([www]);
  expect(await lookUp(replica, `h${FILLERS[origin] - 1}.${origin}`, "TXT")).toEqual(["x".repeat(250)]);
  await expect.poll(() => digAxfr({ port: operator.dnsPort }, origin)).toEqual(recordsAt(origin, serial));
}

async function expectExports(origin: string, serials: number[]): Promise<void> {
  const texts = await Promise.all(serials.map((serial) => run("export", origin, "--serial", serial)));
  expect(texts.map((text) => text.trimEnd().split("\n").sort())).toEqual(serials.map((it) => recordsAt(origin, it)));
}

async function expectDiff(origin: string, from: number, to: number, ...args: (string | number)[]): Promise<void> {
  const { remove, add } = changeOf(origin, from, to);
  const lines = (await run("diff", origin, ...args)).trimEnd().split("\n");
  expect(lines.sort()).toEqual([...add.map((line) => `+${line}`), ...remove.map((line) => `-${line}`)]);
}

/** Applies the reply as a secondary would, whether it has one increment or several. */
async function expectIncrements(origin: string, from: number, to: number): Promise<void> {
  const lines = linesOf(...(await overTcp(operator.dnsPort, ask.ixfr(origin, from))));
  expect([lines[0], lines[1], lines.at(-1)]).toEqual([`S${to}`, `S${from}`, `S${to}`]);
  const butSoa = (serial: number) => recordsAt(origin, serial).filter((line) => !line.includes(" IN SOA "));
  const records = butSoa(from);
  let isRemoving = false;
  for (const line of lines.slice(1, -1)) {
    if (/^S\d+$/.test(line)) isRemoving = !isRemoving;
    else if (isRemoving) expect(records.splice(records.indexOf(line), 1)).toEqual([line]);
    else records.push(line);
  }
  expect(records.sort()).toEqual(butSoa(to));
}

beforeAll(async () => {
  const dnsPort = await freePort();
  const zones = Object.keys(FILLERS).map((origin) => ({ origin, text: `${recordsAt(origin, 4).join("\n")}\n` }));
  [site, primary] = await Promise.all([sites.site(), sites.primary("bind", { zones, notify: [{ port: dnsPort }] })]);
  for (const origin of FOLLOWING) await primary.update(origin, changeOf(origin, 4, 5));
  // Until the primary is back, all that is served can only have come from the sample.
  await Promise.all([primary.stop(), restore()]);
  [operator, replica] = await Promise.all([
    site.startOperator({ dnsPort, args: ["--grace-seconds", 1] }),
    site.startReplica(),
  ]);
});

test.each(FOLLOWING)("%s opens with its kept versions, its held version and its journal", async (origin) => {
  await expectServed(origin, 4, "127.0.1.2");
  const records = FILLERS[origin] + 6;
  expect(JSON.parse(await run("history", origin, "-o", "json"))).toMatchObject({
    versions: [
      { serial: 4, state: "current", kind: "IXFR", added: 1, removed: 1, records },
      { serial: 3, state: "kept", kind: "IXFR", added: 1, removed: 1, records },
      { serial: 2, state: "kept", kind: "IXFR", added: 2, removed: 1, records },
      { serial: 1, state: "kept", kind: "AXFR", records: records - 1 },
    ],
    held: { serial: 5, state: "held", records },
  });
  await expectExports(origin, [1, 2, 3, 4]);
  await Promise.all([
    expectDiff(origin, 3, 4),
    expectDiff(origin, 1, 3, "--from", 1, "--to", 3),
    expectDiff(origin, 4, 5, "--held"),
  ]);
  for (const from of [1, 2, 3]) await expectIncrements(origin, from, 4);
});

test("a pinned Zone stays pinned, and can be pinned to another kept version", async () => {
  await expectServed("pinned.test", 2, "127.0.1.2");
  expect(JSON.parse(await run("history", "pinned.test", "-o", "json")).versions).toMatchObject([
    { serial: 2, state: "pinned", kind: "Rollback" },
    ...[4, 3, 2, 1].map((serial) => ({ serial, state: "kept" })),
  ]);
  await Promise.all([expectExports("pinned.test", [1, 2, 3, 4]), expectDiff("pinned.test", 4, 2)]);
  expect(await site.status("pinned.test")).toMatchObject({ serial: 2, pinnedSerial: 2 });

  await site.applyZone("pinned.test", { pin: { serial: 1 } });
  await expectServed("pinned.test", 1, "127.0.1.1");
  await expect.poll(() => site.status("pinned.test")).toMatchObject({ serial: 1, pinnedSerial: 1 });
});

test("the next change arrives by IXFR, and history and the journal go on from the sample's", async () => {
  await primary.start();
  for (const origin of FOLLOWING) await primary.update(origin, changeOf(origin, 5, 6));
  for (const origin of FOLLOWING) {
    await expectServed(origin, 6, "127.0.1.6");
    await expect
      .poll(async () => (await site.status(origin)).lastTransfer)
      .toMatchObject({ kind: "IXFR", fromSerial: 4, toSerial: 6 });
    await Promise.all([expectExports(origin, [1, 2, 3, 4, 6]), expectDiff(origin, 4, 6)]);
    for (const from of [1, 2, 3, 4]) await expectIncrements(origin, from, 6);
  }
  const transfers = primary.log.match(/(?<=transfer of ')\S+: .*XFR(?= started)/g);
  expect(new Set(transfers)).toEqual(new Set(["small.test/IN': IXFR", "large.test/IN': IXFR"]));
  await expectServed("pinned.test", 1, "127.0.1.1");
});

test("a version in parts from before that change can still be pinned", async () => {
  await site.applyZone("large.test", { pin: { serial: 1 } });
  await expectServed("large.test", 1, "127.0.1.1");
});
