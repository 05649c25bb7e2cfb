import { Semaphore } from "../async/semaphore.ts";
import { pause } from "../async/wait.ts";
import type { ApiError } from "./errors.ts";

/** Each request in flight has a connection of its own. More would only make the API server queue them. */
export const REQUESTS_PER_LANE = 16;

/**
 * The requests for one type of object in one namespace. They take turns among themselves alone, so the Lease never
 * waits behind ConfigMaps, nor cluster DNS behind the Zones' status.
 */
export class Lane {
  readonly #slots: Semaphore;
  #backOff: { until: number; cause: ApiError } | undefined;

  constructor(size = REQUESTS_PER_LANE) {
    this.#slots = new Semaphore(size);
  }

  /** Waits for a turn, and gives the function that ends it. */
  async enter(timeoutMs: number, signal: AbortSignal): Promise<() => void> {
    const leave = await this.#slots.acquire(timeoutMs, signal);
    if (leave) return leave;
    throw Object.assign(new Error("earlier requests took all of its time"), { code: "Timeout" });
  }

  /** The server's `Retry-After` holds for every request in the lane, not only for the one that it turned away. */
  backOff(ms: number, cause: ApiError): void {
    const until = performance.now() + ms;
    if (until > (this.#backOff?.until ?? 0)) this.#backOff = { until, cause };
  }

  /** Waits until the server takes requests again. If that is after `deadline`, it throws the server's refusal. */
  async untilOpen(deadline: number, signal: AbortSignal): Promise<void> {
    while (this.#backOff && this.#backOff.until > performance.now() && !signal.aborted) {
      if (this.#backOff.until > deadline) throw this.#backOff.cause;
      await pause(this.#backOff.until - performance.now(), signal);
    }
  }
}
