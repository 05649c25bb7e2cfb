// The operator's DNS port: who may use it, its journal, its replicas, and a second zonesync behind it.
import { afterAll, beforeAll, describe, expect, it, vi } from "vitest";
import type { ZoneSpecInput } from "../../src/api/spec.ts";
import { OPCODE, TYPE } from "../../src/dns/codes.ts";
import { parseLine } from "../../src/dns/line.ts";
import { ask, linesOf, overTcp, overUdp, rcodeOf, request, soaOf } from "../support/asker.ts";
import { type Cluster, startCluster } from "../support/cluster.ts";
import { digAxfr } from "../support/dig.ts";
import { MemoryZone, serve } from "../support/memory-server.ts";
import { freePort } from "../support/ports.ts";
import { makeKey, type Primary, startPrimary } from "../support/primary.ts";
import { generateZone, smallZone } from "../support/zones.ts";
import { at, type Daemon, Site, untilKnown } from "../support/zonesync.ts";

const EDGES = [
  { transfer: "axfr", udp: false },
  { transfer: "ixfr", udp: false },
  { transfer: "ixfr-only", udp: false },
  { transfer: "duxfr", udp: false },
  { transfer: "ixfr", udp: true },
] as const;
const edgeOrigin = (index: number) => `edge${index}.test`;
const LOCAL = { allowTransfer: [{ network: "127.0.0.1" }] };
const [key, otherKey] = [makeKey(), makeKey("hmac-sha512", "other")];
const tsig = { secretName: "key" };
const inMemory: MemoryZone[] = [];

let cluster: Cluster;
let [hub, edge]: Site[] = [];
let [leader, follower, edgeOperator]: Daemon[] = [];
let bind: Primary;
let scripted: Awaited<ReturnType<typeof serve>>;

const startHub = () =>
  hub.startOperator({ args: ["--zone-selector", "!edge", "--leader-elect", "--grace-seconds", 1] });
const reaches = (name: string, serial: number) =>
  vi.waitFor(async () => expect(await hub.status(name)).toMatchObject({ serial }), { timeout: 30_000 });
const lines = async ({ dnsPort }: Daemon, message: Buffer) => linesOf(...(await overTcp(dnsPort, message)));
const rcode = async (message: Buffer, source?: string) => rcodeOf((await overTcp(leader.dnsPort, message, source))[0]);
const record = (name: string, serial: number) => `v${serial}.${name}. 300 IN A 192.0.2.1`;

/** A Zone at serial 1, whose primary is in this process. */
async function zoneOf(name: string, spec: Partial<ZoneSpecInput> = {}) {
  const zone = await new MemoryZone(`${name}.`, spec.tsig && key).store(1, [record(name, 1)]);
  inMemory.push(zone);
  await hub.applyZone(name, { primaries: [at(scripted)], ...spec });
  await reaches(name, 1);
  if (follower) await untilKnown(follower, name);
  const advance = async (serial: number) => {
    await zone.store(serial, [record(name, serial)]);
    await overUdp(follower.dnsPort, ask.notify(name));
    await reaches(name, serial);
  };
  return { zone, advance };
}

function followHub(origin: string, from: Daemon, spec: Partial<ZoneSpecInput> = {}) {
  const primaries = [at({ port: from.dnsPort })];
  return edge.applyZone(`at-edge.${origin}`, { origin, primaries, ...LOCAL, ...spec }, { labels: { edge: "yes" } });
}

beforeAll(async () => {
  cluster = await startCluster();
  [hub, edge] = [await Site.create(cluster), await Site.create(cluster)];
  for (const site of [hub, edge]) await site.applyKey("key", key);
  await hub.applyKey("other", otherKey);
  scripted = await serve(inMemory);
  leader = await startHub();
  await zoneOf("closed.test");
  [follower, edgeOperator] = await Promise.all([startHub(), edge.startOperator({ args: ["--zone-selector", "edge"] })]);
  const zones = EDGES.map((_, index) => ({ origin: edgeOrigin(index), text: generateZone(edgeOrigin(index), 500) }));
  zones.push({ origin: "brief.test", text: smallZone("brief.test", [], { refresh: 2, retry: 2, expire: 4 }) });
  bind = await startPrimary("bind", { zones, notify: [{ port: leader.dnsPort }] });
});
afterAll(async () => {
  scripted?.close();
  await Promise.all([hub?.stop(), edge?.stop(), bind?.process.kill()]);
  await cluster?.stop();
});

describe("a second zonesync", () => {
  it.for(EDGES.map((settings, index) => ({ ...settings, origin: edgeOrigin(index) })))(
    "it follows a follower replica by $transfer, with udp $udp",
    async ({ origin, transfer, udp }) => {
      const secondaries = [{ ...at({ port: edgeOperator.dnsPort }), tsig }];
      await hub.applyZone(origin, { primaries: [at(bind)], secondaries });
      await reaches(origin, 1);
      await untilKnown(follower, origin);
      await followHub(origin, follower, { transfer, udp, tsig });
      await reaches(`at-edge.${origin}`, 1);
      const serial = await bind.update(origin, {
        add: ["New TXT hello", "ns A 127.0.0.2"],
        remove: ["ns A 127.0.0.1"],
      });
      const kind = transfer.toUpperCase();
      await expect
        .poll(async () => (await edge.status(`at-edge.${origin}`)).lastTransfer)
        .toMatchObject({ kind, transport: udp ? "UDP" : "TCP", toSerial: serial });
      expect(await digAxfr({ port: edgeOperator.dnsPort }, origin)).toEqual(await digAxfr(bind, origin));
      await expect
        .poll(async () => (await hub.status(origin)).secondaries)
        .toMatchObject([{ lastNotify: { serial, result: "NOERROR" }, lastTransfer: { serial, result: kind } }]);
    },
  );

  it("EXPIRE is handed down the chain, after a first load and after a change", async () => {
    // The primary's SOA allows 86,400 s, and it says that it has 4,711 left.
    const { advance } = await zoneOf("chain.test", { secondaries: [at({ port: edgeOperator.dnsPort })] });
    await followHub("chain.test", follower);
    for (const serial of [1, 2]) {
      if (serial > 1) await advance(serial);
      await reaches("at-edge.chain.test", serial);
      for (const { dnsPort } of [leader, follower, edgeOperator]) {
        const { edns } = await overUdp(dnsPort, ask.soa("chain.test", { edns: { udpSize: 512, expire: "ask" } }));
        expect(edns?.expire).toBeLessThanOrEqual(4711);
        expect(edns?.expire).toBeGreaterThan(4000);
      }
    }
  });
});

describe("who may transfer", () => {
  it("by default nobody may, not even the primary", async () => {
    for (const message of [ask.soa("closed.test"), ask.axfr("closed.test"), ask.ixfr("closed.test", 0)])
      expect(await rcode(message)).toBe("REFUSED");
  });

  it("each field of an entry must match", async () => {
    const secondaries = [
      { address: "127.0.0.2", port: await freePort(), tsig },
      { address: "127.0.0.3", port: await freePort(), tsig: { secretName: "absent" } },
    ];
    const allowTransfer = [{ network: "127.0.1.0/24" }, { tsig: { secretName: "other" } }];
    await zoneOf("guarded.test", { secondaries, allowTransfer });
    const from = (source: string, signer?: typeof key) => rcode(ask.axfr("guarded.test", { key: signer }), source);
    expect({
      addressAndKey: await from("127.0.0.2", key),
      addressAlone: await from("127.0.0.2"),
      keyElsewhere: await from("127.0.0.4", key),
      wrongSecret: await from("127.0.0.2", makeKey()),
      missingSecret: await from("127.0.0.3"),
      network: await from("127.0.1.9"),
      keyOnlyEntry: await from("127.0.0.4", otherKey),
    }).toEqual({
      addressAndKey: "NOERROR",
      addressAlone: "REFUSED",
      keyElsewhere: "REFUSED",
      wrongSecret: "NOTAUTH",
      missingSecret: "REFUSED",
      network: "NOERROR",
      keyOnlyEntry: "NOERROR",
    });
    await expect
      .poll(async () => (await hub.status("guarded.test")).secondaries)
      .toMatchObject([
        { lastNotify: { result: expect.stringMatching(/unreachable/) }, lastTransfer: { result: "AXFR" } },
        { message: expect.stringMatching(/Secret absent does not exist/) },
        { address: "127.0.1.0/24", lastTransfer: { serial: 1 } },
        { address: "key other", lastTransfer: { serial: 1 } },
      ]);
  });

  it("an allowed client gets no UPDATE and no other query", async () => {
    await zoneOf("open.test", LOCAL);
    const authority = [parseLine(record("open.test", 9)).copy()];
    expect(await rcode(request("open.test", TYPE.SOA, { opcode: OPCODE.UPDATE, authority }))).toBe("REFUSED");
    expect(await rcode(request("open.test", TYPE.ANY))).toBe("REFUSED");
    expect(await lines(leader, ask.axfr("open.test"))).toEqual(["S1", record("open.test", 1), "S1"]);
  });

  it("an expired zone is not passed on, and its secondaries are told when it is back", async () => {
    const listener = new MemoryZone("brief.test.");
    inMemory.push(listener);
    await hub.applyZone("brief.test", { primaries: [at(bind)], secondaries: [at(scripted)] });
    await expect.poll(() => listener.hints).toContain(1);
    await hub.applyZone("brief.test", { suspend: true });
    for (const { dnsPort } of [leader, follower])
      await expect
        .poll(async () => (await overTcp(dnsPort, ask.axfr("brief.test"))).map(rcodeOf))
        .toEqual(["SERVFAIL"]);

    await bind.stop();
    await hub.applyZone("brief.test", { suspend: false });
    await expect.poll(() => hub.condition("brief.test", "Expired")).toBeDefined();
    listener.hints.length = 0;
    await bind.start();
    await expect.poll(() => listener.hints).toContain(1);
    await expect.poll(() => rcode(ask.axfr("brief.test"))).toBe("NOERROR");
  });
});

describe.each([
  ["udp", (message: Buffer, source: string) => overUdp(follower.dnsPort, message, source)],
  ["tcp", async (message: Buffer, source: string) => (await overTcp(leader.dnsPort, message, source))[0]],
])("NOTIFY over %s", (transport, send) => {
  const name = `${transport}.test`;
  let zone: MemoryZone;
  let serial = 1;

  beforeAll(async () => {
    const allowTransfer = [{ tsig: { secretName: "other" } }];
    // A serial that was announced in vain is asked for again after this long, which would add to the count of checks.
    const timers = { minRetrySeconds: 3600 };
    ({ zone } = await zoneOf(name, { tsig, notify: { allowFrom: ["127.0.2.0/24"] }, allowTransfer, timers }));
  });

  it.each([
    ["a listed primary", "127.0.0.1", undefined],
    ["an allowed network", "127.0.2.7", undefined],
    ["any address with the zone's key", "127.0.0.9", key],
  ])("one from %s starts a transfer", async (_, from, signer) => {
    await zone.store(++serial, [record(name, serial)]);
    expect(rcodeOf(await send(ask.notify(name, { key: signer }), from))).toBe("NOERROR");
    await expect.poll(() => hub.status(name)).toMatchObject({ serial, lastNotify: { from } });
  });

  it("one with our own serial starts no check, and a false hint changes no data", async () => {
    const source = zone.source.bind(zone);
    let checks = 0;
    zone.source = () => source().finally(() => checks++);
    await send(ask.notify(name, { answer: [soaOf(name, serial)] }), "127.0.0.1");
    await expect.poll(async () => (await hub.status(name)).lastNotify?.serial).toBe(serial);
    expect(checks).toBe(0);
    await send(ask.notify(name, { answer: [soaOf(name, 99)] }), "127.0.0.1");
    await expect.poll(() => hub.condition(name, "Synced")).toMatchObject({ reason: "SerialAnnounced" });
    expect(await hub.status(name)).toMatchObject({ serial, lastNotify: { serial: 99 } });
    expect(checks).toBe(1);
  });

  it("a stranger, a secondary's key and a bad signature are refused, and shown in status", async () => {
    const from = async (source: string, asked = {}) => rcodeOf(await send(ask.notify(name, asked), source));
    expect(await from("127.0.0.9")).toBe("REFUSED");
    await expect
      .poll(async () => (await hub.status(name)).lastRefusedNotify)
      .toMatchObject({ from: "127.0.0.9", message: expect.stringMatching(/allowFrom/) });
    expect(await from("127.0.0.9", { key: otherKey })).toBe("REFUSED");
    for (const asked of [{ key: makeKey() }, { key: makeKey("hmac-sha256", "unknown") }, { key, now: 0 }])
      expect(await from("127.0.0.1", asked)).toBe("NOTAUTH");
  });
});

describe("the log", () => {
  const change = (name: string, from: number, to: number) => [
    `S${to}`,
    `S${from}`,
    record(name, from),
    `S${to}`,
    record(name, to),
    `S${to}`,
  ];

  it("a new secondary gets the changes from before it was allowed", async () => {
    const { advance } = await zoneOf("lone.test");
    await advance(2);
    await hub.applyZone("lone.test", LOCAL);
    await expect.poll(() => rcode(ask.soa("lone.test"))).toBe("NOERROR");
    await advance(3);
    expect(await lines(leader, ask.ixfr("lone.test", 1))).toEqual(change("lone.test", 1, 3));
  });

  it("a serial that is not clearly older gets no increment", async () => {
    const { advance } = await zoneOf("purged.test", LOCAL);
    for (const serial of [2, 3, 2 ** 30 + 3]) await advance(serial);
    expect(await rcode(ask.ixfrOnly("purged.test", 2))).toBe("RCODE 3841");
    expect(await rcode(ask.ixfrOnly("purged.test", 3))).toBe("NOERROR");
  });

  it("changes that came by AXFR outlast a new leader and a restart, on every replica", async () => {
    const { advance } = await zoneOf("kept.test", { transfer: "axfr", secondaries: [at(scripted)] });
    const { hints } = inMemory[inMemory.length - 1];
    await advance(2);
    // A NOTIFY is sent again until its answer is in.
    await expect
      .poll(async () => (await hub.status("kept.test")).secondaries)
      .toMatchObject([{ lastNotify: { serial: 2 } }]);
    expect(hints).toContain(2);
    hints.length = 0;
    await leader.process.stop();
    await expect.poll(() => new Set(hints)).toEqual(new Set([2]));
    await advance(3);
    await leader.process.start();
    for (const replica of [leader, follower])
      for (const from of [1, 2])
        expect(await lines(replica, ask.ixfr("kept.test", from))).toEqual(change("kept.test", from, 3));
  });
});
