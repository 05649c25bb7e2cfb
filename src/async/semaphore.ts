import { onAbort } from "./wait.ts";

/** A bound on how many things run at once. Waiters take their turns in order. */
export class Semaphore {
  readonly #waiting = new Set<() => void>();
  #taken = 0;

  constructor(readonly size: number) {}

  get isIdle(): boolean {
    return this.#taken === 0;
  }

  /** Waits for a slot, and gives the function that frees it; or undefined, if none came free within `timeoutMs`. */
  acquire(timeoutMs: number, signal: AbortSignal): Promise<(() => void) | undefined> {
    return new Promise((resolve, reject) => {
      signal.throwIfAborted();
      if (this.#taken < this.size) return resolve(this.#take());
      const leave = (): void => {
        this.#waiting.delete(turn);
        clearTimeout(timer);
        unlisten();
      };
      const turn = (): void => {
        leave();
        resolve(this.#take());
      };
      const abort = (): void => {
        leave();
        reject(signal.reason);
      };
      const timer = setTimeout(() => {
        leave();
        resolve(undefined);
      }, timeoutMs);
      const unlisten = onAbort(signal, abort);
      this.#waiting.add(turn);
    });
  }

  #take(): () => void {
    this.#taken++;
    return () => {
      this.#taken--;
      const [next] = this.#waiting;
      next?.();
    };
  }
}
