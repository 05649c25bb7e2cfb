import { describe, expect, test } from "vitest";
import { conditionOf } from "../../../src/api/status.ts";
import { parseZone, REQUEST } from "../../../src/api/zone.ts";
import type { StoredZone } from "../../../src/operator/storage/stored-zone.ts";
import { blobSource } from "../../../src/store/backend.ts";
import { encodeHead, type Head } from "../../../src/store/head.ts";
import { describeVersion, encodeKept } from "../../../src/store/kept.ts";
import { incrementSince } from "../../../src/store/log/increments.ts";
import { HISTORY_LIMITS } from "../../../src/store/log/retention.ts";
import { masterFileOf } from "../../support/drafts.ts";
import { hosts, loaded, namesOf, serialsOf } from "../../support/loaded-zone.ts";
import { GRACE_MS } from "../../support/reconciler.ts";
import { padded, versionOf } from "../../support/simulated-primary.ts";

const HOUR_MS = 3_600_000;
const PINNED = "Ready=True/Stored Synced=Unknown/Pinned Pinned=True/Pinned";
const GREEN = "Ready=True/Stored Synced=True/UpToDate";

describe("history", () => {
  test("starts with the first change, and tells how each version came", async () => {
    const { rig, primary, add, settle } = await loaded();
    await settle();
    expect([await serialsOf(rig), rig.configMaps.writes]).toEqual([[1], 1]);
    await add("b");
    expect((await rig.history()).versions).toMatchObject([
      { serial: 2, kind: "IXFR", source: primary.label, added: 1, removed: 0, records: 4 },
      { serial: 1, kind: "AXFR", source: primary.label, added: 2, removed: 0, records: 3 },
    ]);
  });

  test("reaches back a day, or as far as the spec says, and over at least so many versions", async () => {
    const { rig, burst, edit, settle } = await loaded(undefined, { historyLimit: 2 });
    const reach = async () => {
      await settle(GRACE_MS);
      await settle(GRACE_MS);
      const oldest = (await serialsOf(rig)).at(-1) ?? 0;
      expect(rig.status.history?.oldestSerial).toBe(oldest);
      return oldest;
    };
    await burst(hosts(100), HOUR_MS);
    // It goes a segment at a time.
    expect(await reach()).toSatisfy((oldest) => oldest <= 101 - 24 && oldest > 101 - 24 - 18);
    await edit({ historySeconds: 60, historyLimit: 10 });
    expect(await reach()).toSatisfy((oldest) => oldest <= 101 - 10 && oldest > 101 - 10 - 18);
    await edit({ historyLimit: 0 });
    await burst(["c"]);
    await settle(GRACE_MS);
    await settle(GRACE_MS);
    expect([await serialsOf(rig), rig.status.history]).toEqual([[102], undefined]);
    expect([...rig.configMaps.objects.keys()]).toEqual(["zone-example", "tail-example"]);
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

  test("has no gap after a burst, or under a clock that goes back", async () => {
    const { rig, burst } = await loaded();
    await burst(["b", "c"]);
    rig.offset -= 60_000;
    rig.changeLeader();
    await burst(["d"]);
    expect(await serialsOf(rig)).toEqual([4, 3, 2, 1]);
  });

  test("holds on to the parts of kept versions through a change of leader, and then lets them go", async () => {
    const { rig, primary, edit, settle } = await loaded(padded(1));
    const first = await rig.lines();
    for (const name of ["b", "c"]) {
      primary.versions = [padded(1, name)];
      await edit({}, { [REQUEST.retransfer]: name });
    }
    rig.changeLeader();
    await settle(GRACE_MS);
    const { versions, open } = await rig.history();
    expect((await masterFileOf(await open(versions[2]))).trim().split("\n").sort()).toEqual(first);
    const named = (await Promise.all(versions.map(open))).flatMap(({ parts }) => parts.map(({ name }) => name));
    expect(new Set(namesOf(rig, "part"))).toEqual(new Set(named));
    expect(namesOf(rig, "part").length).toBeGreaterThan(rig.head.version.parts.length);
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
    const bytes = HISTORY_LIMITS.bytes / 100;
    for (const [age, share] of shares.entries()) {
      const parts = Array.from({ length: 100 * share }, (_, from) => {
        const name = `part-${String(from).padStart(20, "0")}-0000000${age}`;
        return { name, from, records: 1, bytes: Math.floor(bytes), foreign: 0, withheld: 0 };
      });
      const large = { ...version, inline: "", parts };
      const object = await encodeKept("example", describeVersion(large, state.storedAt - 1 - age, {}), large);
      await rig.configMaps.create(object);
    }
    await settle();
    const ages = (await rig.history()).versions.map(({ storedAt }) => state.storedAt - storedAt);
    expect(ages).toEqual([0, 1, 2, 3].slice(0, kept + 1));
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
    const starts = async () => {
      const { head, log } = rig.zone.stored as StoredZone;
      const logged = { head: head as Head, chain: log.chain, segments: log.segments };
      const all = [1, 2, 3, 4].filter((serial) => serial < (rig.status.serial ?? 0));
      const found = await Promise.all(all.map((it) => incrementSince(it, logged, blobSource(rig.configMaps))));
      return all.filter((_, index) => found[index]);
    };
    await add("bad", "worse");
    expect(await starts()).toEqual([1, 2]);
    await edit({ pin: { serial: 1 } });
    primary.versions = primary.versions.slice(0, 1);
    await edit({ pin: undefined });
    await add("two", "three", "four", "five");
    expect(await starts()).toEqual([4]);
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
    const { rig, primary, edit } = await loaded(padded(1));
    primary.versions = [padded(0, "b")];
    await edit({}, { [REQUEST.retransfer]: "now" });
    const current = rig.head.version.parts.map(({ name }) => name);
    for (const name of namesOf(rig, "part")) if (!current.includes(name)) await rig.configMaps.delete(name);
    await edit({ pin: { serial: 1 } });
    expect([rig.status.serial, conditionOf(rig.status, "Pinned")?.reason]).toEqual([0, "VersionDamaged"]);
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
    expect([rig.conditions, await serialsOf(rig), namesOf(rig, "version").length]).toEqual([GREEN, [3, 1], 0]);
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
