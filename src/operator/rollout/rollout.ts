import type { ZoneEntry } from "../cache/zones.ts";
import type { Metrics } from "../metrics.ts";
import type { StoredView } from "../storage/stored-zone.ts";
import type { Degradation, Degraded } from "./degradation.ts";
import type { Outages } from "./outages.ts";
import type { Replicas, ReplicaView } from "./replicas.ts";
import type { ReplicaWarnings } from "./warnings.ts";

interface StoredEntry {
  entry: ZoneEntry;
  stored?: StoredView;
}

/** False for a catalog, and for a zone that is withdrawn or not stored yet. */
export function isToBeServed({ entry, stored }: StoredEntry): boolean {
  return Boolean(stored?.head && !stored.head.state.withdrawn && !entry.parsed.spec?.catalog);
}

/** How far each zone's stored version has come on its way to the replicas. */
export class Rollout {
  /** A version that a NOTIFY brought, and that not every replica serves yet. */
  readonly #awaited = new WeakMap<ZoneEntry, { serial: number; notifiedAt: number }>();

  constructor(
    private readonly replicas: Pick<Replicas, "of" | "readyCount" | "unheard">,
    private readonly outages: Outages,
    private readonly degradation: Degradation,
    private readonly warnings: ReplicaWarnings,
    private readonly metrics: Pick<Metrics, "served">,
    private readonly now: () => number,
  ) {}

  /** None for a catalog, which is never served. */
  replicasOf({ entry, stored }: StoredEntry): ReplicaView[] {
    return stored?.head && !entry.parsed.spec?.catalog ? this.replicas.of(stored.name) : [];
  }

  /** The ready replicas that have not said whether they serve it. */
  unheardOf(zone: StoredEntry): readonly string[] {
    return isToBeServed(zone) ? this.replicas.unheard : [];
  }

  /** Whether there are ready replicas, and all have said that they serve this serial, or without one, any. */
  isServed(zone: StoredEntry, serial?: number): boolean {
    const ready = this.replicasOf(zone).filter((replica) => replica.ready);
    const serves = (replica: ReplicaView): boolean =>
      serial === undefined ? replica.serial !== undefined : replica.serial === serial;
    return ready.length > 0 && this.replicas.unheard.length === 0 && ready.every(serves);
  }

  /** Why no replica serves the stored zone, if that is so. */
  outageOf({ entry }: StoredEntry): string | undefined {
    return this.outages.of(entry);
  }

  degradedOf({ entry }: StoredEntry): Degraded | undefined {
    return this.degradation.of(entry);
  }

  /** Starts to time a version from its NOTIFY. */
  expect(entry: ZoneEntry, serial: number, notifiedAt: number): void {
    this.#awaited.set(entry, { serial, notifiedAt });
  }

  /** Call when the zone, or what a replica says of it, has changed. */
  review(zone: StoredEntry): void {
    const replicas = this.replicasOf(zone);
    this.warnings.review(zone.entry, replicas);
    const serial = zone.stored?.serial;
    if (serial !== undefined && isToBeServed(zone)) {
      this.outages.review(zone.entry, replicas, this.replicas.readyCount);
      this.degradation.review(zone.entry, serial, replicas, this.replicas.unheard);
    } else {
      this.outages.forget(zone.entry);
      this.degradation.forget(zone.entry);
    }
    const awaited = this.#awaited.get(zone.entry);
    if (!awaited || !this.isServed(zone, awaited.serial)) return;
    this.metrics.served((this.now() - awaited.notifiedAt) / 1000);
    this.#awaited.delete(zone.entry);
  }
}
