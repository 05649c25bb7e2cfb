import { describe, expect, test } from "vitest";
import { REQUEST } from "../../../src/api/zone.ts";
import { ApiError } from "../../../src/kube/errors.ts";
import { WRITE_BUDGET } from "../../../src/operator/storage/write-budget.ts";
import { decodeHead } from "../../../src/store/head.ts";
import { GRACE_MS, ReconcilerRig } from "../../support/reconciler.ts";
import { atSerial, type Script } from "../../support/scripted-primary.ts";
import { asked, scripted } from "../../support/secondary.ts";

const HEAD = "zone-example";
const GREEN = "Ready=True/Stored Synced=True/UpToDate";
/** The SOA of a scripted primary, in milliseconds. */
const SOA = { refresh: 3_600_000, expire: 1_209_600_000 };

const at = (serial: number, records = "@ NS ns"): Script => atSerial(serial, `S${serial}, ${records}, S${serial}`);
const refusing: Script = (request) => request.fail("REFUSED");

async function setUp(spec: object = {}, script = at(1)) {
  const primary = await scripted(script);
  const rig = new ReconcilerRig({ primaries: [{ address: primary.address, port: primary.port }], ...spec });
  const withdrawn = () => decodeHead(rig.configMaps.objects.get(HEAD) ?? { metadata: { name: HEAD } }).state.withdrawn;
  return { primary, rig, withdrawn };
}

/** With serial 1 stored, and its requests and Events forgotten. */
async function loaded(spec?: object, script?: Script) {
  const all = await setUp(spec, script);
  await all.rig.reconcile();
  all.primary.requests.length = 0;
  all.rig.events.length = 0;
  return all;
}

describe("refreshing", () => {
  test("a new Zone is transferred, and its primary is left alone until the SOA's refresh", async () => {
    const { primary, rig } = await setUp();
    const waitMs = (await rig.reconcile()) ?? 0;
    expect([rig.conditions, rig.events]).toEqual([GREEN, ["Normal Transferred"]]);
    expect(rig.status).toMatchObject({ serial: 1, records: 2, lastTransfer: { kind: "AXFR", recordsAdded: 1 } });
    expect(waitMs).toBeGreaterThan(0.89 * SOA.refresh);
    expect(waitMs).toBeLessThanOrEqual(SOA.refresh);

    rig.now += waitMs - 1000;
    await rig.reconcile();
    expect(asked(primary)).toEqual(["SOA", "AXFR"]);
    rig.now += 1001;
    await rig.reconcile();
    expect(asked(primary)).toEqual(["SOA", "AXFR", "SOA"]);
    expect(rig.zone.observations.lastSuccess).toBe(rig.now);
  });

  test("a NOTIFY starts a refresh, unless it names our serial and nothing has failed", async () => {
    const { primary, rig } = await loaded();
    expect(rig.zone.notified(1, [])).toBe(false);
    primary.script = refusing;
    expect(rig.zone.notified(2, [])).toBe(true);
    await rig.reconcile();
    expect(rig.conditions).toBe("Ready=True/Stored Synced=False/Refused");

    primary.script = at(2);
    expect(rig.zone.notified(1, [])).toBe(true);
    await rig.reconcile();
    expect([rig.status.serial, rig.conditions]).toEqual([2, GREEN]);
  });

  test("a NOTIFY during a refresh gets one of its own", async () => {
    const { primary, rig } = await setUp();
    primary.script = (request) => {
      if (request.kind === "AXFR") rig.zone.notified(2, []);
      at(1)(request);
    };
    expect(await rig.reconcile()).toBe(0);
  });

  test("an edit cuts a refresh short, and leaves no failure behind", async () => {
    const { primary, rig } = await setUp({}, () => rig.edit({ fallthrough: true }));
    expect(await rig.reconcile()).toBeUndefined();
    expect(rig.events).toEqual([]);
    primary.script = at(1);
    await rig.reconcile();
    expect([rig.conditions, rig.status.observedGeneration]).toEqual([GREEN, 2]);
  });

  test("a zone that keeps changing waits for the write budget", async () => {
    const { primary, rig } = await loaded({ historyLimit: 0 });
    rig.budget.charge(rig.entry.uid, WRITE_BUDGET.zoneBurstBytes);
    let nextAt: number | undefined;
    for (const serial of [2, 3]) {
      primary.script = at(serial);
      rig.zone.notified(serial, []);
      nextAt = await rig.zone.reconcile(new AbortController().signal);
    }
    expect([rig.status.serial, nextAt]).toEqual([2, rig.now + 1000 / 128]);
    rig.now += 8;
    await rig.reconcile();
    expect(rig.status.serial).toBe(3);
  });

  test("a suspended Zone asks nothing, and waits for nothing", async () => {
    const { primary, rig } = await loaded();
    rig.edit({ suspend: true });
    rig.zone.notified(2, []);
    expect([await rig.reconcile(), asked(primary)]).toEqual([Number.POSITIVE_INFINITY, []]);
  });

  test("a new leader goes on from the head and the status, with no transfer", async () => {
    const { primary, rig } = await loaded();
    const { lastTransfer } = rig.status;
    rig.changeLeader();
    await rig.reconcile();
    expect([asked(primary), rig.conditions, rig.status.lastTransfer]).toEqual([["SOA"], GREEN, lastTransfer]);
  });
});

describe("failures", () => {
  test("a zone expires only while refreshes fail, is withdrawn if it asks for that, and comes back", async () => {
    const { primary, rig, withdrawn } = await loaded({ onExpire: "withdraw" });
    primary.script = refusing;
    rig.now += SOA.expire - 500;
    expect([await rig.reconcile(), withdrawn()]).toEqual([500, undefined]);
    rig.now += 500;
    await rig.reconcile();
    expect([rig.conditions, withdrawn()]).toEqual([
      "Ready=False/Expired Synced=False/Refused Expired=True/Expired",
      "expired",
    ]);

    primary.script = at(1);
    rig.now += 2000;
    await rig.reconcile();
    expect([rig.conditions, withdrawn()]).toEqual([GREEN, undefined]);
    rig.now += 2 * SOA.expire;
    expect(rig.zone.isExpired).toBe(false);
  });

  test.each<[string, Error, string, number]>([
    ["an outage of the API server", new ApiError("no answer", 0, "Timeout"), "StoreFailed", 200],
    ["a quota", new ApiError("exceeded quota", 403, "Forbidden"), "StoreFailed", 2000],
    ["a bug", new TypeError("hunter2 is not a function"), "InternalError", 2000],
  ])("%s keeps the old version, and has its own reason and retry", async (_, fault, reason, retryMs) => {
    const { primary, rig } = await loaded({ historyLimit: 0 });
    primary.script = at(2);
    rig.configMaps.fault = fault;
    rig.zone.notified(2, []);
    expect(await rig.reconcile()).toBe(retryMs);
    expect([rig.conditions, rig.events]).toEqual([`Ready=True/Stored Synced=False/${reason}`, [`Warning ${reason}`]]);
    expect(rig.status).toMatchObject({ serial: 1, primaries: [{ serial: 2 }] });
    expect(JSON.stringify(rig.status)).not.toContain("hunter2");
  });

  test("a missing Secret is reported with no request to a primary", async () => {
    const { primary, rig } = await setUp({ tsig: { secretName: "key" } });
    await rig.reconcile();
    expect([rig.conditions, asked(primary)]).toEqual([expect.stringContaining("Stalled=True/SecretMissing"), []]);
  });

  test("a version that shrinks too much is held, until a full transfer is forced", async () => {
    const { primary, rig } = await loaded({ maxShrinkPercent: 20 }, at(1, "@ NS ns, a A 10.0.0.1, b A 10.0.0.2"));
    primary.script = at(2);
    rig.zone.notified(2, []);
    await rig.reconcile();
    expect([rig.status.serial, rig.events]).toEqual([1, ["Warning ShrinkGuard"]]);
    rig.edit({}, { [REQUEST.retransfer]: "once" });
    await rig.reconcile();
    const lastTransfer = { fallbackReason: "a full transfer was forced", recordsRemoved: 2 };
    expect(rig.status).toMatchObject({ serial: 2, lastHandledRetransfer: "once", lastTransfer });
  });
});

describe("admission and storage", () => {
  test("a duplicate stalls with one Event, and loads once the owner has gone", async () => {
    const { primary, rig } = await setUp();
    rig.duplicates.unshift({ ...rig.entry, name: "older", uid: "other" });
    expect([await rig.reconcile(), await rig.reconcile()]).toEqual([60_000, 60_000]);
    expect([rig.events, asked(primary)]).toEqual([["Warning DuplicateOrigin"], []]);
    rig.duplicates.shift();
    await rig.reconcile();
    expect(rig.conditions).toBe(GREEN);
  });

  test("a stored zone that would harm cluster DNS is withdrawn", async () => {
    const { rig, withdrawn } = await loaded();
    rig.objection = "it would take over the cluster domain";
    await rig.reconcile();
    expect([rig.zone.stall?.reason, withdrawn()]).toEqual(["ClusterNameProtected", "refused"]);
  });

  test("a deleted head is written again with no transfer, even under an invalid spec", async () => {
    const { primary, rig } = await loaded();
    rig.edit({ primaries: [] });
    rig.configMaps.objects.delete(HEAD);
    await rig.reconcile();
    expect(rig.events).toEqual(["Warning StoreRepaired", "Warning InvalidSpec"]);
    expect([rig.configMaps.objects.has(HEAD), asked(primary)]).toEqual([true, []]);
  });

  test("a ConfigMap that the head does not name goes after the grace", async () => {
    const { rig } = await loaded();
    await rig.configMaps.create({ metadata: { name: "part-left-by-a-crash" } });
    expect([await rig.reconcile(), rig.configMaps.objects.size]).toEqual([GRACE_MS, 2]);
    rig.now += GRACE_MS;
    await rig.reconcile();
    expect([...rig.configMaps.objects.keys()]).toEqual([HEAD]);
  });
});
