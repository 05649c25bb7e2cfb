import { describe, expect, test } from "vitest";
import { conditionOf } from "../../../src/api/status.ts";
import { parseZone, REQUEST } from "../../../src/api/zone.ts";
import { ApiError } from "../../../src/kube/errors.ts";
import { HISTORY_BYTES, SETTLE_MS } from "../../../src/operator/zone/history.ts";
import { encodeHead } from "../../../src/store/head.ts";
import { describeVersion, encodeKept } from "../../../src/store/kept.ts";
import { masterFileOf } from "../../support/drafts.ts";
import { GRACE_MS, ReconcilerRig } from "../../support/reconciler.ts";
import { padded, SimulatedPrimary, versionOf } from "../../support/simulated-primary.ts";

const PINNED = "Ready=True/Stored Synced=Unknown/Pinned Pinned=True/Pinned";
const GREEN = "Ready=True/Stored Synced=True/UpToDate";
const hosts = (count: number, prefix = "host") => Array.from({ length: count }, (_, index) => `${prefix}${index}`);

async function loaded(first = versionOf(1, "a"), spec: object = {}) {
  const primary = await SimulatedPrimary.start([first]);
  const rig = new ReconcilerRig({ primaries: [primary.spec], ...spec });
  await rig.reconcile();
  const settle = async (ms = SETTLE_MS) => {
    await rig.reconcile();
    rig.now += ms;
    await rig.reconcile();
  };
  const refresh = async () => {
    rig.zone.notified(undefined, []);
    await rig.reconcile();
  };
  return {
    rig,
    primary,
    settle,
    refresh,
    async add(...names: string[]) {
      for (const name of names) {
        primary.add(name);
        await refresh();
        await settle();
      }
    },
    async send(version: typeof first) {
      primary.versions = [...primary.versions, version];
      await refresh();
      await settle();
    },
    async edit(changes: object, annotations?: Record<string, string>) {
      rig.edit(changes, annotations);
      await settle();
    },
  };
}

const serialsOf = async (rig: ReconcilerRig) => (await rig.history()).versions.map(({ serial }) => serial);
const namesOf = (rig: ReconcilerRig, role: string) =>
  [...rig.configMaps.objects.keys()].filter((name) => name.startsWith(role));

describe("history", () => {
  test.each([SETTLE_MS / 2, 5 * SETTLE_MS])("is bounded while a change comes every %i ms, with no rest", async (ms) => {
    const { rig, primary, refresh } = await loaded(undefined, { historyLimit: 2 });
    let most = 0;
    for (const name of hosts(20)) {
      primary.add(name);
      await refresh();
      rig.now += ms;
      most = Math.max(most, namesOf(rig, "version-").length);
    }
    expect((await serialsOf(rig)).slice(0, 3)).toEqual([21, 20, 19]);
    // The limit, the current version's copy, and one that came during the wait.
    expect(most).toBeLessThanOrEqual(4);
  });

  test("starts with the first change, tells how each version came, and keeps to its limit", async () => {
    const { rig, primary, add, edit, settle } = await loaded();
    await settle();
    expect([await serialsOf(rig), rig.configMaps.writes]).toEqual([[1], 1]);
    await add("b");
    expect((await rig.history()).versions).toMatchObject([
      { serial: 2, kind: "IXFR", source: primary.label, added: 1, removed: 0, records: 4 },
      { serial: 1, kind: "AXFR", source: primary.label, added: 2, removed: 0, records: 3 },
    ]);
    await add(...hosts(6));
    expect(await serialsOf(rig)).toEqual([8, 7, 6, 5, 4, 3]);
    await edit({ historyLimit: 1 });
    expect(await serialsOf(rig)).toEqual([8, 7]);
    await edit({ historyLimit: 0 });
    await add("c");
    expect([...rig.configMaps.objects.keys()]).toEqual(["zone-example"]);
  });

  test("starts on a head that an earlier release wrote, which stays as it is until then", async () => {
    const { rig, add, edit, settle } = await loaded(padded(1));
    const { version, state } = rig.head;
    const released = encodeHead({ version, state: { owner: state.owner, storedAt: state.storedAt } });
    const metadata = { ...rig.configMaps.objects.get("zone-example")?.metadata, ...released.metadata };
    await rig.configMaps.replace({ ...released, metadata });
    const [first, writes] = [await rig.lines(), rig.configMaps.writes];
    rig.changeLeader();
    await settle();
    expect(rig.configMaps.writes).toBe(writes);
    await add("b");
    await edit({ pin: { serial: 1 } });
    expect([await serialsOf(rig), await rig.lines()]).toEqual([[1, 2, 1], first]);
  });

  test("costs a later change no write before its head, and has no gap after a burst or under a clock that goes back", async () => {
    const { rig, primary, add, refresh } = await loaded();
    await add("b");
    const writes = rig.configMaps.writes;
    primary.add("c");
    await refresh();
    expect(rig.configMaps.writes - writes).toBe(1);
    rig.now -= 60_000;
    rig.changeLeader();
    primary.add("d");
    await refresh();
    expect(await serialsOf(rig)).toEqual([4, 3, 2, 1]);
  });

  test("holds on to the parts of kept versions through a change of leader, and then lets them go", async () => {
    const { rig, add, edit, settle } = await loaded(padded(1));
    const first = await rig.lines();
    await add("b", "c");
    rig.changeLeader();
    await settle(GRACE_MS);
    const { versions, open } = await rig.history();
    expect((await masterFileOf(await open(versions[2]))).trim().split("\n").sort()).toEqual(first);
    expect(namesOf(rig, "part")).toHaveLength(rig.head.version.parts.length + 2);
    await edit({ historyLimit: 0 });
    await settle(GRACE_MS);
    expect(namesOf(rig, "part")).toHaveLength(rig.head.version.parts.length);
  });

  test.each([
    { shares: [0.3, 0.3, 0.3, 0.3], kept: 3 },
    { shares: [2, 0.1], kept: 1 },
  ])("keeps $kept of versions that take $shares of its bytes", async ({ shares, kept }) => {
    const { rig, settle } = await loaded();
    const { version, state } = rig.head;
    const bytes = HISTORY_BYTES / 100;
    for (const [age, share] of shares.entries()) {
      const parts = Array.from({ length: 100 * share }, (_, from) => {
        const name = `part-${String(from).padStart(20, "0")}-0000000${age}`;
        return { name, from, records: 1, bytes: Math.floor(bytes), foreign: 0, withheld: 0 };
      });
      const large = { ...version, inline: "", parts };
      const { object } = await encodeKept("example", describeVersion(large, state.storedAt - 1 - age, {}), large);
      await rig.configMaps.create(object);
    }
    await settle();
    const ages = (await rig.history()).versions.map(({ storedAt }) => state.storedAt - storedAt);
    expect(ages).toEqual([0, 1, 2, 3].slice(0, kept + 1));
  });

  test("counts against the write budget", async () => {
    const changesBeforeAWait = async (historyLimit: number) => {
      const { rig, primary, refresh } = await loaded(versionOf(1), { historyLimit });
      while (rig.status.serial === primary.current.serial) {
        primary.add(`n${primary.current.serial}`);
        await refresh();
      }
      return primary.current.serial;
    };
    expect(await changesBeforeAWait(5)).toBeLessThan(await changesBeforeAWait(0));
  });

  test.each([
    { status: 403, serial: 2, event: "Warning HistoryNotKept" },
    { status: 500, serial: 1, event: "Warning StoreFailed" },
  ])("that gets $status from the API server leaves the zone at serial $serial", async ({ status, serial, event }) => {
    const { rig, add } = await loaded();
    const create = rig.configMaps.create.bind(rig.configMaps);
    rig.configMaps.create = (object) =>
      object.immutable ? Promise.reject(new ApiError("no", status, "No")) : create(object);
    await add("b");
    expect(rig.status.serial).toBe(serial);
    expect(rig.events).toContain(event);
  });

  test.each([
    { before: 18, after: 7, warns: true },
    { before: 18, after: 8, warns: false },
    { before: 17, after: 0, warns: false },
  ])("of $before names and then $after warns: $warns", async ({ before, after, warns }) => {
    const { rig, send } = await loaded(versionOf(1, ...hosts(before)));
    await send(versionOf(2, ...hosts(after, "other")));
    expect(rig.events.includes("Warning ZoneShrank")).toBe(warns);
  });
});

describe("a pin", () => {
  test("outlasts NOTIFYs, a new leader and the SOA's expire time, and asks no primary", async () => {
    const { rig, primary, add, edit, refresh, settle } = await loaded(versionOf(1, "a"), { onExpire: "withdraw" });
    await add("bad");
    await edit({ pin: { serial: 1 } });
    primary.takeRequests();
    primary.add("worse");
    await refresh();
    rig.changeLeader();
    await settle(365 * 86_400_000);
    expect([rig.conditions, await rig.names(), primary.takeRequests()]).toEqual([PINNED, ["a"], []]);
    expect(rig.status).toMatchObject({ serial: 1, pinnedSerial: 1, nextRefresh: undefined });
    expect(rig.zone.expiresAt).toBeGreaterThan(rig.now);
    expect((await rig.history()).versions).toMatchObject([
      { serial: 1, kind: "Rollback", added: 0, removed: 1 },
      { serial: 2 },
      { serial: 1 },
    ]);
  });

  test.each([0, 1, 2, 3])(
    "gives way to a primary restored from elsewhere at serial %i, by a full zone",
    async (last) => {
      const { rig, primary, add, edit } = await loaded();
      await add("bad");
      await edit({ pin: { serial: 1 } });
      primary.versions = [0, 1, 2, 3].slice(0, last + 1).map((serial) => versionOf(serial, ...hosts(serial + 1)));
      rig.changeLeader();
      await edit({ pin: undefined });
      expect([rig.conditions, await rig.names()]).toEqual([GREEN, hosts(last + 1)]);
      expect(rig.status.lastTransfer).toMatchObject({ kind: "AXFR", fallbackReason: "the zone had been pinned" });
      await add("next");
      expect(rig.status.lastTransfer?.kind).toBe("IXFR");
    },
  );

  test("of the current version ends in a full zone too, since the primary may have been restored unseen", async () => {
    const { rig, primary, edit } = await loaded();
    await edit({ pin: { serial: 1 } });
    primary.versions = [versionOf(1, "other"), versionOf(2, "other", "new")];
    await edit({ pin: undefined });
    expect(await rig.names()).toEqual(["new", "other"]);
  });

  test("leaves our secondaries no increment from a serial that they may hold with other records", async () => {
    const { rig, primary, add, edit } = await loaded(versionOf(1, "a"), { allowTransfer: [{ network: "::1" }] });
    const starts = () => rig.head.state.journal?.map(({ from }) => from);
    await add("bad", "worse");
    expect(starts()).toEqual([1, 2]);
    await edit({ pin: { serial: 1 } });
    expect(starts()).toBeUndefined();
    primary.versions = primary.versions.slice(0, 1);
    await edit({ pin: undefined });
    await add("two", "three", "four", "five");
    expect(starts()).toEqual([4]);
  });

  test("tells versions of one serial apart by their id", async () => {
    const { rig, primary, edit } = await loaded();
    primary.versions = [versionOf(1, "other")];
    await edit({}, { [REQUEST.retransfer]: "now" });
    await edit({ pin: { serial: 1 } });
    expect([rig.conditions, await rig.names()]).toEqual([PINNED, ["other"]]);
    await edit({ pin: { serial: 1, version: (await rig.history()).versions[1].id }, historyLimit: 0 });
    expect([rig.conditions, await rig.names()]).toEqual([PINNED, ["a"]]);
  });

  test("of a serial that is not kept says which are, and the zone stays as it is", async () => {
    const { rig, add, edit } = await loaded();
    await add("b");
    await edit({ pin: { serial: 9 } });
    await add("c");
    expect(rig.conditions).toBe("Ready=True/Stored Synced=Unknown/PinFailed Pinned=False/NotKept");
    expect(conditionOf(rig.status, "Pinned")?.message).toContain("serial 9 is not kept (kept: 2, 1)");
    expect(rig.status).toMatchObject({ serial: 2, pinnedSerial: undefined });
  });

  test("of a version that has lost a part is refused", async () => {
    const { rig, add, edit } = await loaded(padded(1));
    await add("b");
    const current = rig.head.version.parts.map(({ name }) => name);
    for (const name of namesOf(rig, "part")) if (!current.includes(name)) await rig.configMaps.delete(name);
    await edit({ pin: { serial: 1 } });
    expect([rig.status.serial, conditionOf(rig.status, "Pinned")?.reason]).toEqual([2, "VersionDamaged"]);
  });

  test("on a new Zone allows the first load, and brings back a head that was deleted while no one led", async () => {
    const { rig, add, edit, settle } = await loaded(versionOf(1, "a"), { pin: { serial: 1 } });
    await settle();
    expect(rig.conditions).toBe(PINNED);
    await edit({ pin: undefined });
    await add("bad");
    await edit({ pin: { serial: 1 } });
    rig.changeLeader();
    await rig.configMaps.delete("zone-example");
    await settle();
    expect([rig.conditions, await rig.names()]).toEqual([PINNED, ["a"]]);
  });
});

describe.each([
  { form: "head", make: versionOf },
  { form: "parts", make: padded },
])("required names, in a zone's $form,", ({ make }) => {
  const requiredNames = ["WWW", "db.example", "a\\.b.example.", "@"];

  test("hold a version that lacks one, which can be read until the primary is mended", async () => {
    const { rig, send, edit, settle } = await loaded(make(1, "www", "db"), {
      requiredNames: requiredNames.slice(0, 2),
    });
    await send(make(2, "*", "below.www", "db"));
    expect(conditionOf(rig.status, "Synced")).toMatchObject({
      reason: "ShrinkGuard",
      message: expect.stringContaining("a required name is missing: it has no record for www.example.;"),
    });
    expect(rig.events.at(-1)).toBe("Warning RequiredNameMissing");
    const writes = rig.configMaps.writes;
    rig.changeLeader();
    await edit({}, { [REQUEST.retransfer]: "now" });
    await settle(GRACE_MS);
    const { held, versions, open } = await rig.history();
    expect([rig.configMaps.writes, versions.length]).toEqual([writes, 1]);
    expect(held).toMatchObject({ serial: 2, added: 2, removed: 1 });
    expect(await masterFileOf(await open(held ?? versions[0]))).toContain("below.www.example.");

    await edit({ pin: { serial: 2 } });
    expect(conditionOf(rig.status, "Pinned")?.reason).toBe("NotKept");
    await edit({ pin: undefined });
    await send(make(3, "Www", "db"));
    expect([rig.conditions, await serialsOf(rig), namesOf(rig, "version").length]).toEqual([GREEN, [3, 1], 2]);
  });

  test("hold the first load too", async () => {
    const { rig } = await loaded(make(1, "www", "db", "a.b"), { requiredNames });
    expect(conditionOf(rig.status, "Ready")?.message).toContain("it has no record for a\\.b.example.;");
    expect(await rig.history()).toMatchObject({ current: undefined, held: { serial: 1 } });
  });
});

test("a required name outside the zone makes the spec invalid", () => {
  const { invalid } = parseZone("example", { primaries: [{ address: "::1" }], requiredNames: ["www.other."] });
  expect(invalid).toBe("spec.requiredNames: www.other. is not in the zone example.");
});
