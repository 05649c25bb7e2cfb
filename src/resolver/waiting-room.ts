import type { Clock } from "./clock.ts";

const CAPACITY = 2000;
/** So many may always wait for one server, which is how we learn that it is back. */
const SCOUTS = 32;
/** Beyond those, the number that wait times the milliseconds since the last answer stays below this. */
const MAX_STALL = 64_000;

interface Group {
  waiting: number;
  /** When one of its questions was last answered, or else when the first began to wait. */
  progressAt: number;
}

/**
 * Bounds the questions that wait for other servers, since each holds sockets here and in every forwarder before us.
 *
 * A question's own groups count against it once more each, so a zone fills at most half of what the others leave, and
 * one cut of it a third. There is always room for a healthy one. A group that gets no answers soon takes only a few.
 */
export class WaitingRoom {
  readonly #groups = new Map<string, Group>();
  #total = 0;

  constructor(private readonly clock: Pick<Clock, "now">) {}

  /** `keys` name the question's groups, the narrowest last. Gives the function that leaves, unless there is no room. */
  enter(keys: readonly string[]): ((isAnswered: boolean) => void) | undefined {
    const now = this.clock.now();
    const groups = keys.map((key) => this.#groups.get(key) ?? { waiting: 0, progressAt: now });
    const own = groups[groups.length - 1];
    if (groups.reduce((sum, { waiting }) => sum + waiting, this.#total) >= CAPACITY) return undefined;
    if (own.waiting >= SCOUTS && own.waiting * (now - own.progressAt) >= MAX_STALL) return undefined;
    const count = (change: number): void => {
      this.#total += change;
      for (const [index, group] of groups.entries()) {
        group.waiting += change;
        if (group.waiting > 0) this.#groups.set(keys[index], group);
        else this.#groups.delete(keys[index]);
      }
    };
    count(1);
    return (isAnswered) => {
      if (isAnswered) own.progressAt = this.clock.now();
      count(-1);
    };
  }
}
