import { setTimeout as sleep } from "node:timers/promises";

/** Wall-clock milliseconds with a fraction, as in the `at` field of zonesync's debug log. */
export function now(): number {
  return performance.timeOrigin + performance.now();
}

/** Calls `step` at a steady rate, whatever becomes of each call, until `isDone`. */
export async function atRate(perSecond: number, isDone: () => boolean, step: () => unknown): Promise<void> {
  const start = now();
  for (let count = 0; !isDone(); count++) {
    const wait = start + (count * 1000) / perSecond - now();
    if (wait > 0) await sleep(wait);
    await step();
  }
}
