import { describe, expect, test } from "vitest";
import { conditionOf } from "../../../src/api/status.ts";
import { REQUEST } from "../../../src/api/zone.ts";
import { serialOf } from "../../../src/dns/soa.ts";
import { blobSource } from "../../../src/store/backend.ts";
import { bytesSince, incrementSince } from "../../../src/store/log/increments.ts";
import { Random } from "../../fuzz/random.ts";
import { masterFileOf } from "../../support/drafts.ts";
import { hosts, loaded, namesOf, serialsOf } from "../../support/loaded-zone.ts";
import { GRACE_MS, type ReconcilerRig } from "../../support/reconciler.ts";
import { linesOf } from "../../support/secondary.ts";
import { padded, type SimulatedVersion, versionOf } from "../../support/simulated-primary.ts";

const GREEN = "Ready=True/Stored Synced=True/UpToDate";
const folded = (rig: ReconcilerRig) => serialOf(rig.head.version.soa);
const textOf = ({ serial, records }: SimulatedVersion) =>
  linesOf([`S${serial}`, ...records].join().replaceAll("|", ","));

describe.each([
  { form: "head", make: versionOf, behindMs: 60_000 },
  { form: "parts", make: padded, behindMs: 300_000 },
])("a zone in its $form", ({ make, behindMs }) => {
  test("has an occasional change in its head before status may show it", async () => {
    const { rig, primary } = await loaded(make(1));
    primary.add("b");
    rig.zone.notified(undefined, []);
    const writes = rig.configMaps.writes;
    await rig.zone.reconcile(new AbortController().signal);
    expect([rig.configMaps.writes - writes, folded(rig), rig.zone.pace.isSettling]).toEqual([1, 1, true]);
    expect(await rig.names()).toContain("b");
    await rig.reconcile();
    expect([folded(rig), rig.zone.pace.isSettling]).toEqual([2, false]);
  });

  test("that changes every second has a head that is a little behind, and few writes", async () => {
    const { rig, burst, settle } = await loaded(make(1));
    const lags: number[] = [];
    for (const name of hosts(400)) {
      await burst([name], 1000);
      lags.push(((rig.status.serial ?? 0) - folded(rig)) * 1000);
    }
    expect(Math.max(...lags)).toSatisfy((ms) => ms > behindMs / 2 && ms < behindMs);
    expect(rig.configMaps.writes).toBeLessThan(1.25 * 400);
    await settle();
    expect([folded(rig), (await serialsOf(rig)).length]).toEqual([401, 401]);
  });

  test.each(["tail", "segment"])("puts back what its log had when a %s is deleted", async (role) => {
    const { rig, burst, primary, settle } = await loaded(make(1));
    await burst(hosts(40));
    await rig.configMaps.delete(namesOf(rig, role).at(-1) ?? "");
    primary.refuses = ["SOA", "IXFR", "AXFR"];
    await settle(0);
    expect(await rig.lines()).toEqual(textOf(primary.current));
  });

  test("falls back on its head, and catches up, if a new leader finds the tail damaged", async () => {
    const { rig, burst, primary, settle } = await loaded(make(1));
    await burst(hosts(12));
    const tail = rig.configMaps.objects.get("tail-example") ?? { metadata: { name: "" } };
    await rig.configMaps.replace({ ...tail, binaryData: { "zone.gz": "AAAA" } });
    rig.changeLeader();
    await settle(0);
    expect([await rig.lines(), rig.conditions]).toEqual([textOf(primary.current), GREEN]);
  });
});

describe("a deposed leader", () => {
  const next = { change: (it: SimulatedVersion) => it.serial + 1, checkpoint: (it: SimulatedVersion) => it.serial };
  const kinds = ["change", "checkpoint"] as const;

  test.each(kinds.flatMap((won) => kinds.map((lost) => ({ won, lost }))))(
    "cannot commit a $lost after a $won of the new one",
    async ({ won, lost }) => {
      const { rig, primary, add, settle } = await loaded();
      await add("b");
      const [deposed, base] = [rig.depose(), primary.current];
      primary.versions = [versionOf(next[won](base), "new")];
      rig.edit({}, { [REQUEST.retransfer]: "1" });
      await settle();
      primary.versions = [versionOf(next[lost](base), "stale")];
      rig.entry.object.metadata.annotations = { [REQUEST.retransfer]: "2" };
      deposed.reset();
      await deposed.reconcile(new AbortController().signal).catch(() => {});
      expect(await rig.names()).toEqual(["new"]);
      expect(deposed.observations.lastRefresh).toMatchObject({ ok: false, reason: "StoreFailed" });
    },
  );
});

describe("increments for secondaries", () => {
  const allowTransfer = [{ network: "::1" }];

  test("reach back a hundred changes even with no history, and are condensed", async () => {
    const { rig, primary, burst, send, settle } = await loaded(undefined, { allowTransfer, historyLimit: 0 });
    await burst(hosts(400));
    await send({ serial: 402, records: primary.current.records.slice(0, -1) });
    await settle(GRACE_MS);
    const since = (serial: number) => incrementSince(serial, rig.logged, blobSource(rig.configMaps));
    expect(await since(302)).toMatchObject({ removed: [], added: { length: 98 } });
    expect([await since(1), await since(403)]).toEqual([undefined, undefined]);
  });

  test("do not reach more than a quarter of the number space back", async () => {
    const { rig, send } = await loaded(undefined, { allowTransfer });
    for (const serial of [2, 2 ** 29, 2 ** 30 + 2]) await send(versionOf(serial, `n${serial}`));
    expect([1, 2].map((serial) => bytesSince(serial, rig.logged) !== undefined)).toEqual([false, true]);
  });

  test.each([5, 4])("end at new content under serial %i, after 5", async (serial) => {
    const { rig, primary, send, edit } = await loaded(versionOf(3), { allowTransfer });
    await send(versionOf(5));
    primary.versions = [versionOf(serial, "other")];
    await edit({}, { [REQUEST.retransfer]: "now" });
    expect(bytesSince(3, rig.logged)).toBeUndefined();
  });
});

test.each([1, 2, 3, 4, 5, 6])(
  "every kept serial of a random history is what the primary had: seed %i",
  async (seed) => {
    const random = new Random(seed);
    const first = (seed % 2 ? versionOf : padded)(seed > 4 ? 2 ** 32 - 40 : 1);
    const { rig, primary, refresh, edit, settle } = await loaded(first, { maxShrinkPercent: 100 });
    const had = new Map([[first.serial, first]]);
    const bulk = (tag: number) =>
      Array.from({ length: 10 }, (_, at) =>
        hosts(250, `bulk${at}-`).map((it) => `${it} TXT ${`${tag}`.padEnd(200, "x")}`),
      );

    for (let step = 0; step < 150; step++) {
      const { serial, records } = primary.current;
      const isLarge = random.oneIn(40);
      const kept = records.filter((it, at) => (it.startsWith("bulk") ? !isLarge : at === 0 || !random.oneIn(30)));
      // Few names, so that records come back, and come and go between two folds.
      const some = Array.from({ length: random.below(4) }, () => `n${random.below(30)} TXT t${random.below(3)}`);
      const large = isLarge && kept.length === records.length ? [bulk(step).map(String).join("|")] : [];
      const version = {
        serial: (serial + 1 + random.below(3)) >>> 0,
        records: [...new Set([...kept, ...some]), ...large],
      };
      had.set(version.serial, version);
      primary.versions = random.oneIn(15) ? [version] : [...primary.versions.slice(-5), version];
      if (random.oneIn(25)) rig.changeLeader();
      rig.now += random.pick([10, 10, 300, 1000, 1000, 1000, 30_000]);
      if (!random.oneIn(8)) await refresh();
      if (!random.oneIn(50)) continue;
      const target = random.pick((await rig.history()).versions).serial;
      await edit({ pin: { serial: target } });
      expect(await rig.lines()).toEqual(textOf(had.get(target) ?? first));
      await edit({ pin: undefined });
    }
    await refresh();
    await settle(GRACE_MS);

    const { versions, open } = await rig.history();
    expect([versions[0].serial, versions.at(-1)?.serial]).toEqual([primary.current.serial, first.serial]);
    expect(conditionOf(rig.status, "Synced")?.status).toBe("True");
    for (const version of versions) {
      const lines = (await masterFileOf(await open(version))).trim().split("\n").sort();
      expect(lines.join("\n") === textOf(had.get(version.serial) ?? first).join("\n"), `${version.serial}`).toBe(true);
    }
  },
);
