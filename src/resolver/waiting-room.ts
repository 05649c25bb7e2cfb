import type { Clock } from "./clock.ts";
import type { StepResult } from "./reply.ts";

const CAPACITY = 2000;
/** So many questions may always wait for one server and be sent to it, which is how we learn that it is back. */
const SCOUTS = 16;
/** Beyond those, the number that wait times the milliseconds since the last answer stays below this. */
const MAX_STALL = { usual: 64_000, strained: 1000 };
/** A step that was held back for longer has no time left to be of use. */
const MAX_HOLD_MS = 2500;

interface Group {
  waiting: number;
  /** When one of its questions was last answered, or else when the first began to wait. */
  progressAt: number;
  /** How many of its steps may run at once. Each answer makes room for twice as many as there are. */
  window: number;
  running: number;
  held: (() => void)[];
}

/** One question's place among those that wait. */
export interface Place {
  /** Starts the step once its group has room for it. Gives nothing if that came too late. */
  inTurn(step: () => Promise<StepResult>): Promise<StepResult | undefined>;
  leave(): void;
}

/**
 * Bounds the questions that wait for other servers, since each holds sockets here and in every forwarder before us.
 *
 * A question's own groups count against it once more each, so a zone fills at most half of what the others leave, and
 * one cut of it a third. There is always room for a healthy one. A group that gets no answers takes only a few.
 */
export class WaitingRoom {
  readonly #groups = new Map<string, Group>();
  #total = 0;

  /** Each question that waits makes a forwarder open one more connection, which a strained loader is slow to accept. */
  constructor(
    private readonly clock: Pick<Clock, "now">,
    private readonly isStrained: () => boolean,
  ) {}

  /** `keys` name the question's groups, the narrowest last. Gives nothing if there is no room. */
  enter(keys: readonly string[]): Place | undefined {
    const now = this.clock.now();
    const groups = keys.map(
      (key) => this.#groups.get(key) ?? { waiting: 0, progressAt: now, window: SCOUTS, running: 0, held: [] },
    );
    const own = groups[groups.length - 1];
    if (groups.reduce((sum, { waiting }) => sum + waiting, this.#total) >= CAPACITY) return undefined;
    const maxStall = this.isStrained() ? MAX_STALL.strained : MAX_STALL.usual;
    if (own.waiting >= SCOUTS && own.waiting * (now - own.progressAt) >= maxStall) return undefined;
    const count = (change: number): void => {
      this.#total += change;
      for (const [index, group] of groups.entries()) {
        group.waiting += change;
        if (group.waiting > 0) this.#groups.set(keys[index], group);
        else this.#groups.delete(keys[index]);
      }
    };
    count(1);
    return { inTurn: (step) => this.#inTurn(own, step), leave: () => count(-1) };
  }

  async #inTurn(group: Group, step: () => Promise<StepResult>): Promise<StepResult | undefined> {
    const since = this.clock.now();
    if (group.running < group.window) group.running++;
    else await new Promise<void>((resolve) => group.held.push(resolve));
    try {
      if (this.clock.now() - since > MAX_HOLD_MS) return undefined;
      const result = await step();
      if ("reply" in result) {
        group.progressAt = this.clock.now();
        group.window = Math.max(SCOUTS, 2 * (group.running + group.held.length));
      } else group.window = Math.max(SCOUTS, group.window - 1);
      return result;
    } finally {
      for (group.running--; group.running < group.window && group.held.length > 0; group.running++) {
        group.held.shift()?.();
      }
    }
  }
}
