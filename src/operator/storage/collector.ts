import { inParallel } from "../../async/parallel.ts";
import { hasStatus } from "../../kube/errors.ts";
import type { ConfigMap, ObjectMeta } from "../../kube/types.ts";
import { LABEL, zoneLabel } from "../../store/head.ts";
import { ownerReference, owningZone, type Zones } from "../cache/zones.ts";
import { deleteUnchanged, type StoredConfigMaps } from "./writes.ts";

/** How far one pass reduces a zone's garbage, so that a refresh never waits long behind it. */
const BATCH = 24;

/**
 * Sees that no ConfigMap of one Zone outlives its use. It deletes those that the head no longer needs, or that a crash
 * left behind, and adopts those that have no owner, so that they go with the Zone.
 */
export class Collector {
  #unusedSince = new Map<string, number>();
  /** As the watch showed them, which it does for a moment longer. */
  readonly #adopted = new WeakSet<ObjectMeta>();

  constructor(
    private readonly zone: { name: string; uid: string },
    private readonly configMaps: StoredConfigMaps,
    private readonly zones: Pick<Zones, "liveUid">,
    private readonly graceMs: number,
  ) {}

  /** For those that came from a backup, or from a Zone that orphaned them, garbage too. Tells whether more are left. */
  async adopt(references: Iterable<string>, signal: AbortSignal): Promise<boolean> {
    const { configMaps, zones, zone } = this;
    const labelled = configMaps.labelledFor(zone.name).map(({ metadata }) => metadata.name);
    const unowned = [...new Set([...references, ...labelled])].flatMap((name) => {
      const metadata = configMaps.metadata(name);
      const isFree = metadata && !owningZone({ metadata }) && !this.#adopted.has(metadata);
      // The head names its owner in its state too, so it is adopted by a write of its own.
      return isFree && metadata.labels?.[LABEL.role] !== "head" ? [metadata] : [];
    });
    if (unowned.length === 0 || (await zones.liveUid(zone.name, signal, "adopt")) !== zone.uid) return false;
    await inParallel(unowned.slice(0, BATCH), async (metadata) => {
      const { name, resourceVersion, ownerReferences: others = [] } = metadata;
      const labels = { [LABEL.zone]: zoneLabel(zone.name) };
      const patch = { metadata: { resourceVersion, labels, ownerReferences: [ownerReference(zone), ...others] } };
      await configMaps.resource.patch(name, patch, signal).catch((error: unknown) => {
        if (!hasStatus(error, 404, 409)) throw error;
      });
      this.#adopted.add(metadata);
    });
    return unowned.length > BATCH;
  }

  /** Gives the time at which there is more to do. Without `references`, only an earlier Zone's leftovers go. */
  async collect(references: ReadonlySet<string> | undefined, now: number, signal: AbortSignal): Promise<number> {
    const { configMaps, zones, graceMs } = this;
    const objects = configMaps.labelledFor(this.zone.name);
    const isLeftover = (object: ConfigMap): boolean => (owningZone(object)?.uid ?? this.zone.uid) !== this.zone.uid;
    const unused = objects.filter(
      (object) => references && !references.has(object.metadata.name) && !isLeftover(object),
    );
    const since = new Map(unused.map(({ metadata }) => [metadata.name, this.#unusedSince.get(metadata.name) ?? now]));
    // A pass also makes up for what is new since the last, or a zone that never rests could outrun it.
    const limit = BATCH + unused.filter(({ metadata }) => !this.#unusedSince.has(metadata.name)).length;
    this.#unusedSince = since;

    const due = unused.filter(({ metadata }) => (since.get(metadata.name) ?? now) + graceMs <= now);
    const leftovers = objects.filter(isLeftover);
    // Our own view may be the stale one, and these the ConfigMaps of a newer Zone of this name.
    if (leftovers.length > 0 && (await zones.liveUid(this.zone.name, signal)) === this.zone.uid) due.push(...leftovers);
    await inParallel(due.slice(0, limit), async ({ metadata }) => {
      await deleteUnchanged(configMaps.resource, metadata, signal);
      since.delete(metadata.name);
    });
    if (due.length > limit) return now;
    return [...since.values()].reduce((soonest, at) => Math.min(soonest, at + graceMs), Number.POSITIVE_INFINITY);
  }
}

/**
 * Deletes the ConfigMaps of a Zone that is gone. Zones carry no finalizer, so that they can be deleted with no
 * operator; and the garbage collector is not relied on. Ones with no owner were orphaned on purpose, and stay.
 */
export async function removeOrphans(
  zoneName: string,
  configMaps: StoredConfigMaps,
  zones: Pick<Zones, "liveUid">,
  signal: AbortSignal,
): Promise<void> {
  const owned = configMaps.labelledFor(zoneName).filter(owningZone);
  if (owned.length === 0) return;
  const uid = await zones.liveUid(zoneName, signal);
  const orphans = owned.filter((object) => owningZone(object)?.uid !== uid);
  // Heads sort last by name, and go first: the zone is withdrawn before its parts or its log are missed.
  orphans.sort((left, right) => right.metadata.name.localeCompare(left.metadata.name));
  await inParallel(orphans, ({ metadata }) => deleteUnchanged(configMaps.resource, metadata, signal));
}
