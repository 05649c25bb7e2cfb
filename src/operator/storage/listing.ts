import type { ConfigMap } from "../../kube/types.ts";

/** A write that the watch has not shown by then was deleted before it could. */
const WATCH_LAG_MS = 60_000;

/** What the metadata of some of a Zone's ConfigMaps says, corrected by our own writes that the watch has yet to show. */
export class Listing<Facts> {
  readonly #unseen = new Map<string, { facts: Facts; at: number }>();
  readonly #deleted = new Set<string>();
  /** By ConfigMap, since each change lists them several times. */
  readonly #facts = new WeakMap<ConfigMap, Facts | undefined>();

  constructor(
    private readonly shown: () => readonly ConfigMap[],
    private readonly factsOf: (object: ConfigMap) => Facts | undefined,
  ) {}

  /** By the name of the ConfigMap. */
  all(): Map<string, Facts> {
    const all = new Map<string, Facts>();
    for (const object of this.shown()) {
      if (!this.#facts.has(object)) this.#facts.set(object, this.factsOf(object));
      const facts = this.#facts.get(object);
      if (facts) all.set(object.metadata.name, facts);
    }
    for (const [name, { facts, at }] of this.#unseen) {
      if (all.has(name) || performance.now() > at + WATCH_LAG_MS) this.#unseen.delete(name);
      else all.set(name, facts);
    }
    for (const name of this.#deleted) if (!all.delete(name)) this.#deleted.delete(name);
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
