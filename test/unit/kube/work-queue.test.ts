import { pino } from "pino";
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { WorkQueue } from "../../../src/kube/work-queue.ts";

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

const pass = (ms: number) => vi.advanceTimersByTimeAsync(ms);

/** Each run takes 10 ms, and is recorded as "key@start". */
function startQueue({ concurrency = 2, failures = 0 } = {}) {
  const runs: string[] = [];
  const began = Date.now();
  const controller = new AbortController();
  const handler = async (key: string) => {
    const number = runs.push(`${key}@${Date.now() - began}`);
    await new Promise((resolve) => setTimeout(resolve, 10));
    if (number <= failures) throw new Error("failed");
  };
  const queue = new WorkQueue(handler, { concurrency, log: pino({ level: "silent" }), firstRetryMs: 1000 });
  return { queue, runs, controller, done: queue.run(controller.signal) };
}

test("keys start at once, in order, up to the concurrency", async () => {
  const { queue, runs } = startQueue();
  for (const key of ["a", "b", "a", "c"]) queue.add(key);
  await pass(100);
  expect(runs).toEqual(["a@0", "b@0", "c@10"]);
});

test("adds during a run give one more run after it, and hold up no other key", async () => {
  const { queue, runs } = startQueue();
  queue.add("a");
  await pass(5);
  for (const key of ["a", "a", "b", "a"]) queue.add(key);
  await pass(100);
  expect(runs).toEqual(["a@0", "b@5", "a@10"]);
});

test("a key that is always added again does not starve another", async () => {
  const { queue, runs } = startQueue({ concurrency: 1 });
  for (const key of ["a", "b"]) queue.add(key);
  await pass(5);
  queue.add("a");
  await pass(100);
  expect(runs).toEqual(["a@0", "b@10", "a@20"]);
});

test("the earliest timer stands, and a run clears it", async () => {
  const { queue, runs } = startQueue();
  for (const ms of [300, 100, 200]) queue.addAfter("a", ms);
  queue.addAfter("b", 50);
  queue.add("b");
  await pass(1000);
  expect(runs).toEqual(["b@0", "a@100"]);
});

test("a delay may be longer than one timer holds", async () => {
  const { queue, runs } = startQueue();
  queue.addAfter("a", 2 ** 33);
  await pass(2 ** 34);
  expect(runs).toEqual([`a@${2 ** 33}`]);
});

test("a failing key is retried ever more slowly, until it succeeds", async () => {
  const { queue, runs } = startQueue({ failures: 4 });
  queue.add("a");
  await pass(3000);
  expect(runs.length).toBeOneOf([2, 3]);
  await pass(600_000);
  expect(runs).toHaveLength(5);
});

test("on abort it finishes what is running, starts nothing, and leaves no timer", async () => {
  const { queue, runs, controller, done } = startQueue({ concurrency: 1, failures: 1 });
  const ended = vi.fn();
  void done.then(ended);
  for (const key of ["a", "b"]) queue.add(key);
  queue.addAfter("c", 5000);
  await pass(5);
  controller.abort();
  await pass(1);
  expect(ended).not.toHaveBeenCalled();
  await pass(10);
  expect(ended).toHaveBeenCalled();
  expect(runs).toEqual(["a@0"]);
  expect(vi.getTimerCount()).toBe(0);
});

test("urgent and normal keys wait for no background work, and a waiting key can rise", async () => {
  const { queue, runs } = startQueue({ concurrency: 1 });
  for (const key of ["a", "b", "c"]) queue.add(key, "background");
  await pass(5);
  queue.add("c", "urgent");
  queue.add("c", "background");
  queue.add("d");
  await pass(100);
  expect(runs).toEqual(["a@0", "c@5", "d@5", "b@10"]);
});

test("a group that hangs takes only its share, and the others take turns", async () => {
  const started: string[] = [];
  const handler = (key: string) => {
    started.push(key);
    return new Promise<void>((resolve) => key.startsWith("s") || setTimeout(resolve, 10));
  };
  const groups = { of: (key: string) => key[0], concurrency: 2 };
  const queue = new WorkQueue(handler, { concurrency: 3, groups, log: pino({ level: "silent" }) });
  void queue.run(new AbortController().signal);
  for (const key of ["s1", "s2", "s3"]) queue.add(key);
  await pass(1);
  for (const key of ["a1", "a2", "a3", "b1"]) queue.add(key);
  await pass(100);
  expect(started).toEqual(["s1", "s2", "a1", "b1", "a2", "a3"]);
});

test("handlers that wait for nothing leave the event loop its turns", async () => {
  vi.useRealTimers();
  let [done, doneAtTimer] = [0, 0];
  const handler = async () => {
    for (const until = performance.now() + 1; performance.now() < until; );
    done++;
  };
  const queue = new WorkQueue(handler, { concurrency: 2, log: pino({ level: "silent" }) });
  void queue.run(new AbortController().signal);
  for (let key = 0; key < 200; key++) queue.add(`${key}`);
  setTimeout(() => {
    doneAtTimer = done;
  });
  await expect.poll(() => done, { timeout: 30_000 }).toBe(200);
  expect(doneAtTimer).toBeLessThan(50);
});
