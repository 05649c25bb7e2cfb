import type { ConfigMap } from "../../kube/types.ts";

/** A write that the watch has not shown by then was deleted before it could. */
const WATCH_LAG_MS = 60_000;

/** What the metadata of some of a Zone's ConfigMaps says, corrected by our own writes that the watch has yet to show. */
export class Listing<Facts> {
  readonly #unseen = new Map<string, { facts: Facts; at: number }>();
  readonly #deleted = new Set<string>();
  readonly #facts = new WeakMap<ConfigMap, Facts | undefined>();
  /** Each change asks several times. */
  #last: { shown: readonly ConfigMap[]; all: ReadonlyMap<string, Facts> } | undefined;

  constructor(
    private readonly shown: () => readonly ConfigMap[],
    private readonly factsOf: (object: ConfigMap) => Facts | undefined,
  ) {}

  /** By the name of the ConfigMap. */
  all(): ReadonlyMap<string, Facts> {
    const shown = this.shown();
    if (shown === this.#last?.shown && this.#unseen.size + this.#deleted.size === 0) return this.#last.all;
    const all = new Map<string, Facts>();
    for (const object of shown) {
      if (!this.#facts.has(object)) this.#facts.set(object, this.factsOf(object));
      const facts = this.#facts.get(object);
      if (facts) all.set(object.metadata.name, facts);
    }
    for (const [name, { facts, at }] of this.#unseen) {
      if (all.has(name) || performance.now() > at + WATCH_LAG_MS) this.#unseen.delete(name);
      else all.set(name, facts);
    }
    for (const name of this.#deleted) if (!all.delete(name)) this.#deleted.delete(name);
    this.#last = { shown, all };
    return all;
  }

  wrote(name: string, facts: Facts): void {
    this.#deleted.delete(name);
    this.#unseen.set(name, { facts, at: performance.now() });
  }

  deleted(name: string): void {
    this.#unseen.delete(name);
    this.#deleted.add(name);
  }
}
