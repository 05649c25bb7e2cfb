import type { Logger } from "pino";
import { backoff } from "../async/backoff.ts";
import { onAbort } from "../async/wait.ts";
import { ApiError } from "./errors.ts";
import { FairQueue, type Turn } from "./fair-queue.ts";

/** Most pressing first. Each has the whole `concurrency` to itself, so none waits behind another, and none starves. */
const PRIORITIES = ["urgent", "normal", "background"] as const;
export type Priority = (typeof PRIORITIES)[number];

export interface WorkQueueOptions {
  concurrency: number;
  /** Keys that can be slow together. One group takes no more than its share of the `concurrency`. */
  groups?: { of(key: string): string; concurrency: number };
  log: Logger;
  firstRetryMs?: number;
  maxRetryMs?: number;
}

/** `waitedMs` is how long the key stood in the queue. */
type Handler = (key: string, turn: { priority: Priority; waitedMs: number }) => Promise<void>;

/** Node runs a longer timer at once. */
const LONGEST_TIMER_MS = 2 ** 31 - 1;
const SLICE_MS = 10;

function higher(left: Priority, right: Priority = left): Priority {
  return PRIORITIES.indexOf(left) <= PRIORITIES.indexOf(right) ? left : right;
}

/** Runs a handler for keys, first come first served, and never twice at once for one key. */
export class WorkQueue {
  readonly #handler: Handler;
  readonly #options: WorkQueueOptions;
  readonly #queues: Record<Priority, FairQueue>;
  /** A key that is running joins its queue only once that run has ended. */
  readonly #waiting = new Map<string, Priority>();
  readonly #running = new Map<string, Promise<void>>();
  readonly #timers = new Map<string, { dueAt: number; priority: Priority; timer: NodeJS.Timeout }>();
  readonly #failures = new Map<string, number>();
  #sliceStart: number | undefined;
  /** That of the latest `run`. */
  #signal: AbortSignal | undefined;

  constructor(handler: Handler, options: WorkQueueOptions) {
    this.#handler = handler;
    this.#options = options;
    const { concurrency, groups } = options;
    const queue = (): FairQueue => new FairQueue({ concurrency, perGroup: groups?.concurrency ?? concurrency });
    this.#queues = { urgent: queue(), normal: queue(), background: queue() };
  }

  /** A key that is waiting keeps its place, unless its priority rises. */
  add(key: string, priority: Priority = "normal"): void {
    const before = this.#waiting.get(key);
    if (before && higher(before, priority) === before) return;
    if (before) this.#queues[before].delete(key);
    this.#waiting.set(key, priority);
    if (!this.#running.has(key)) this.#enqueue(key);
    // Not from within the caller, which may be half way through changing what the handler reads.
    queueMicrotask(() => this.#dispatch());
  }

  /** A key has one timer, with the earliest time and highest priority asked for. The start of any run clears it. */
  addAfter(key: string, ms: number, priority: Priority = "normal"): void {
    if (this.#signal?.aborted) return;
    const dueAt = performance.now() + ms;
    const existing = this.#timers.get(key);
    if (existing) existing.priority = higher(priority, existing.priority);
    if (existing && existing.dueAt <= dueAt) return;
    this.#clearTimer(key);
    const fire = (): void => {
      this.#timers.delete(key);
      if (ms > LONGEST_TIMER_MS) this.addAfter(key, ms - LONGEST_TIMER_MS, timed.priority);
      else this.add(key, timed.priority);
    };
    const timer = setTimeout(fire, Math.max(0, Math.min(ms, LONGEST_TIMER_MS)));
    const timed = { dueAt, priority: existing?.priority ?? priority, timer };
    this.#timers.set(key, timed);
  }

  /** Works until the signal aborts. Then it starts nothing more, and resolves when the running handlers have ended. */
  async run(signal: AbortSignal): Promise<void> {
    this.#signal = signal;
    this.#dispatch();
    await new Promise<void>((resolve) => onAbort(signal, resolve));
    for (const key of this.#timers.keys()) this.#clearTimer(key);
    await Promise.all(this.#running.values());
  }

  #enqueue(key: string): void {
    const priority = this.#waiting.get(key);
    if (priority) this.#queues[priority].add(key, this.#options.groups?.of(key) ?? "");
  }

  #dispatch(): void {
    for (const priority of PRIORITIES) {
      if (priority !== "urgent" && this.#isSliceOver()) return;
      while (this.#signal && !this.#signal.aborted) {
        const turn = this.#queues[priority].next();
        if (!turn) break;
        this.#start(turn, priority);
      }
    }
  }

  /** Handlers that wait for nothing would follow one another until the queue is empty, with the Lease unrenewed. */
  #isSliceOver(): boolean {
    if (this.#sliceStart !== undefined) return performance.now() - this.#sliceStart > SLICE_MS;
    if (this.#waiting.size === 0) return false;
    this.#sliceStart = performance.now();
    setImmediate(() => {
      const wasOver = this.#isSliceOver();
      this.#sliceStart = undefined;
      if (wasOver) this.#dispatch();
    });
    return false;
  }

  #start({ key, waitedMs, end }: Turn, priority: Priority): void {
    this.#waiting.delete(key);
    this.#clearTimer(key);
    // The handler starts once the key counts as running, since it may add that key again.
    const work = Promise.resolve()
      .then(() => this.#handle(key, priority, waitedMs))
      .finally(() => {
        this.#running.delete(key);
        end();
        this.#enqueue(key);
        this.#dispatch();
      });
    this.#running.set(key, work);
  }

  async #handle(key: string, priority: Priority, waitedMs: number): Promise<void> {
    try {
      await this.#handler(key, { priority, waitedMs });
      this.#failures.delete(key);
    } catch (err) {
      const { log, firstRetryMs = 200, maxRetryMs = 30_000 } = this.#options;
      if (this.#signal?.aborted) return log.debug({ err, key }, "work was cut short by shutdown");
      const failures = (this.#failures.get(key) ?? 0) + 1;
      const retryMs = Math.round(backoff(failures, firstRetryMs, maxRetryMs));
      // An API server that is away is routine, and a stack would say nothing more about it.
      if (err instanceof ApiError) log.warn({ key, retryMs }, `work will be retried: ${err.message}`);
      else log.error({ err, key, retryMs }, "work failed and will be retried");
      this.#failures.set(key, failures);
      this.addAfter(key, retryMs, priority);
    }
  }

  #clearTimer(key: string): void {
    clearTimeout(this.#timers.get(key)?.timer);
    this.#timers.delete(key);
  }
}
