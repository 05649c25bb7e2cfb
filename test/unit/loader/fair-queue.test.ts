import { expect, test } from "vitest";
import { FairQueue } from "../../../src/loader/server/fair-queue.ts";

interface Load {
  client: string;
  zone: string;
  perSecond: number;
  costMs: number;
}

/** Runs steady loads for some seconds of a clock that only the jobs and the turns move. */
function simulate(loads: Load[], { seconds = 3, turnMs = 0.02 } = {}) {
  const outcomes = loads.map(() => ({ offered: 0, shed: 0, spentMs: 0, longestWaitMs: 0 }));
  let [now, longestSliceMs] = [0, 0];
  let next: (() => void) | undefined;
  const queue = new FairQueue<{ index: number; at: number }>({
    clientOf: ({ index }) => loads[index].client,
    zoneOf: ({ index }) => loads[index].zone,
    now: () => now,
    nextTurn: (call) => {
      next = call;
    },
    run({ index, at }) {
      outcomes[index].longestWaitMs = Math.max(outcomes[index].longestWaitMs, now - at);
      outcomes[index].spentMs += loads[index].costMs;
      now += loads[index].costMs;
      return 0;
    },
  });
  while (now < seconds * 1000) {
    const start = now;
    for (const [index, outcome] of outcomes.entries()) {
      for (; outcome.offered < (start * loads[index].perSecond) / 1000; outcome.offered++) {
        if (!queue.offer({ index, at: now })) outcome.shed++;
      }
    }
    now += turnMs;
    const call = next;
    next = undefined;
    call?.();
    longestSliceMs = Math.max(longestSliceMs, now - start - turnMs);
  }
  return { outcomes, longestSliceMs };
}

const load = (client: string, zone: string, perSecond: number, costMs = 0.02) => ({ client, zone, perSecond, costMs });

test("one zone may use nearly the whole thread", () => {
  const [busy] = simulate([load("dns", "a", 40_000)]).outcomes;
  expect(busy.shed).toBe(0);
  expect(busy.longestWaitMs).toBeLessThan(2);
});

test.for([
  ["dear queries", load("dns", "noisy", 3000, 1)],
  ["cheap queries", load("dns", "noisy", 200_000)],
  ["another client's queries for the same zone", load("pod", "busy", 3000, 1)],
] as const)("a flood of %s is shed, and a busy zone and a quiet one are not", ([, flood]) => {
  const { outcomes, longestSliceMs } = simulate([flood, load("dns", "busy", 15_000), load("dns", "quiet", 10)]);
  const [noisy, ...others] = outcomes;
  expect(noisy.shed).toBeGreaterThan(noisy.offered / 2);
  expect(noisy.spentMs).toBeGreaterThan(1500);
  expect(noisy.longestWaitMs).toBeLessThan(600);
  expect(others.map(({ shed }) => shed)).toEqual([0, 0]);
  expect(Math.max(...others.map(({ longestWaitMs }) => longestWaitMs))).toBeLessThan(10);
  expect(longestSliceMs).toBeLessThan(3);
});

test("a client gains nothing by flooding many zones, and leaves room for another", () => {
  const floods = Array.from({ length: 50 }, (_, index) => load("pod", `zone${index}`, 2000, 0.1));
  const [other, ...noisy] = simulate([load("dns", "zone0", 20_000), ...floods]).outcomes;
  expect(other.shed).toBe(0);
  expect(noisy.every(({ shed }) => shed > 0)).toBe(true);
});

test("jobs wait for the connections that are being accepted, but not for an endless stream of them", () => {
  const state = { now: 0, ranAt: [] as number[], next: () => {} };
  const queue = new FairQueue<string>({
    clientOf: String,
    zoneOf: String,
    now: () => state.now,
    nextTurn: (next) => Object.assign(state, { next }),
    run: () => 0 * state.ranAt.push(state.now),
  });
  const turn = (accepts: boolean, job?: string) => {
    if (accepts) queue.noteConnection();
    if (job) queue.offer(job);
    state.now++;
    state.next();
  };
  turn(true, "after two connections");
  for (const accepts of [true, false]) turn(accepts);
  turn(true, "in a stream");
  for (let count = 0; count < 10; count++) turn(true);
  expect(state.ranAt).toEqual([3, 8]);
});

test("queries keep their half of the thread while a zone loads", () => {
  expect(simulate([load("dns", "a", 20_000)], { turnMs: 2 }).outcomes[0].shed).toBe(0);
});
