import { describe, expect, test } from "vitest";
import { serialOf } from "../../../src/dns/soa.ts";
import { GRACE_MS, ReconcilerRig } from "../../support/reconciler.ts";
import { padded, SimulatedPrimary, versionOf } from "../../support/simulated-primary.ts";

const GREEN = "Ready=True/Stored Synced=True/UpToDate";
const CUT_OFF = "Ready=True/Stored Synced=False/Unreachable";

async function loaded(first = versionOf(1, "a")) {
  const primary = await SimulatedPrimary.start([first]);
  const rig = new ReconcilerRig({ primaries: [primary.spec] });
  await rig.reconcile();
  const add = async (name: string) => {
    primary.add(name);
    rig.zone.notified(primary.current.serial, [primary.label]);
    await rig.reconcile();
  };
  const unowned = () => [...rig.configMaps.objects.values()].filter(({ metadata }) => !metadata.ownerReferences);
  return { rig, primary, add, unowned };
}

describe.each([
  { form: "head", make: versionOf },
  { form: "parts", make: padded },
])("a store that goes back, with a zone in its $form,", ({ make }) => {
  test.each([true, false])("is brought up to date by itself; the watch had shown the last write: %s", async (shown) => {
    const { rig, add } = await loaded(make(1, "a"));
    const restore = rig.snapshot();
    await add("b");
    if (shown) await rig.reconcile();
    expect(restore()).toBe(true);
    await rig.reconcile();
    expect([await rig.names(), rig.conditions]).toEqual([expect.arrayContaining(["a", "b"]), GREEN]);
    expect(rig.events).toContain("Warning StoreWentBack");
    expect(rig.status.lastTransfer?.fallbackReason).toBe("the store had gone back to a lower serial");
  });

  test("is not called in sync while no primary is asked, or none answers", async () => {
    const { rig, primary, add } = await loaded(make(1, "a"));
    const restore = rig.snapshot();
    await add("b");
    await primary.setUp(false);
    restore();
    await rig.reconcile();
    expect([rig.status.serial, rig.conditions]).toEqual([1, "Ready=True/Stored Synced=False/Unreachable"]);
  });
});

test("an increment is not applied to a restored version if the primary was restored since", async () => {
  const { rig, primary, add } = await loaded();
  const restore = rig.snapshot();
  await add("b");
  primary.versions = [versionOf(1, "other"), versionOf(2, "other", "x"), versionOf(3, "other", "x", "y")];
  restore();
  await rig.reconcile();
  expect(await rig.names()).toEqual(["other", "x", "y"]);
});

test("parts and kept versions from a backup are adopted, with no transfer", async () => {
  const { rig, primary, add, unowned } = await loaded(padded(1, "a"));
  await add("b");
  const count = rig.configMaps.objects.size;
  primary.takeRequests();
  rig.recreate();
  expect(unowned()).toHaveLength(count);
  await rig.reconcile();
  expect([unowned(), rig.configMaps.objects.size, primary.takeRequests()]).toEqual([[], count, ["SOA"]]);
});

test.each(["head", "part"])("a restore that brings each %s late ends whole, with the primary down", async (role) => {
  const { rig, primary, unowned } = await loaded(padded(1, "a"));
  const lines = await rig.lines();
  await primary.setUp(false);
  rig.recreate();
  const late = unowned().filter(({ metadata }) => metadata.labels?.["zonesync.dev/role"] === role);
  for (const { metadata } of late) rig.configMaps.objects.delete(metadata.name);
  for (const object of late) {
    for (let round = 0; round < 2; round++) {
      rig.now += GRACE_MS;
      await rig.reconcile();
      await rig.inspect();
    }
    expect(rig.conditions).toContain("Ready=False");
    await rig.configMaps.create(object);
  }
  await rig.reconcile();
  await rig.inspect();
  expect([await rig.lines(), rig.conditions, unowned()]).toEqual([
    lines,
    "Ready=True/Stored Synced=False/Unreachable",
    [],
  ]);
});

describe.each([
  { form: "head", make: versionOf },
  { form: "parts", make: padded },
])("a busy zone in its $form, with changes that only its log has,", ({ make }) => {
  async function busy() {
    const zone = await loaded(make(1, "a"));
    const { rig, add } = zone;
    const more = async (changes: number) => {
      for (let left = changes; left > 0; left--) {
        rig.now += 50;
        await add(`n${zone.primary.current.serial}`);
      }
    };
    while ((rig.zone.stored?.unfolded?.length ?? 0) < 40) await more(1);
    expect(rig.zone.stored?.log.needed(rig.head.state.storedAt)).not.toEqual([]);
    return { ...zone, more };
  }

  test("is brought up to date when its store goes back, and says so meanwhile", async () => {
    const { rig, primary, more } = await busy();
    const [restore, lines, { serial }] = [rig.snapshot(), await rig.lines(), primary.current];
    await more(20);
    await primary.setUp(false);
    expect(restore()).toBe(true);
    await rig.reconcile();
    expect([rig.status.serial, await rig.lines(), rig.conditions]).toEqual([serial, lines, CUT_OFF]);
    expect(rig.events).toContain("Warning StoreWentBack");
    await primary.setUp(true);
    await more(1);
    expect([await rig.names(), rig.conditions]).toEqual([expect.arrayContaining([`n${serial + 20}`]), GREEN]);
  });

  test.each(["none", "head", "tail", "part"])(
    "comes back whole from a backup, history and all, with the primary down; late: %s",
    async (role) => {
      const { rig, primary, unowned } = await busy();
      const serials = async () => (await rig.history()).versions.map(({ serial }) => serial);
      const [lines, history] = [await rig.lines(), await serials()];
      await primary.setUp(false);
      rig.recreate();
      const late = unowned().filter(({ metadata }) => metadata.labels?.["zonesync.dev/role"] === role);
      for (const { metadata } of late) rig.configMaps.objects.delete(metadata.name);
      for (const objects of [[], [], late, [], []]) {
        for (const object of objects) await rig.configMaps.create(object);
        rig.now += GRACE_MS;
        await rig.reconcile();
        await rig.inspect();
      }
      expect([rig.status.serial, rig.conditions, unowned()]).toEqual([primary.current.serial, CUT_OFF, []]);
      expect(await rig.lines()).toEqual(lines);
      expect(await serials()).toEqual(history);
    },
  );

  test("is served as its head has it if a backup lacks a segment, and says so", async () => {
    const { rig, primary, unowned } = await busy();
    await primary.setUp(false);
    rig.recreate();
    for (const { metadata } of unowned())
      if (metadata.labels?.["zonesync.dev/role"] === "segment") rig.configMaps.objects.delete(metadata.name);
    await rig.reconcile();
    const serials = [rig.head, await rig.current()].map(({ version }) => serialOf(version.soa));
    expect([serials, rig.conditions]).toEqual([[rig.status.serial, rig.status.serial], CUT_OFF]);
    expect(rig.events).toContain("Warning StoreRepaired");
  });
});
