export interface FairLimits {
  concurrency: number;
  /** How many of those may be of one group. */
  perGroup: number;
}

interface Group {
  /** Each key with the time at which it was added. */
  waiting: Map<string, number>;
  running: number;
}

export interface Turn {
  key: string;
  waitedMs: number;
  end(): void;
}

/** Keys that wait for a bounded number of turns. Groups take turns, and within one it is first come, first served. */
export class FairQueue {
  readonly #groups = new Map<string, Group>();
  /** The groups that have a key waiting and room to run it, in the order of their turns. */
  readonly #eligible = new Set<string>();
  readonly #groupOf = new Map<string, string>();
  #running = 0;

  constructor(private readonly limits: FairLimits) {}

  add(key: string, groupName: string): void {
    const group = this.#groups.get(groupName) ?? { waiting: new Map(), running: 0 };
    this.#groups.set(groupName, group);
    this.#groupOf.set(key, groupName);
    group.waiting.set(key, performance.now());
    this.#review(groupName, group);
  }

  delete(key: string): void {
    const groupName = this.#groupOf.get(key) ?? "";
    const group = this.#groups.get(groupName);
    if (!this.#groupOf.delete(key) || !group) return;
    group.waiting.delete(key);
    this.#review(groupName, group);
  }

  /** The next key that the limits let run, if any. */
  next(): Turn | undefined {
    const [groupName] = this.#eligible;
    const group = this.#groups.get(groupName);
    if (!group || this.#running >= this.limits.concurrency) return undefined;
    const [[key, addedAt]] = group.waiting;
    const count = (change: number): void => {
      this.#running += change;
      group.running += change;
    };
    count(1);
    this.#eligible.delete(groupName);
    this.delete(key);
    const end = (): void => {
      count(-1);
      this.#review(groupName, group);
    };
    return { key, waitedMs: performance.now() - addedAt, end };
  }

  #review(name: string, { waiting, running }: Group): void {
    if (waiting.size > 0 && running < this.limits.perGroup) this.#eligible.add(name);
    else this.#eligible.delete(name);
    if (waiting.size + running === 0) this.#groups.delete(name);
  }
}
