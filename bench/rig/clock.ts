import { setTimeout as sleep } from "node:timers/promises";

/** Making up for a longer stall of our own would be a burst that overflows the server's socket. */
const CATCH_UP_MS = 20;

/** Wall-clock milliseconds with a fraction, as in the `at` field of zonesync's debug log. */
export function now(): number {
  return performance.timeOrigin + performance.now();
}

/** Calls `step` at a steady rate, whatever becomes of each call, until `isDone`. */
export async function atRate(perSecond: number, isDone: () => boolean, step: () => unknown): Promise<void> {
  for (let due = now(); !isDone(); due = Math.max(due + 1000 / perSecond, now() - CATCH_UP_MS)) {
    const wait = due - now();
    if (wait > 0) await sleep(wait);
    await step();
  }
}
