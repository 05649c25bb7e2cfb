import fc from "fast-check";
import { expect, it } from "vitest";
import { expiryAfter, refreshDelay, retryDelay } from "../../../src/xfr/timers.ts";

const soa = { refresh: 3600, retry: 600, expire: 86_400 };
const bounds = { minRefresh: 2, maxRefresh: 7200, minRetry: 2, maxRetry: 3600 };

it("refreshes when the SOA says, up to a tenth sooner, and within the bounds", () => {
  expect([0, 0.5].map((luck) => refreshDelay(soa, soa.expire, bounds, luck))).toEqual([3_600_000, 3_420_000]);
  expect(refreshDelay({ ...soa, refresh: 0 }, soa.expire, bounds, 0.9)).toBe(2000);
  expect(refreshDelay({ ...soa, refresh: 2 ** 32 - 1 }, 2 ** 32, bounds, 0)).toBe(7_200_000);
});

it("checks a copy that expires soon when half its time is gone", () => {
  expect([100, 0, -5].map((left) => refreshDelay(soa, left, bounds, 0))).toEqual([50_000, 2000, 2000]);
});

it("doubles the retry up to the SOA's, or to a minute while there is no SOA", () => {
  const seconds = (timers?: typeof soa) => [1, 2, 3, 9, 10, 5000].map((n) => retryDelay(timers, n, bounds, 0) / 1000);
  expect([seconds(soa), seconds()]).toEqual([
    [2, 4, 8, 512, 600, 600],
    [2, 4, 8, 60, 60, 60],
  ]);
});

it("never speeds retries up, nor takes them out of bounds", () => {
  const [seconds, luck] = [fc.integer({ min: 1, max: 100_000 }), fc.nat(999).map((n) => n / 1000)];
  const property = fc.property(fc.nat(), seconds, seconds, fc.nat(2000), luck, (retry, minRetry, more, n, luck) => {
    const limits = { ...bounds, minRetry, maxRetry: minRetry + more };
    const [earlier, later] = [n + 1, n + 2].map((failures) => retryDelay({ ...soa, retry }, failures, limits, luck));
    expect(earlier).toBeGreaterThanOrEqual(minRetry * 1000);
    expect(later).toBeGreaterThanOrEqual(earlier);
    expect(later).toBeLessThanOrEqual(limits.maxRetry * 1000);
  });
  fc.assert(property, { seed: 1034 });
});

it.each([
  ["the SOA's expire", undefined, 0, 86_400_000],
  ["what a secondary's copy has left", 100, 0, 100_000],
  ["the time that we had, if that is later", 100, 500_000, 500_000],
  ["the SOA's expire at most", 999_999, 0, 86_400_000],
])("lets a confirmed zone live for %s", (_name, ednsExpire, before, expected) => {
  expect(expiryAfter(0, soa, ednsExpire, before)).toBe(expected);
});
