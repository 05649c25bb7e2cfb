import { setMaxListeners } from "node:events";

/** Calls `listener` when the signal aborts, or at once if it has. The result takes the listener off again. */
export function onAbort(signal: AbortSignal | undefined, listener: () => void): () => void {
  if (!signal) return () => {};
  // One shutdown signal rightly has a listener for every request in flight.
  setMaxListeners(0, signal);
  if (signal.aborted) listener();
  else signal.addEventListener("abort", listener, { once: true });
  return () => signal.removeEventListener("abort", listener);
}

/** Waits for the time to pass or the signal to abort. It never rejects. */
export function pause(ms: number, signal: AbortSignal): Promise<void> {
  let tidy = (): void => {};
  return new Promise<void>((resolve) => {
    const timer = setTimeout(resolve, ms);
    const unlisten = onAbort(signal, resolve);
    tidy = () => {
      clearTimeout(timer);
      unlisten();
    };
  }).then(() => tidy());
}

/** Stops waiting for work that cannot itself be cancelled. */
export function unlessAborted<T>(work: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const unlisten = onAbort(signal, () => reject(signal.reason));
    work.then(resolve, reject).finally(unlisten);
  });
}

/** A delay that doubles with each failure. Its second half is random, so that replicas do not retry in step. */
export function backoff(failures: number, firstMs: number, maxMs: number): number {
  return Math.min(firstMs * 2 ** (failures - 1), maxMs) * (0.5 + Math.random() / 2);
}

/**
 * A signal that aborts with any of its parents, or when its time is up. It is not built on `AbortSignal.any`, which
 * in Node 20 leaves something behind on a long-lived parent for every use.
 */
export class Deadline {
  readonly #controller = new AbortController();
  readonly #unlisten: (() => void)[];
  readonly signal: AbortSignal = this.#controller.signal;
  #timer: NodeJS.Timeout | undefined;

  constructor(ms: number, ...parents: (AbortSignal | undefined)[]) {
    this.#unlisten = parents.map((parent) => onAbort(parent, () => this.#controller.abort(parent?.reason)));
    this.reset(ms);
  }

  reset(ms: number): void {
    clearTimeout(this.#timer);
    if (this.signal.aborted) return;
    this.#timer = setTimeout(() => {
      this.#controller.abort(Object.assign(new Error(`nothing came for ${Math.round(ms)} ms`), { code: "Timeout" }));
    }, ms);
  }

  abort(): void {
    this.#controller.abort();
  }

  /** Must be called once the work is over. */
  dispose(): void {
    clearTimeout(this.#timer);
    for (const unlisten of this.#unlisten) unlisten();
  }
}
