import { REQUEST } from "../../api/zone.ts";
import type { ConfigMap } from "../../kube/types.ts";
import { type Priority, WorkQueue } from "../../kube/work-queue.ts";
import { LABEL } from "../../store/head.ts";
import type { ConfigMaps } from "../cache/config-maps.ts";
import { primaryLabelsOf } from "../cache/peers.ts";
import { hasSameSpec, owningZone, type Zone, type ZoneEntry, type Zones } from "../cache/zones.ts";
import { Collector, removeOrphans } from "../storage/collector.ts";
import { StoreSpace } from "../storage/space.ts";
import { StoredZone } from "../storage/stored-zone.ts";
import { type ReconcileDeps, ZoneReconciler } from "./reconcile.ts";
import type { ZoneView } from "./state.ts";

export interface ControllerDeps extends ReconcileDeps {
  zones: Zones;
  configMaps: ConfigMaps;
  /** How long a part outlives its last head. */
  graceMs: number;
  /** Whether other operators have Zones that we do not see. */
  isSharded: boolean;
  limits: { maxTransfers: number; maxTransfersPerPrimary: number; maxStoredBytes: number };
  /** Follows each reconcile that was not cut short. If it rejects, the Zone is reconciled again. */
  onReconciled(zone: ZoneView): Promise<void>;
}

/** The ConfigMaps of other operators' Zones are looked at this seldom, since each look is a request. */
const OTHERS_MS = 60_000;
/** A reconcile also asks for the SOA and writes, so it takes several to keep one transfer going. */
const RECONCILES_PER_TRANSFER = 4;
/** Low limits on transfers must not let a few long ones hold up every SOA query. */
const MIN_RECONCILES = { overall: 256, perGroup: 32 } as const;
const INSPECTIONS = 4;
const FOLDS = 4;

/** Turns events into reconciles, one at a time for each Zone, until `signal` ends the leader's term. */
export class ZoneController {
  readonly #reconcilers = new Map<string, ZoneReconciler>();
  readonly #queue: WorkQueue;
  readonly #inspections: WorkQueue;
  readonly #upkeep: WorkQueue;
  readonly #space: StoreSpace;
  readonly #unreconciled = new Set<string>();
  /** The Zones whose tail changed during a reconcile. */
  readonly #tailShown = new WeakSet<ZoneReconciler>();
  #lastFirstReconcileAt = Number.NEGATIVE_INFINITY;
  /** Until every Zone has been reconciled once. */
  #startedAt: number | undefined;

  constructor(
    private readonly deps: ControllerDeps,
    private readonly signal: AbortSignal,
  ) {
    const { log, limits, zones } = deps;
    // Zones with the same primaries have a share of their own, so a slow primary holds up no other's zones.
    const groupOf = (name: string): string => {
      const spec = zones.get(name)?.parsed.spec;
      return spec ? primaryLabelsOf(spec).join() : "";
    };
    this.#queue = new WorkQueue((name, { waitedMs }) => this.#work(name, deps.now() - waitedMs), {
      concurrency: Math.max(MIN_RECONCILES.overall, RECONCILES_PER_TRANSFER * limits.maxTransfers),
      groups: {
        of: groupOf,
        concurrency: Math.max(MIN_RECONCILES.perGroup, RECONCILES_PER_TRANSFER * limits.maxTransfersPerPrimary),
      },
      log,
      maxRetryMs: 5000,
    });
    this.#inspections = new WorkQueue((name) => this.#inspect(name), {
      concurrency: INSPECTIONS,
      log,
      maxRetryMs: 5000,
    });
    this.#upkeep = new WorkQueue((name) => this.#keepUp(name), { concurrency: FOLDS, log, maxRetryMs: 5000 });
    this.#space = new StoreSpace({
      limit: limits.maxStoredBytes,
      usedBytes: () => deps.configMaps.totalBytes,
      idleTenants: () =>
        [...this.#reconcilers.values()].flatMap((zone) => (!zone.isReconciling && zone.stored?.spare) || []),
      now: deps.now,
    });
  }

  /** By the Zone's name. */
  get views(): ReadonlyMap<string, ZoneView> {
    return this.#reconcilers;
  }

  /** How many Zones have yet to get their first reconcile of this term. */
  get unreconciled(): number {
    return this.#unreconciled.size;
  }

  /** When a Zone last got that. */
  get lastFirstReconcileAt(): number {
    return this.#lastFirstReconcileAt;
  }

  async run(): Promise<void> {
    this.#startedAt = this.#unreconciled.size > 0 ? this.deps.now() : undefined;
    await Promise.all([this.#queue, this.#inspections, this.#upkeep].map((queue) => queue.run(this.signal)));
  }

  /** What a new leader finds has the priority "background", so that nothing which happens later waits behind it. */
  zoneChanged(entry: ZoneEntry, before: Zone | undefined, priority?: Priority): void {
    const { name, object } = entry;
    if (!this.#reconcilers.has(name)) {
      this.#reconcilers.set(name, this.#newReconciler(entry));
      this.#unreconciled.add(name);
    }
    const [now, then] = [object.metadata.annotations, before?.metadata.annotations];
    const isRequested = Object.values(REQUEST).some((key) => now?.[key] !== then?.[key]);
    if (!before || !hasSameSpec(before, object) || isRequested) this.reset(name, priority);
  }

  zoneDeleted({ name, parsed: { origin } }: ZoneEntry): void {
    this.reset(name);
    this.#reconcilers.delete(name);
    this.#unreconciled.delete(name);
    for (const duplicate of origin ? this.deps.zones.withOrigin(origin) : []) this.#queue.add(duplicate.name);
  }

  configMapChanged(object: ConfigMap, isGone: boolean, priority?: Priority): void {
    const { name, labels } = object.metadata;
    const owner = owningZone(object)?.name;
    const zone = this.#reconcilers.get(owner ?? labels?.[LABEL.zone] ?? "");
    // Each change shows here, often before the reply to its write, and needs no second reconcile.
    if (!isGone && zone?.generation && zone.stored?.log.name === name) {
      if (zone.isReconciling) this.#tailShown.add(zone);
      if (zone.isReconciling || zone.stored.log.isCurrent) return;
    }
    if (isGone) zone?.stored?.parts.suspect(name);
    if (zone) this.#queue.add(zone.entry.name, priority);
    else if (owner) this.#queue.addAfter(owner, this.deps.isSharded ? OTHERS_MS : 0, priority);
    if (labels?.[LABEL.role] !== "head" || (zone?.stored?.name === name && !isGone)) return;
    // The head may be another Zone's way to be stored: one that waited for this origin, or whose owner was edited.
    for (const other of this.deps.zones.withHead(name)) this.#queue.add(other.name, priority);
  }

  /** A restored etcd can undo a write that the watch never showed, and then no event tells of that. */
  configMapsRelisted(): void {
    for (const [name, { stored }] of this.#reconcilers) if (stored?.relisted()) this.#queue.add(name);
  }

  notified(name: string, serial: number | undefined, primaries: readonly string[]): void {
    if (this.#reconcilers.get(name)?.notified(serial, primaries)) this.#queue.add(name, "urgent");
  }

  /** Call when a Zone's spec or one of its Secrets has changed. */
  reset(name: string, priority?: Priority): void {
    this.#reconcilers.get(name)?.reset();
    this.#queue.add(name, priority);
  }

  #newReconciler(entry: ZoneEntry): ZoneReconciler {
    const { configMaps, zones, graceMs } = this.deps;
    const { origin } = entry.parsed;
    const stored = origin && new StoredZone(entry, origin, configMaps, zones, this.#space);
    return new ZoneReconciler(entry, stored, new Collector(entry, configMaps, zones, graceMs), this.deps);
  }

  async #work(name: string, queuedAt: number): Promise<void> {
    const { deps, signal } = this;
    const zone = this.#reconcilers.get(name);
    if (!zone) return removeOrphans(name, deps.configMaps, deps.zones, signal);
    const nextAt = await zone.reconcile(signal, queuedAt).finally(() => {
      this.#count(zone);
      this.#planUpkeep(zone);
    });
    if (this.#tailShown.delete(zone) && !zone.stored?.log.isCurrent) this.#queue.add(name);
    if (nextAt === undefined) return;
    if (Number.isFinite(nextAt)) this.#queue.addAfter(name, nextAt - deps.now());
    if (zone.stored?.parts.isDue) this.#inspections.add(name);
    await deps.onReconciled(zone);
  }

  #planUpkeep({ entry, upkeep, stall }: ZoneReconciler): void {
    const { dueAt } = upkeep;
    if (Number.isFinite(dueAt) && !stall) this.#upkeep.addAfter(entry.name, Math.max(0, dueAt - this.deps.now()));
  }

  async #keepUp(name: string): Promise<void> {
    const zone = this.#reconcilers.get(name);
    if (!zone || zone.stall) return;
    const wasDamaged = zone.stored?.damage !== undefined;
    await zone.upkeep.run(this.signal).finally(() => this.deps.onChange(zone));
    if (zone.stored?.damage && !wasDamaged) this.reset(name);
    // A failed write leaves the head in doubt, or has found a damaged part.
    else if (zone.upkeep.hasFailed) this.#queue.add(name);
    this.#planUpkeep(zone);
  }

  #count({ entry, generation }: ZoneView): void {
    const { log, now } = this.deps;
    if (generation === undefined || !this.#unreconciled.delete(entry.name)) return;
    this.#lastFirstReconcileAt = now();
    if (this.#startedAt === undefined || this.#unreconciled.size > 0) return;
    log.info({ zones: this.#reconcilers.size, ms: now() - this.#startedAt }, "every Zone has been reconciled");
    this.#startedAt = undefined;
  }

  async #inspect(name: string): Promise<void> {
    const parts = this.#reconcilers.get(name)?.stored?.parts;
    if (!parts?.isDue) return;
    const wasDamaged = parts.damage !== undefined;
    await parts.inspect(this.signal);
    // Damage calls for a full transfer. Otherwise only what is known of the signatures has changed.
    if (parts.damage && !wasDamaged) this.reset(name);
    else this.#queue.add(name);
  }
}
