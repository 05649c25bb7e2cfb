import type { Logger } from "pino";
import type { ZoneTable } from "../../answer/zone-table.ts";
import { TokenBucket } from "../../async/token-bucket.ts";
import type { Name } from "../../dns/name.ts";
import { nameKey } from "../../dns/name-text.ts";

interface Health {
  cuts: Set<string>;
  /** The failing cuts that the rate limit has kept from the log so far, and why they fail. */
  unlogged: Map<string, string>;
  failedQuestions: number;
}

/** What the resolver has found of the delegations of each zone in the table. */
export class DelegationHealth {
  /** By the very buffer that is a zone's origin in the table, so that it goes with the zone. */
  readonly #zones = new WeakMap<Name, Health>();

  constructor(
    private readonly table: ZoneTable,
    private readonly log: Logger,
    private readonly warnings = new TokenBucket({ burst: 10, perSecond: 0.1 }),
  ) {}

  /** The cuts whose servers all fail. */
  failingCuts(origin: Name): string[] {
    return [...(this.#zones.get(origin)?.cuts ?? [])].sort();
  }

  failedQuestions(origin: Name): number {
    return this.#zones.get(origin)?.failedQuestions ?? 0;
  }

  countFailure(parent: Name): void {
    const health = this.#of(parent);
    if (!health) return;
    health.failedQuestions++;
    this.#warn(parent, health);
  }

  /** With no `failure`, the cut no longer counts as failing. */
  set(parent: Name, cut: Name, failure: string | undefined): void {
    const health = this.#of(parent);
    if (!health) return;
    const key = nameKey(cut);
    if (failure === undefined) {
      health.cuts.delete(key);
      health.unlogged.delete(key);
    } else {
      health.cuts.add(key);
      health.unlogged.set(key, failure);
      this.#warn(parent, health);
    }
  }

  #warn(parent: Name, { unlogged }: Health): void {
    for (const [cut, failure] of unlogged) {
      if (!this.warnings.take()) return;
      unlogged.delete(cut);
      this.log.warn({ zone: nameKey(parent), cut, failure }, "every name server of a delegation fails");
    }
  }

  #of(parent: Name): Health | undefined {
    const origin = this.table.closest(parent)?.origin;
    if (origin?.length !== parent.length) return undefined;
    const health = this.#zones.get(origin) ?? { cuts: new Set(), unlogged: new Map(), failedQuestions: 0 };
    this.#zones.set(origin, health);
    return health;
  }
}
