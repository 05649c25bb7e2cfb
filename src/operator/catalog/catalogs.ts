import { isDeepStrictEqual } from "node:util";
import type { Logger } from "pino";
import type { CatalogStatus } from "../../api/status.ts";
import { inParallel } from "../../async/parallel.ts";
import type { Catalog } from "../../dns/catalog.ts";
import { nameKey } from "../../dns/name-text.ts";
import { hasStatus, isRefusal } from "../../kube/errors.ts";
import type { EventRecorder } from "../../kube/events.ts";
import { WorkQueue } from "../../kube/work-queue.ts";
import type { Version } from "../../store/version.ts";
import { owningZone, type Zone, type ZoneEntry, type Zones } from "../cache/zones.ts";
import type { StoredView } from "../storage/stored-zone.ts";
import { deleteUnchanged } from "../storage/writes.ts";
import { cooOf, type Listed, type OtherCatalogs } from "./handover.ts";
import { countMembers, countSkips, healthOf, type Plan, planKeptMembers, planMembers } from "./plan.ts";
import { isMemberOf, membersOf, readCatalog } from "./read.ts";
import { REWRITE_RATE, Rewrites } from "./rewrites.ts";

export interface CatalogDeps {
  zones: Zones;
  zoneSelector: string | undefined;
  events: Pick<EventRecorder, "record">;
  log: Logger;
  /** What the leader knows of each Zone, by name. */
  views: ReadonlyMap<string, { entry: ZoneEntry; stored?: StoredView; stall?: unknown; isExpired: boolean }>;
  onChange(name: string): void;
}

export interface CatalogState {
  counts?: CatalogStatus;
  /** Why its stored version is no valid catalog. */
  broken?: string;
}

/** Members change in bursts, and each pass looks at all of them. */
const GATHER_MS = 200;
/** The wait grows with the members, so that passes and counts take a bounded share of the processor. */
const GATHER_MS_PER_MEMBER = 0.2;

/** What of a Zone may free, take or alter a catalog's member. Its status cannot. */
function claimOf({ metadata }: Zone): unknown {
  return [metadata.generation, metadata.labels, metadata.annotations, metadata.ownerReferences];
}

/** Keeps a Zone for each member of each catalog (RFC 9432). */
export class Catalogs {
  readonly #queue: WorkQueue;
  /** Counting members costs far less than a pass, and is all that a change in their status calls for. */
  readonly #recounts: WorkQueue;
  readonly #read = new WeakMap<Version, Catalog>();
  readonly #names = new Set<string>();
  readonly #states = new WeakMap<ZoneEntry, CatalogState>();
  readonly #rewrites = new Rewrites();
  #signal = AbortSignal.abort();

  constructor(private readonly deps: CatalogDeps) {
    this.#queue = new WorkQueue((name) => this.#reconcile(name), { concurrency: 1, log: deps.log });
    this.#recounts = new WorkQueue(async (name) => this.#recount(name), { concurrency: 1, log: deps.log });
  }

  stateOf(entry: ZoneEntry): CatalogState {
    return this.#states.get(entry) ?? { counts: entry.object.status?.catalog };
  }

  /** `before` is absent for a Zone that has come or gone. */
  zoneChanged(entry: ZoneEntry, before?: Zone): void {
    // Not left to `zoneReconciled`: a catalog can be deleted before its first refresh is over.
    if (entry.parsed.spec?.catalog) this.#names.add(entry.name);
    const owner = owningZone(entry.object)?.name;
    if (!before || !isDeepStrictEqual(claimOf(before), claimOf(entry.object))) {
      for (const name of owner ? [owner, ...this.#names] : this.#names)
        this.#queue.addAfter(name, this.#gatherMs(name));
    } else if (owner && !isDeepStrictEqual(healthOf(before), healthOf(entry.object))) {
      this.#recounts.addAfter(owner, this.#gatherMs(owner));
    }
  }

  zoneDeleted(entry: ZoneEntry): void {
    this.#rewrites.forget(entry.name);
    this.zoneChanged(entry);
  }

  zoneReconciled({ name, parsed }: ZoneEntry): void {
    if (parsed.spec?.catalog) this.#names.add(name);
    if (!this.#names.has(name)) return;
    this.#queue.add(name);
    // Another catalog may be waiting to see this one's `coo`.
    for (const other of this.#names) {
      const entry = this.deps.zones.get(other);
      if (entry && other !== name && this.stateOf(entry).counts?.skipped)
        this.#queue.addAfter(other, this.#gatherMs(other));
    }
  }

  async run(signal: AbortSignal): Promise<void> {
    this.#signal = signal;
    await Promise.all([this.#queue.run(signal), this.#recounts.run(signal)]);
  }

  #gatherMs(name: string): number {
    const entry = this.deps.zones.get(name);
    return Math.max(GATHER_MS, GATHER_MS_PER_MEMBER * ((entry && this.stateOf(entry).counts?.members) ?? 0));
  }

  #recount(name: string): void {
    const { zones, onChange } = this.deps;
    const entry = zones.get(name);
    const state = entry && this.stateOf(entry);
    if (!entry || !state?.counts) return;
    this.#states.set(entry, { ...state, counts: { ...state.counts, ...countMembers(membersOf(entry, zones)) } });
    onChange(name);
  }

  /** Nothing while the stored version is damaged. */
  async #catalogOf(stored: StoredView): Promise<Catalog | undefined> {
    const snapshot = stored.snapshot(this.#signal);
    if (!stored.head || !snapshot) return undefined;
    const { version } = stored.head;
    const catalog = this.#read.get(version) ?? (await readCatalog(snapshot));
    this.#read.set(version, catalog);
    return catalog;
  }

  /** Reads the catalogs that have offered a member to the one at `origin`. */
  async #othersFor(origin: string): Promise<OtherCatalogs> {
    const { zones, views } = this.deps;
    const offering = new Set([...zones.all()].map((it) => cooOf(it) === origin && owningZone(it.object)?.name));
    const listed = new Map<string, Listed>();
    for (const name of offering) {
      const view = name ? views.get(name) : undefined;
      if (!view?.stored || view.stall || view.isExpired || view.entry.parsed.spec?.suspend) continue;
      const members = (await this.#catalogOf(view.stored))?.members;
      if (members) listed.set(view.entry.name, new Map(members.map((member) => [nameKey(member.origin), member])));
    }
    return {
      listedBy: (name) => listed.get(name),
      serialOf: (catalog) => views.get(zones.withOrigin(catalog)[0]?.name)?.stored?.serial,
    };
  }

  /** With `takesOnly` it removes no member, which is left to the catalog's own next pass. */
  async #reconcile(name: string, takesOnly = false): Promise<void> {
    const { zones, zoneSelector, events, views, onChange } = this.deps;
    const view = views.get(name);
    await this.#removeStrays(name, view?.entry);
    const { origin, spec } = view?.entry.parsed ?? {};
    if (!view || !origin || !spec?.catalog) return void this.#names.delete(name);
    const { entry, stored } = view;
    if (!stored?.head || view.stall) return;
    const catalog = await this.#catalogOf(stored);

    const selected = new Set(zoneSelector?.match(/[\w./-]+/g));
    const labels = Object.fromEntries(
      Object.entries(entry.object.metadata.labels ?? {}).filter(([key]) => selected.has(key)),
    );
    const others = await this.#othersFor(nameKey(origin));
    const zone = { entry, origin, spec: { ...spec, catalog: spec.catalog }, labels, others };
    // The records of a broken or expired catalog have no say (RFC 9432 section 5.1).
    const members = view.isExpired ? undefined : catalog?.members;
    const plan = members ? planMembers(members, zone, zones) : planKeptMembers(zone, zones);
    if (!spec.suspend && !takesOnly) {
      // A member that its `coo` has promised to another catalog is deleted only if that one does not take it.
      const planned = plan.remove.map(({ object }) => ({ object }));
      for (const heir of new Set(plan.remove.flatMap((member) => zones.withOrigin(cooOf(member) ?? ""))))
        await this.#reconcile(heir.name, true);
      await this.#remove(name, planned);
    }
    if (!spec.suspend) await this.#write(plan, entry, labels);
    const counts = { ...countMembers(membersOf(entry, zones)), ...countSkips(plan.skipped) };
    const known = new Set(this.stateOf(entry).counts?.skippedMembers);
    for (const skip of counts.skippedMembers ?? [])
      if (!known.has(skip)) events.record(entry.object, "Warning", "MemberSkipped", skip);
    this.#states.set(entry, { counts, broken: catalog?.broken && `the catalog is broken: ${catalog.broken}` });
    onChange(name);
  }

  async #write(plan: Plan, catalog: ZoneEntry, labels: Record<string, string>): Promise<void> {
    const { resource } = this.deps.zones;
    const signal = this.#signal;
    const writes = plan.write.filter((zone) => this.#isWorthWriting(zone, catalog));
    await inParallel(writes, async (zone) => {
      const { name, resourceVersion } = zone.metadata;
      try {
        const result = await (resourceVersion ? resource.replace(zone, signal) : resource.create(zone, signal));
        this.#rewrites.wrote(zone, result);
      } catch (error) {
        // A policy that refuses one member must not hold up the others.
        if (isRefusal(error)) return void plan.skipped.push(`${name}: ${error.message}`);
        if (!hasStatus(error, 404, 409)) throw error;
        // A conflict is mostly with our own earlier write, or with one of the member's status.
        const other = resourceVersion ? undefined : await resource.get(name, signal);
        if (!other) return this.#queue.addAfter(catalog.name, GATHER_MS);
        if (!isMemberOf(catalog, { object: other })) plan.skipped.push(`${name}: it clashes with Zone ${name}`);
        // The catalog has come to us from another operator, and its members follow.
        else if (Object.entries(labels).some(([key, value]) => other.metadata.labels?.[key] !== value))
          await resource.patch(name, { metadata: { labels } }, signal);
      }
    });
  }

  #isWorthWriting(wanted: Zone, catalog: ZoneEntry): boolean {
    const { zones, events } = this.deps;
    const member = zones.get(wanted.metadata.name);
    const verdict =
      member && wanted.metadata.resourceVersion ? this.#rewrites.judge(wanted, member.object.metadata) : "write";
    if (!member || verdict === "write") return true;
    const cause =
      verdict === "altered"
        ? "an admission webhook or policy alters it when it is written, so it is left as it is"
        : "something else keeps changing it, so it is put back only once a minute";
    events.record(
      member.object,
      "Warning",
      "MemberAltered",
      `the Zone is not as catalog ${catalog.name} has it: ${cause}`,
    );
    if (verdict === "contested") this.#queue.addAfter(catalog.name, 1000 / REWRITE_RATE.perSecond);
    return false;
  }

  /** Members of a catalog that is gone, or is no catalog any more. The garbage collector is not relied on. */
  async #removeStrays(name: string, entry: ZoneEntry | undefined): Promise<void> {
    const { zones } = this.deps;
    const isCatalog = entry && (entry.parsed.spec?.catalog || entry.parsed.invalid);
    const strays = [...zones.all()].filter(({ object }) => {
      const owner = owningZone(object);
      return owner?.name === name && !(isCatalog && owner.uid === entry.uid);
    });
    if (strays.length === 0) return;
    const { uid, deletionTimestamp, finalizers } = (await zones.resource.get(name, this.#signal))?.metadata ?? {};
    // `kubectl delete --cascade=orphan` asks for the members to stay.
    if (deletionTimestamp && finalizers?.includes("orphan")) return;
    const liveUid = deletionTimestamp ? undefined : uid;
    await this.#remove(
      name,
      strays.filter(({ object }) => liveUid === entry?.uid || owningZone(object)?.uid !== liveUid),
    );
  }

  /** A member that has changed since we looked may have moved to another catalog, so it is left for the next pass. */
  async #remove(catalog: string, members: readonly Pick<ZoneEntry, "object">[]): Promise<void> {
    const { resource } = this.deps.zones;
    await inParallel(members, ({ object }) => deleteUnchanged(resource, object.metadata, this.#signal));
    if (members.length > 0) this.#queue.addAfter(catalog, GATHER_MS);
  }
}
