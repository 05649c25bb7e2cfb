import { pino } from "pino";
import { afterEach, beforeEach, expect, onTestFinished, test, vi } from "vitest";
import type { ZoneStatus } from "../../../src/api/status.ts";
import type { ZoneEntry } from "../../../src/operator/cache/zones.ts";
import type { StatusInputs } from "../../../src/operator/status/build.ts";
import { FETCH_GRACE_MS, StatusWriter } from "../../../src/operator/status/writer.ts";
import { AnnouncedSerials } from "../../../src/operator/zone/announced.ts";

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

const pass = (ms: number) => vi.advanceTimersByTimeAsync(ms);

/** Zones that are in sync, named "0", "1" and so on, behind a watch that shows each write at once unless it `lags`. */
function setUp(count = 1) {
  const now = () => Date.now();
  const world = { offset: 0, isLoading: false, lags: false, written: [] as { name: string; status: ZoneStatus }[] };
  const announced = new AnnouncedSerials(now);
  const entries = new Map<string, ZoneEntry>();
  for (let index = 0; index < count; index++) {
    const name = `${index}`;
    entries.set(name, {
      name,
      uid: name,
      arrival: 1,
      object: { metadata: { name, resourceVersion: "0" } },
      parsed: { invalid: "" },
    });
  }
  const show = (name: string, resourceVersion: string, status?: ZoneStatus) => {
    const entry = entries.get(name) as ZoneEntry;
    entry.object = { metadata: { name, resourceVersion }, status };
    writer.zoneChanged(entry);
  };
  const setStatus = async (name: string, _uid: string, status: object) => {
    const version = `${world.written.push({ name, status })}`;
    if (!world.lags) show(name, version, status);
    return version;
  };
  const lastRefresh = { ok: true, reason: "UpToDate", message: "m" };
  const observations = { lastRefresh, lastSuccess: now(), handled: {}, primaries: new Map() };
  const inputsOf = (name: string) => {
    const zone = { entry: entries.get(name), generation: 1, observations, announced: announced.open };
    return { zone, replicas: [], notifies: {}, secondaries: [], catalog: {} } as unknown as StatusInputs;
  };
  const writer = new StatusWriter({
    zones: { all: () => entries.values(), get: (name) => entries.get(name), resource: { setStatus } },
    ...{ inputsOf, now, offset: () => world.offset, isLoading: () => world.isLoading },
    log: pino({ level: "silent" }),
  });
  const stop = new AbortController();
  onTestFinished(() => stop.abort());
  void writer.run(stop.signal);
  const touch = (ms = 200) => {
    for (const name of entries.keys()) writer.touch(name);
    return pass(ms);
  };
  const summaries = () => [...new Set(world.written.map(({ status }) => status.syncSummary))];
  return { world, writer, announced, show, touch, summaries };
}

test("a busy zone stays in sync, though a serial is always on its way", async () => {
  const { announced, touch, summaries } = setUp();
  for (let serial = 1; serial < 100; serial++) {
    announced.add(serial);
    announced.reached(serial - 1);
    await touch(500);
  }
  expect(summaries()).toEqual(["UpToDate"]);
});

test.each([1, 100])("a fetch that hangs shows after the grace, with %i serials announced meanwhile", async (count) => {
  const { announced, touch, summaries } = setUp();
  for (let serial = 1; serial <= count; serial++) {
    announced.add(serial);
    await touch((FETCH_GRACE_MS - 200) / count);
  }
  expect(summaries()).toEqual(["UpToDate"]);
  await pass(2500);
  expect(summaries()).toEqual(["UpToDate", "Checking"]);
});

test("a status that goes back is written again, and one that the watch is late with is not", async () => {
  const { world, writer, show, touch } = setUp();
  await touch();
  await touch();
  expect(world.written).toHaveLength(1);
  world.lags = true;
  show("0", "0");
  await pass(200);
  await touch();
  expect(world.written).toHaveLength(2);
  writer.zonesRelisted();
  await pass(200);
  expect(world.written).toHaveLength(3);
});

test("another operator that writes the same status is not raced", async () => {
  const { world, show, touch } = setUp();
  await touch();
  for (let write = 0; write < 50; write++) {
    show("0", `theirs-${write}`, { serial: 7 });
    await pass(2000);
  }
  expect(world.written).toHaveLength(4);
});

test("its times are written again when the date is set", async () => {
  const { world, touch } = setUp();
  await touch();
  for (const offset of [86_400_000, 0]) {
    world.offset = offset;
    await pass(6000);
  }
  const [first, ahead, back] = world.written.map(({ status }) => Date.parse(status.lastSuccess ?? ""));
  expect([ahead - first, back - first]).toEqual([86_400_000, 0]);
});

test("a status is put right even if the date was wrong only while it was written", async () => {
  const { world, touch } = setUp();
  world.offset = 86_400_000;
  await touch();
  world.offset = 0;
  await pass(6000);
  const [ahead, back] = world.written.map(({ status }) => Date.parse(status.lastSuccess ?? ""));
  expect(ahead - back).toBe(86_400_000);
});

test("while zones are loading, first statuses trickle, and that of a notified zone does not wait", async () => {
  const { world, writer, touch } = setUp(300);
  world.isLoading = true;
  await touch(2000);
  expect(world.written.length).toBeGreaterThan(50);
  expect(world.written.length).toBeLessThanOrEqual(60);
  writer.touch("299", "normal");
  await pass(150);
  expect(world.written.map(({ name }) => name)).toContain("299");
  world.isLoading = false;
  await pass(1000);
  expect(world.written).toHaveLength(300);
});
