import type { Clock } from "./clock.ts";
import { Recent } from "./recent.ts";
import type { StepResult } from "./reply.ts";

/** By this time a forwarder may have given up on its first try. Its next one must not start from nothing. */
const SLOW_MS = 500;
const KEEP_MS = 2500;
/** A failure that took longer than that may be a circle. It must outlast the copies that other replicas still send. */
const KEEP_TIMEOUT_MS = 5000;
/** A reply can take megabytes once it is unpacked, so few large ones are kept. */
const MAX_KEPT = { small: 2000, large: 4 };
const SMALL_BYTES = 8 * 1024;
/** The objects that hold one record. */
const RECORD_BYTES = 256;

function isSmall(result: StepResult): boolean {
  if ("error" in result) return true;
  const { answer, authority, additional } = result.reply;
  const records = answer.concat(authority, additional);
  return records.reduce((bytes, { start, end }) => bytes + RECORD_BYTES + end - start, 0) <= SMALL_BYTES;
}

/**
 * Lets a repeat of a step join the one that is open, or take the result of a slow one that has just ended.
 *
 * That also ends every circle. A query that comes back to us waits for itself, fails with itself, and the failure is
 * still here for the copies that are on their way.
 */
export class OpenSteps {
  readonly #open = new Map<string, Promise<StepResult>>();
  readonly #small: Recent<StepResult>;
  readonly #large: Recent<StepResult>;

  constructor(private readonly clock: Clock) {
    this.#small = new Recent(clock, MAX_KEPT.small);
    this.#large = new Recent(clock, MAX_KEPT.large);
  }

  kept(key: string): StepResult | undefined {
    return this.#small.get(key) ?? this.#large.get(key);
  }

  join(key: string, start: () => Promise<StepResult>): Promise<StepResult> {
    const step = this.#open.get(key) ?? this.#run(key, start).finally(() => this.#open.delete(key));
    this.#open.set(key, step);
    return step;
  }

  async #run(key: string, start: () => Promise<StepResult>): Promise<StepResult> {
    const since = this.clock.now();
    const result = await start();
    const ms = this.clock.now() - since;
    if (ms <= SLOW_MS) return result;
    const kept = isSmall(result) ? this.#small : this.#large;
    kept.set(key, result, "error" in result && ms > KEEP_MS ? KEEP_TIMEOUT_MS : KEEP_MS);
    return result;
  }
}
