import { expect, test } from "vitest";
import { NOTIFY_RATE, RefreshSchedule } from "../../../src/operator/zone/schedule.ts";

const SOA = { refresh: 3600, retry: 20, expire: 86_400, minimum: 300 };
const TIMERS = { minRefreshSeconds: 2, maxRefreshSeconds: 86_400, minRetrySeconds: 2, maxRetrySeconds: 3600 };

function setUp(jitter = 0) {
  const clock = { now: 1_000_000 };
  const schedule = new RefreshSchedule(
    () => clock.now,
    () => jitter,
  );
  const succeed = (secondsLeft = SOA.expire) => {
    schedule.started();
    schedule.succeeded(SOA, clock.now + secondsLeft * 1000, TIMERS);
    return schedule.waitMs();
  };
  const fail = (isTransient = false) => {
    schedule.started();
    schedule.failed(SOA, TIMERS, { isTransient });
    return schedule.waitMs();
  };
  return { clock, schedule, succeed, fail };
}

test("the first refresh is due at once, and the next after the SOA's refresh", () => {
  const { clock, schedule, succeed } = setUp();
  expect([schedule.waitMs(), schedule.dueAt]).toEqual([0, undefined]);
  expect([succeed(), schedule.dueAt]).toEqual([3_600_000, clock.now + 3_600_000]);
  clock.now += 3_599_999;
  expect(schedule.waitMs()).toBe(1);
  clock.now += 5000;
  expect(schedule.waitMs()).toBe(0);
});

test("jitter only shortens the wait, and a copy that expires soon is refreshed at half its time", () => {
  expect(setUp(0.5).succeed()).toBe(3_420_000);
  expect(setUp().succeed(100)).toBe(50_000);
});

test("retries double up to the SOA's retry, and start again after a success or a reset", () => {
  const { schedule, succeed, fail } = setUp();
  expect(Array.from({ length: 6 }, () => fail())).toEqual([2000, 4000, 8000, 16_000, 20_000, 20_000]);
  succeed();
  expect([fail(), fail()]).toEqual([2000, 4000]);
  schedule.reset();
  expect([schedule.waitMs(), fail()]).toEqual([0, 2000]);
});

test("a failure that is not the primary's is retried within five seconds, until it has lasted", () => {
  const { fail } = setUp();
  expect(Array.from({ length: 7 }, () => fail(true))).toEqual([200, 400, 800, 1600, 3200, 5000, 5000]);
  const later = Array.from({ length: 15 }, () => fail(true));
  expect(later.slice(4, 7)).toEqual([5000, 8000, 16_000]);
  expect(later.at(-1)).toBe(fail(false));
});

test("NOTIFYs share one refresh, and one that comes during it gets the next", () => {
  const { clock, schedule, succeed } = setUp();
  succeed();
  const firstAt = clock.now;
  schedule.notified(["a"]);
  clock.now += 10;
  schedule.notified(["b"]);
  expect(schedule.waitMs()).toBe(0);
  expect(schedule.started()).toEqual({ at: firstAt, primaries: new Set(["a", "b"]) });

  schedule.notified([]);
  schedule.succeeded(SOA, clock.now + SOA.expire * 1000, TIMERS);
  expect(schedule.waitMs()).toBe(0);
  expect(schedule.started()).toEqual({ at: clock.now, primaries: new Set() });
  expect(schedule.waitMs()).toBe(3_600_000);
});

test("a flood of NOTIFYs is held to its rate, and loses none", () => {
  const { clock, schedule, succeed } = setUp();
  succeed();
  let refreshes = 0;
  for (schedule.notified([]); schedule.waitMs() === 0; schedule.notified([])) {
    succeed();
    refreshes++;
  }
  expect([refreshes, schedule.waitMs()]).toEqual([NOTIFY_RATE.burst, 1000 / NOTIFY_RATE.perSecond]);
  clock.now += schedule.waitMs();
  expect(schedule.waitMs()).toBe(0);
  expect(schedule.started()).toBeDefined();
});
