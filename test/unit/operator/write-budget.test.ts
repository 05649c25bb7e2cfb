import { expect, test } from "vitest";
import { WRITE_BUDGET, WriteBudget } from "../../../src/operator/storage/write-budget.ts";

/** Lets each zone try to write every few milliseconds, and gives the bytes that got through. */
function storm(zones: number, seconds: number, bytes: number, everyMs = 10) {
  let now = 0;
  const budget = new WriteBudget(() => now);
  let written = 0;
  for (; now < seconds * 1000; now += everyMs) {
    for (let zone = 0; zone < zones; zone++) {
      if (budget.waitFor(`busy-${zone}`) > 0) continue;
      budget.charge(`busy-${zone}`, bytes);
      written += bytes;
    }
  }
  const pass = (ms: number) => {
    now += ms;
  };
  return { budget, written, pass };
}

test("a busy zone gets its burst, and then its rate", () => {
  const { written } = storm(1, 60, 100_000);
  expect(Math.abs(written - WRITE_BUDGET.zoneBurstBytes - 60 * WRITE_BUDGET.zoneBytesPerSecond)).toBeLessThan(200_000);
});

test("small writes are bounded in number", () => {
  expect(storm(1, 60, 1, 1).written).toBe(2048 + 128 * 60);
});

test("many busy zones share one rate", () => {
  const { written } = storm(50, 30, 100_000);
  expect(written).toBeLessThan(WRITE_BUDGET.totalBurstBytes + 30 * WRITE_BUDGET.totalBytesPerSecond + 50 * 100_000);
});

test("a lone change never waits for other zones, and a zone that calms down is free again", () => {
  const { budget, pass } = storm(50, 5, 100_000);
  expect(budget.waitFor("quiet")).toBe(0);
  const wait = budget.waitFor("busy-0");
  expect(wait).toBeGreaterThan(0);
  pass(wait + 1);
  expect(budget.waitFor("busy-0")).toBe(0);
});
