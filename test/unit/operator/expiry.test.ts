import { describe, expect, test } from "vitest";
import { REQUEST } from "../../../src/api/zone.ts";
import { ReconcilerRig } from "../../support/reconciler.ts";
import type { Script } from "../../support/scripted-primary.ts";
import { scripted } from "../../support/secondary.ts";

const DAY_MS = 86_400_000;
/** Of a scripted primary's SOA. */
const EXPIRE_MS = 14 * DAY_MS;
const GREEN = "Ready=True/Stored Synced=True/UpToDate";

/** A primary whose own copy has `expire` seconds left, if it is a secondary. */
const at =
  (serial: number, expire?: number): Script =>
  (request) =>
    request.send(request.kind === "SOA" ? `S${serial}` : `S${serial}, @ NS ns, S${serial}`, { expire });
const refusing: Script = (request) => request.fail("REFUSED");

async function loaded(spec: object = {}, scripts = [at(1)]) {
  const primaries = await Promise.all(scripts.map((script) => scripted(script)));
  const rig = new ReconcilerRig({ primaries: primaries.map(({ address, port }) => ({ address, port })), ...spec });
  await rig.reconcile();
  const later = async (ms: number) => {
    rig.now += ms;
    return await rig.reconcile();
  };
  return { rig, primaries, later, secondsLeft: () => ((rig.zone.expiresAt ?? 0) - rig.now) / 1000 };
}

async function withdrawn() {
  const all = await loaded({ onExpire: "withdraw" });
  all.primaries[0].script = refusing;
  await all.later(EXPIRE_MS);
  return all;
}

describe("a zone that has expired", () => {
  test.each<[string, (rig: ReconcilerRig) => unknown]>([
    ["is suspended", (rig) => rig.edit({ suspend: true })],
    ["is suspended while no operator runs", (rig) => [rig.changeLeader(), rig.edit({ suspend: true }), rig.restart()]],
    [
      "is suspended after a bad edit",
      async (rig) => {
        const { primaries } = rig.entry.parsed.spec ?? {};
        rig.edit({ primaries: [] });
        await rig.reconcile();
        rig.edit({ primaries, suspend: true });
      },
    ],
    ["is suspended, and comes from a backup", (rig) => [rig.edit({ suspend: true }), rig.recreate()]],
    ["gets another setting", (rig) => rig.edit({ fallthrough: true }, { [REQUEST.reconcile]: "now" })],
  ])("stays withdrawn if it %s", async (_, change) => {
    const { rig } = await withdrawn();
    await change(rig);
    await rig.reconcile();
    expect(rig.conditions).toMatch(/^Ready=False.Expired .* Expired=True/);
    expect([rig.head.state.withdrawn, rig.status.syncSummary]).toEqual(["expired", "Expired"]);
  });

  test("is served stale once its spec asks for that", async () => {
    const { rig } = await withdrawn();
    rig.edit({ suspend: true, onExpire: "serve" });
    await rig.reconcile();
    expect([rig.conditions, rig.head.state.withdrawn]).toEqual([
      "Ready=True/ServingStale Synced=Unknown/Suspended Expired=True/Expired",
      undefined,
    ]);
  });

  test("gets one Event for that, whoever leads, and one when it is over", async () => {
    const { rig, primaries, later } = await withdrawn();
    await later(DAY_MS);
    rig.changeLeader();
    await later(DAY_MS);
    primaries[0].script = at(1);
    await later(DAY_MS);
    expect(rig.events.filter((event) => event !== "Warning Refused")).toEqual([
      "Normal Transferred",
      "Warning Expired",
      "Normal Renewed",
    ]);
    expect([rig.conditions, rig.status.syncSummary]).toEqual([GREEN, "UpToDate"]);
  });
});

test("a quiet zone from a backup is served, and its expire time starts once", async () => {
  const { rig, primaries, later } = await loaded({ onExpire: "withdraw" });
  await later(100 * DAY_MS);
  primaries[0].script = refusing;
  rig.recreate();
  await rig.reconcile();
  expect([rig.conditions, rig.head.state.withdrawn]).toEqual(["Ready=True/Stored Synced=False/Refused", undefined]);
  await later(EXPIRE_MS - 1000);
  rig.changeLeader();
  await later(1000);
  expect(rig.head.state.withdrawn).toBe("expired");
});

describe("EDNS EXPIRE", () => {
  test.each([
    { given: [100, 5000], left: 5000 },
    { given: [5000, 100], left: 5000 },
    { given: [100, undefined], left: EXPIRE_MS / 1000 },
    { given: [1, 2], left: 40 },
  ])("of $given after SOA queries leaves $left s", async ({ given, left }) => {
    const { primaries, later, secondsLeft } = await loaded({}, [at(1, 100), at(1, 100)]);
    for (const [index, expire] of given.entries()) primaries[index].script = at(1, expire);
    await later(60_000);
    expect(secondsLeft()).toBe(left);
  });

  test("after a transfer counts as it is given, even if the last version had longer", async () => {
    const { primaries, later, secondsLeft } = await loaded();
    primaries[0].script = at(2, 100);
    await later(DAY_MS);
    expect(secondsLeft()).toBe(100);
  });

  test("replaces the time that a zone from a backup was only given", async () => {
    const { rig, secondsLeft } = await loaded({}, [at(1, 100)]);
    rig.recreate();
    await rig.reconcile();
    expect(secondsLeft()).toBe(100);
  });
});

describe("when the date is set", () => {
  test("forward and back, the next refresh comes at its time, and status follows the date", async () => {
    const { rig, later } = await loaded();
    rig.offset = 2 * DAY_MS;
    await later(3_600_000);
    expect(Date.parse(rig.status.lastSuccess ?? "")).toBe(rig.now + 2 * DAY_MS);
    rig.offset = 0;
    expect(await later(0)).toBeLessThanOrEqual(3_600_000);
    expect(Date.parse(rig.status.nextRefresh ?? "") - rig.now).toBeLessThanOrEqual(3_600_000);
  });

  test("past the expire time, a zone whose refresh fails does not expire", async () => {
    const { rig, primaries, later } = await loaded({ onExpire: "withdraw" });
    primaries[0].script = refusing;
    rig.offset = 2 * EXPIRE_MS;
    await later(3_600_000);
    expect(rig.conditions).toBe("Ready=True/Stored Synced=False/Refused");
  });

  test("back between two leaders, the zone gets no more than its expire time", async () => {
    const { rig, primaries, secondsLeft } = await loaded();
    primaries[0].script = refusing;
    rig.changeLeader();
    rig.offset = -100 * DAY_MS;
    rig.restart();
    await rig.reconcile();
    expect([secondsLeft(), rig.zone.observations.lastSuccess]).toEqual([EXPIRE_MS / 1000, rig.now]);
  });
});
