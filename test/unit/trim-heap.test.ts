import { expect, onTestFinished, test, vi } from "vitest";
import { trimHeapWhenIdle } from "../../src/cli/trim-heap.ts";

test("a heap is collected once after it has grown: at rest, seldom, and not if it is large", () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const state = { mib: 80, utilization: 0, collections: 0 };
  trimHeapWhenIdle({
    bytes: () => state.mib * 2 ** 20,
    utilization: () => state.utilization,
    collect: () => Object.assign(state, { mib: 45, collections: state.collections + 1 }),
  });
  const after = (seconds: number, change: Partial<typeof state>) => {
    Object.assign(state, change);
    vi.advanceTimersByTime(seconds * 1000);
    return state.collections;
  };
  expect(after(600, { utilization: 0.5 })).toBe(0);
  expect(after(10, { utilization: 0 })).toBe(1);
  expect(after(60, { mib: 80 })).toBe(1);
  expect(after(600, {})).toBe(2);
  expect(after(600, { mib: 400 })).toBe(2);
});
