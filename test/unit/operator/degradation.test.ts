import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { Degradation, LAG_MS } from "../../../src/operator/rollout/degradation.ts";
import type { ReplicaView } from "../../../src/operator/rollout/replicas.ts";
import { entryWith } from "../../support/zone-entry.ts";

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

const at = (serial?: number, more: Partial<ReplicaView> = {}) => ({ name: "dns", ready: true, serial, ...more });

function setUp() {
  const entry = entryWith();
  const events: string[] = [];
  let review = (): void => {};
  const degradation = new Degradation({
    events: { record: (_, __, reason) => void events.push(reason) },
    now: () => Date.now(),
    onChange: () => review(),
    signal: new AbortController().signal,
  });
  /** Gives the reason after things have stood so for a time. */
  const after = async (ms: number, stored: number, replicas: ReplicaView[], unheard: string[] = []) => {
    review = () => degradation.review(entry, stored, replicas, unheard);
    review();
    await vi.advanceTimersByTimeAsync(ms);
    return degradation.of(entry)?.reason;
  };
  return { after, events };
}

test("a replica that cannot load shows at once, ready or not, with one Event", async () => {
  const { after, events } = setUp();
  expect(await after(0, 2, [at(1, { message: "too large" })])).toBe("LoadFailed");
  expect(await after(LAG_MS, 3, [at(undefined, { ready: false, message: "too large" })])).toBe("LoadFailed");
  expect([await after(0, 3, [at(3)]), events]).toEqual([undefined, ["LoadFailed"]]);
});

test("a replica that is always one version behind a busy zone is fine, and one that stands still is not", async () => {
  const { after, events } = setUp();
  for (let serial = 1; serial < 100; serial++) expect(await after(1000, serial + 1, [at(serial)])).toBeUndefined();
  expect(await after(LAG_MS - 1001, 101, [at(99)])).toBeUndefined();
  expect(await after(1, 102, [at(99)])).toBe("ReplicaLagging");
  expect([await after(0, 102, [at(102)]), events]).toEqual([undefined, ["ReplicaLagging"]]);
});

test("a ready replica that stays silent shows, and a slow first load or a pod that is starting does not", async () => {
  const { after } = setUp();
  expect(await after(2 * LAG_MS, 1, [at()])).toBeUndefined();
  expect(await after(2 * LAG_MS, 1, [at(1), at(undefined, { name: "new", ready: false })])).toBeUndefined();
  expect(await after(LAG_MS, 1, [at(1)], ["new"])).toBe("ReplicaSilent");
});
