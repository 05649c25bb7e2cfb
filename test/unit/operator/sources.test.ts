import { describe, expect, test } from "vitest";
import { REQUEST } from "../../../src/api/zone.ts";
import { encodeHead } from "../../../src/store/head.ts";
import { bytesSince } from "../../../src/store/log/increments.ts";
import { makeKey } from "../../support/keys.ts";
import { ReconcilerRig } from "../../support/reconciler.ts";
import { SimulatedPrimary, versionOf } from "../../support/simulated-primary.ts";

const GREEN = "Ready=True/Stored Synced=True/UpToDate";

/** A Zone that has loaded from the first of these primaries, with their requests forgotten. */
async function loaded(primaries: SimulatedPrimary[], spec: object = {}): Promise<ReconcilerRig> {
  const rig = new ReconcilerRig({ primaries: primaries.map((primary) => primary.spec), ...spec });
  await rig.reconcile();
  for (const primary of primaries) primary.takeRequests();
  return rig;
}

const start = (serial: number, ...names: string[]) => SimulatedPrimary.start([versionOf(serial, ...names)]);
const twins = () => Promise.all([start(1), start(1)]);

async function notify(rig: ReconcilerRig, primary: SimulatedPrimary): Promise<void> {
  if (rig.zone.notified(primary.current.serial, [primary.label])) await rig.reconcile();
}

async function refresh(rig: ReconcilerRig): Promise<void> {
  rig.zone.notified(undefined, []);
  await rig.reconcile();
}

describe("a changed source", () => {
  test.each([4, 5, 6])("at serial %i replaces our 5 by one full transfer, and goes on by IXFR", async (serial) => {
    const [outer, inner] = [await start(5, "outer"), await start(serial, "inner")];
    const rig = await loaded([outer]);
    rig.edit({ primaries: [inner.spec] });
    await rig.reconcile();
    expect(await rig.names()).toEqual(["inner"]);
    rig.changeLeader();
    inner.add("new");
    await notify(rig, inner);
    expect([await rig.names(), inner.takeRequests()]).toEqual([
      ["inner", "new"],
      ["SOA", "AXFR", "IXFR"],
    ]);
  });

  test("is not green while its full zone cannot be had, even after a restart", async () => {
    const [outer, inner] = [await start(1, "outer"), await start(1, "inner")];
    const rig = await loaded([outer]);
    inner.refuses = ["AXFR"];
    rig.edit({ primaries: [inner.spec] });
    await rig.reconcile();
    rig.changeLeader();
    inner.add("new");
    await rig.reconcile();
    expect([await rig.names(), rig.conditions]).toEqual([["outer"], "Ready=True/Stored Synced=False/Refused"]);
  });

  test("does not leave us asking for the higher serial of the old one", async () => {
    const [old, next] = [await start(50), await start(7)];
    const rig = await loaded([old]);
    next.refuses = ["AXFR"];
    rig.edit({ primaries: [next.spec] });
    await rig.reconcile();
    next.refuses = [];
    await refresh(rig);
    expect([rig.status.serial, rig.conditions]).toEqual([7, GREEN]);
  });

  test("is not a new order, nor one primary less: failover stays incremental, and writes only versions", async () => {
    const [a, b] = await twins();
    const rig = await loaded([a, b], { historyLimit: 0 });
    const { writes } = rig.configMaps;
    for (const primaries of [[b.spec, a.spec], [b.spec]]) {
      rig.edit({ primaries });
      await rig.reconcile();
    }
    b.add("new");
    await notify(rig, b);
    // The change, and its fold.
    expect([b.takeRequests(), rig.configMaps.writes - writes]).toEqual([["SOA", "SOA", "IXFR"], 2]);
  });

  test("an added primary shows its zone once, and then sends increments", async () => {
    const [a, b] = await twins();
    const rig = await loaded([a]);
    const { lastTransfer } = rig.status;
    rig.edit({ primaries: [a.spec, b.spec] });
    await rig.reconcile();
    expect(rig.status.lastTransfer).toEqual(lastTransfer);
    rig.changeLeader();
    b.add("new");
    await notify(rig, b);
    expect([b.takeRequests(), await rig.names()]).toEqual([["SOA", "AXFR", "IXFR"], ["new"]]);
  });

  test("an added primary with another view is reported, is not fetched at each refresh, and gives no hybrid", async () => {
    const [a, b] = [await start(1, "outer"), await start(1, "inner")];
    const rig = await loaded([a]);
    rig.edit({ primaries: [a.spec, b.spec] });
    await rig.reconcile();
    await notify(rig, b);
    expect([await rig.names(), b.takeRequests()]).toEqual([["outer"], ["SOA", "AXFR", "SOA"]]);
    expect(rig.status.primaries).toMatchObject([{ result: "UpToDate" }, { result: "Diverged" }]);
    b.add("new");
    await notify(rig, b);
    expect(await rig.names()).toEqual(["inner", "new"]);
    a.add("two", "three");
    await notify(rig, a);
    expect(await rig.names()).toEqual(["outer", "three", "two"]);
  });

  test("a key's new secret costs no transfer, and the head spells neither secret nor name", async () => {
    const key = makeKey("hmac-sha256", "hunter2");
    const primary = await SimulatedPrimary.start([versionOf(1)], { key });
    const rig = new ReconcilerRig({ primaries: [primary.spec], tsig: { secretName: "key" } });
    rig.now = Date.now();
    rig.keys.set("key", key);
    await rig.reconcile();
    const stored = JSON.stringify([...rig.configMaps.objects.values()]);
    expect([stored.includes(key.name), stored.includes(key.secret)]).toEqual([false, false]);
    key.secret = makeKey().secret;
    rig.zone.reset();
    await rig.reconcile();
    expect([rig.conditions, primary.takeRequests()]).toEqual([GREEN, ["SOA", "AXFR", "SOA"]]);
  });
});

describe("a head that records no source", () => {
  async function upgraded() {
    const [outer, inner] = [await start(1, "outer"), await start(1, "inner")];
    const rig = await loaded([outer]);
    const { version, state } = rig.head;
    const { metadata, data } = encodeHead({ version, state: { ...state, provenance: undefined } });
    const old = rig.configMaps.objects.get(metadata.name)?.metadata;
    await rig.configMaps.replace({ data, metadata: { ...old, ...metadata } });
    rig.changeLeader();
    return { outer, inner, rig };
  }

  test("is adopted with no transfer and no write, and goes on by IXFR", async () => {
    const { outer, rig } = await upgraded();
    const { writes } = rig.configMaps;
    await rig.reconcile();
    await refresh(rig);
    expect([rig.conditions, outer.takeRequests(), rig.configMaps.writes]).toEqual([GREEN, ["SOA", "SOA"], writes]);
    outer.add("new");
    await notify(rig, outer);
    expect([outer.takeRequests(), rig.head.state.provenance?.primary]).toEqual([["IXFR"], outer.label]);
  });

  test("does not hide a change of source that no refresh has acted on", async () => {
    const { inner, rig } = await upgraded();
    rig.edit({ primaries: [inner.spec], tsig: { secretName: "key" } });
    await rig.reconcile();
    expect([rig.conditions, rig.head.state.provenance?.sources]).toEqual([
      "Ready=True/Stored Synced=False/SecretMissing",
      [],
    ]);
    rig.edit({ tsig: undefined });
    rig.changeLeader();
    await rig.reconcile();
    expect(await rig.names()).toEqual(["inner"]);
  });

  test.each([true, false])("does not hide a later change of source (refreshed before: %s)", async (isRefreshed) => {
    const { inner, rig } = await upgraded();
    if (isRefreshed) await rig.reconcile();
    await inner.setUp(false);
    rig.edit({ primaries: [inner.spec] });
    await rig.reconcile();
    rig.changeLeader();
    await inner.setUp(true);
    await rig.reconcile();
    expect(await rig.names()).toEqual(["inner"]);
  });
});

describe("a NOTIFY with a lower serial", () => {
  async function restored(senders: (primary: SimulatedPrimary) => string[], spec: object = {}) {
    const primary = await start(1);
    const backup = primary.versions;
    primary.add("lost1", "lost2", "lost3");
    const rig = await loaded([primary]);
    rig.edit(spec);
    await rig.reconcile();
    primary.versions = backup;
    rig.zone.notified(1, senders(primary));
    return { primary, rig };
  }

  test.each([true, false])("shows a restore that no refresh saw (from the primary's address: %s)", async (isOwn) => {
    const { primary, rig } = await restored(({ label }) => (isOwn ? [label] : []));
    primary.add("a", "b", "c", "d");
    await notify(rig, primary);
    expect(await rig.names()).toEqual(["a", "b", "c", "d"]);
  });

  test("is remembered across a restart while the primary does not answer", async () => {
    const { primary, rig } = await restored(({ label }) => [label]);
    await primary.setUp(false);
    await rig.reconcile();
    rig.changeLeader();
    primary.add("a", "b", "c");
    await primary.setUp(true);
    await rig.reconcile();
    expect(await rig.names()).toEqual(["a", "b", "c"]);
  });

  test("counts when a suspended Zone goes on, even at our own serial", async () => {
    const { primary, rig } = await restored(({ label }) => [label], { suspend: true });
    primary.add("a", "b", "c");
    rig.now += 60_000;
    rig.edit({ suspend: false });
    await rig.reconcile();
    expect(await rig.names()).toEqual(["a", "b", "c"]);
  });

  test("costs no full transfer and no write if it is only late", async () => {
    const primary = await start(4);
    const rig = await loaded([primary]);
    const { writes } = rig.configMaps;
    rig.zone.notified(2, [primary.label]);
    await rig.reconcile();
    expect([primary.takeRequests(), rig.configMaps.writes]).toEqual([["SOA"], writes]);
    rig.zone.notified(3, [primary.label]);
    primary.add("new");
    await notify(rig, primary);
    expect(primary.takeRequests()).toEqual(["IXFR"]);
  });
});

describe("a NOTIFY with no serial", () => {
  test.each([true, false])("is followed up a few times while its sender refuses (it relents: %s)", async (relents) => {
    const [a, b] = await twins();
    const rig = await loaded([a, b], { historyLimit: 0 });
    a.add("new");
    a.refuses = ["SOA", "IXFR", "AXFR"];
    rig.zone.notified(undefined, [a.label]);
    const waits: number[] = [];
    for (let waitMs = 0; waitMs < 60_000; waits.push(waitMs)) {
      rig.now += waitMs;
      waitMs = (await rig.reconcile()) ?? 0;
      if (relents) a.refuses = [];
    }
    expect([waits.slice(0, -1), rig.status.serial]).toEqual(relents ? [[2000], 2] : [[2000, 4000, 8000, 16_000], 1]);
  });
});

describe("a version from another history", () => {
  async function forked(spec: object = {}) {
    const [a, b] = await Promise.all([start(1, "old"), start(1, "old")]);
    const rig = await loaded([a, b], spec);
    return { a, b, rig };
  }

  test("that was forced takes no increment from the other primary", async () => {
    const { a, b, rig } = await forked();
    a.versions = [versionOf(1, "restored")];
    rig.edit({}, { [REQUEST.retransfer]: "once" });
    await rig.reconcile();
    b.add("new");
    await notify(rig, b);
    expect(await rig.names()).toEqual(["new", "old"]);
  });

  test.each(["ixfr", "ixfr-only"])("that drift showed under %s takes none either", async (transfer) => {
    const { a, b, rig } = await forked({ transfer });
    a.versions = [versionOf(1, "gone", "restored"), versionOf(2, "restored")];
    await notify(rig, a);
    expect(await rig.names()).toEqual(["restored"]);
    b.add("x", "y");
    await notify(rig, b);
    expect(await rig.names()).toEqual(["old", "x", "y"]);
  });
});

describe("a primary that went back", () => {
  test.each([3, 4])("and was updated %i times sends its full zone, across a restart", async (updates) => {
    const primary = await start(1);
    const backup = primary.versions;
    primary.add("lost1", "lost2", "lost3");
    const rig = await loaded([primary]);
    primary.versions = backup;
    await notify(rig, primary);
    expect(rig.conditions).toBe("Ready=True/Stored Synced=False/SerialBehind");
    const { writes } = rig.configMaps;
    await refresh(rig);
    expect(rig.configMaps.writes).toBe(writes);

    rig.changeLeader();
    const names = ["a", "b", "c", "d"].slice(0, updates);
    primary.add(...names);
    await notify(rig, primary);
    expect([await rig.names(), rig.conditions]).toEqual([names, GREEN]);
    expect(rig.status.lastTransfer?.fallbackReason).toBe("the primary had gone back to a lower serial");
    primary.add("e");
    await notify(rig, primary);
    expect(rig.status.lastTransfer?.kind).toBe("IXFR");
  });

  test.each(["the first load", "its NOTIFY"])("is noticed though it was never asked: by %s", async (evidence) => {
    const [a, b] = await twins();
    const backup = b.versions;
    const early = evidence === "its NOTIFY" ? await loaded([a, b]) : undefined;
    for (const primary of [a, b]) primary.add("lost");
    const rig = early ?? (await loaded([a, b]));
    if (early) for (const primary of [a, b]) await notify(rig, primary);
    b.versions = backup;
    await notify(rig, b);
    b.add("x", "y");
    await notify(rig, b);
    expect(await rig.names()).toEqual(["x", "y"]);
  });

  test("is not one that only lags", async () => {
    const [a, b] = await twins();
    const rig = await loaded([a, b]);
    a.add("x", "y");
    await notify(rig, a);
    await refresh(rig);
    expect(rig.status.primaries?.[1].result).toBe("SerialBehind");
    b.add("x", "y", "z");
    await notify(rig, b);
    expect(b.takeRequests()).toEqual(["SOA", "IXFR"]);
  });

  test("gives our secondaries no increment from a serial that it uses twice", async () => {
    const primary = await start(1);
    const backup = primary.versions;
    primary.add("lost1", "lost2");
    const rig = await loaded([primary], { allowTransfer: [{ network: "192.0.2.0/24" }] });
    primary.versions = backup;
    rig.edit({}, { [REQUEST.retransfer]: "once" });
    await rig.reconcile();
    for (const name of ["a", "b", "c", "d"]) {
      primary.add(name);
      await notify(rig, primary);
    }
    expect([1, 2, 3, 4].filter((serial) => bytesSince(serial, rig.logged) !== undefined)).toEqual([4]);
    expect(rig.head.state.reused).toBeUndefined();
  });
});

describe("the apex's last NS record", () => {
  test("is not given up until a transfer is forced, and a zone without one goes on", async () => {
    const primary = await start(1, "www");
    const rig = await loaded([primary]);
    primary.versions = [...primary.versions, { serial: 2, records: ["sub NS ns", "@ TXT IN NS ns"] }];
    await notify(rig, primary);
    expect([rig.status.serial, rig.conditions]).toEqual([1, "Ready=True/Stored Synced=False/ShrinkGuard"]);
    expect(rig.status.conditions?.[0].message).toMatch(/^serial 1 is stored; not in sync: .*last NS record/);
    rig.edit({}, { [REQUEST.retransfer]: "once" });
    await rig.reconcile();
    primary.add("new");
    await notify(rig, primary);
    expect([rig.status.serial, rig.conditions]).toEqual([3, GREEN]);
  });
});

describe("independent serials", () => {
  test("stay with one primary, switch in full whatever the serial, and do not switch back", async () => {
    const [a, b] = [await start(50, "a"), await start(7, "b")];
    const rig = await loaded([a, b], { independentSerials: true });
    b.versions = [versionOf(90, "b")];
    await notify(rig, b);
    expect([rig.conditions, b.takeRequests()]).toEqual([GREEN, []]);

    b.versions = [versionOf(7, "b")];
    await a.setUp(false);
    await refresh(rig);
    expect([await rig.names(), rig.status.serial, rig.conditions]).toEqual([["b"], 7, GREEN]);

    await a.setUp(true);
    rig.changeLeader();
    a.takeRequests();
    b.add("new");
    await notify(rig, a);
    expect([await rig.names(), rig.status.lastTransfer?.kind, a.takeRequests()]).toEqual([["b", "new"], "IXFR", []]);
  });

  test("do not leave a primary for an older zone because a guard holds its version", async () => {
    const [a, b] = [await start(50, "a"), await start(7, "b")];
    const rig = await loaded([a, b], { independentSerials: true });
    a.versions = [...a.versions, { serial: 51, records: ["a TXT x"] }];
    await notify(rig, a);
    expect([await rig.names(), rig.conditions]).toEqual([["a"], "Ready=True/Stored Synced=False/ShrinkGuard"]);
  });

  test("count each address of a host name as a server", async () => {
    const a = await start(1, "a");
    const b = await SimulatedPrimary.start([versionOf(1, "b")], { address: "127.0.0.2", port: a.spec.port });
    const rig = new ReconcilerRig({ independentSerials: true, primaries: [{ ...a.spec, address: "dc.test" }] });
    rig.hosts.set("dc.test", ["127.0.0.1", "127.0.0.2"]);
    await rig.reconcile();
    await a.setUp(false);
    b.add("new");
    await refresh(rig);
    await a.setUp(true);
    a.add("two", "three");
    await refresh(rig);
    expect(await rig.names()).toEqual(["b", "new"]);
  });
});

describe("an announced serial", () => {
  test("is asked for again while its primary refuses and another confirms ours", async () => {
    const [a, b] = await twins();
    const rig = await loaded([a, b]);
    a.add("new");
    a.refuses = ["SOA", "IXFR", "AXFR"];
    rig.zone.notified(2, [a.label]);
    expect(rig.conditions).toBe("Ready=True/Stored Synced=Unknown/Checking");
    expect([await rig.reconcile(), rig.conditions]).toEqual([2000, "Ready=True/Stored Synced=False/SerialAnnounced"]);
    rig.changeLeader();
    expect(await rig.reconcile()).toBe(2000);
    a.refuses = [];
    rig.now += 2000;
    await rig.reconcile();
    expect([rig.status.serial, rig.conditions]).toEqual([2, GREEN]);
  });

  test("is asked for at a primary that is held down, whoever announced it", async () => {
    const [a, b] = await twins();
    const rig = await loaded([a, b]);
    await b.setUp(false);
    await refresh(rig);
    await b.setUp(true);
    b.add("new");
    rig.zone.notified(2, []);
    await rig.reconcile();
    expect(rig.status.serial).toBe(2);
  });

  test("costs five refreshes if it is false", async () => {
    const primary = await start(1);
    const rig = await loaded([primary]);
    rig.zone.notified(999, []);
    const waits: number[] = [];
    for (let waitMs = 0; waitMs < 60_000; waits.push(waitMs)) {
      rig.now += waitMs;
      waitMs = (await rig.reconcile()) ?? 0;
    }
    expect([waits.slice(0, -1), rig.conditions]).toEqual([[2000, 4000, 8000, 16_000], GREEN]);
    expect(primary.takeRequests()).toEqual(Array(5).fill("SOA"));
  });

  test("may also be one that a primary showed before it went down", async () => {
    const [a, b] = await twins();
    const rig = await loaded([a, b]);
    a.add("new");
    a.refuses = ["IXFR", "AXFR"];
    await refresh(rig);
    await a.setUp(false);
    rig.now += 2000;
    expect([await rig.reconcile(), rig.status.announcedSerials]).toEqual([2000, [2]]);
  });
});

describe("a stream of NOTIFYs", () => {
  const interrupt = (rig: ReconcilerRig) => {
    rig.zone.notified(2, []);
    return new Promise((resolve) => setTimeout(resolve, 20));
  };

  test("never ends a transfer", async () => {
    const [stuck, slow] = await twins();
    const rig = await loaded([stuck, slow]);
    slow.add("new");
    slow.beforeAnswer = ({ kind }) => kind === "IXFR" && interrupt(rig);
    await refresh(rig);
    expect(rig.status.serial).toBe(2);
  });

  test("does not cut short the refresh that it is itself the cause of", async () => {
    const [stuck, ahead] = await twins();
    const rig = await loaded([stuck, ahead]);
    ahead.add("new");
    const reconciled = rig.reconcile();
    rig.zone.notified(2, []);
    await reconciled;
    expect(rig.status.serial).toBe(2);
  });

  test("cannot keep a primary from being asked", async () => {
    const [stuck, slow] = await twins();
    const rig = await loaded([stuck, slow]);
    slow.add("new");
    slow.beforeAnswer = () => interrupt(rig);
    await refresh(rig);
    expect(rig.status.serial).toBe(1);
    await rig.reconcile();
    expect(rig.status.serial).toBe(2);
  });
});
