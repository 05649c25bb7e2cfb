// The one reader of "the zone at serial N", for the operator and the commands.
import { inParallel } from "../async/parallel.ts";
import type { Name } from "../dns/name.ts";
import { type Backend, blobSource, fetchBlob, partSource } from "./backend.ts";
import { LABEL, zoneLabel } from "./head.ts";
import {
  decodeKept,
  describeEntry,
  describeHead,
  isOwnedBy,
  KEPT_ROLE,
  type KeptMetadata,
  type KeptVersion,
  keptAmong,
  type LastTransfer,
  newestFirst,
  type VersionFacts,
} from "./kept.ts";
import { type Current, readCurrent } from "./log/current.ts";
import { type Chain, type Entry, soaOf } from "./log/entry.ts";
import { readSegment, SEGMENT_ROLE, type Segment, segmentOf, segmentWith } from "./log/segment.ts";
import { condense, inverse, withDifference } from "./overlay.ts";
import { DamageError, type Difference, type Snapshot } from "./version.ts";

export interface HistoryBackend extends Pick<Backend, "get"> {
  /** The ConfigMaps with these labels. Their metadata is enough. */
  list(labelSelector: string): Promise<readonly { metadata: KeptMetadata }[]>;
}

export interface ZoneHistory {
  /** The version that is stored, unless there is none. It is the first of `versions`. */
  current: VersionFacts | undefined;
  /** Newest first. A serial may be there twice, as after a rollback. */
  versions: VersionFacts[];
  /** The version that a guard is holding back. */
  held: VersionFacts | undefined;
  /** The change that made a version of the one before it, if the log has that. */
  changeOf(version: VersionFacts): Difference | undefined;
  /** It, and a read of what it gives, throws a `DamageError` if something has been pruned or folded since. */
  open(version: VersionFacts): Promise<Snapshot>;
}

export interface HistorySources {
  current: Pick<Current, "head" | "chain"> | undefined;
  kept: readonly KeptVersion[];
  segments: readonly Segment[];
  lastTransfer?: LastTransfer;
  /** False with `historyLimit: 0`. The log may then hold changes for other ends. */
  keepsEarlier: boolean;
}

export async function openKept(backend: Pick<Backend, "get">, kept: KeptVersion): Promise<Snapshot> {
  return { ...(await decodeKept(kept, await fetchBlob(backend, kept.id))), fetch: partSource(backend) };
}

/** Every entry, and the times of those whose change is there too. A segment that is damaged ends the history there. */
async function readEntries(backend: Pick<Backend, "get">, { current, segments }: HistorySources) {
  const [entries, changed] = [new Map<number, Entry>(), new Set<number>()];
  const take = (chain: Chain): void => {
    for (const [index, entry] of chain.entries()) {
      if (index > 0 || !changed.has(entry.storedAt)) entries.set(entry.storedAt, entry);
      if (index > 0) changed.add(entry.storedAt);
    }
  };
  take(current?.chain ?? []);
  let isWhole = true;
  await inParallel(
    segments.filter((segment) => segmentWith(segments, segment.to) === segment),
    (segment) =>
      readSegment(blobSource(backend), segment).then(take, (error: unknown) => {
        if (!(error instanceof DamageError)) throw error;
        isWhole = false;
      }),
  );
  return { entries, changed, isWhole };
}

/**
 * Walks back from the current version. Where the log has the change that made a version, undoing it gives the one
 * before. Otherwise the version was a checkpoint, and the one before it is a kept one.
 */
export async function historyFrom(
  backend: Pick<Backend, "get">,
  sources: HistorySources,
): Promise<ZoneHistory & { isWhole: boolean }> {
  const { current, keepsEarlier } = sources;
  const kept = newestFirst(sources.kept);
  const served = kept.filter(({ held }) => !held);
  const { entries, changed, isWhole } = await readEntries(
    backend,
    keepsEarlier ? sources : { ...sources, segments: [] },
  );
  const changeAt = (storedAt: number): Entry | undefined => (changed.has(storedAt) ? entries.get(storedAt) : undefined);
  const keptAt = new Map(served.map((version) => [version.storedAt, version]));
  const factsAt = (storedAt: number): VersionFacts | undefined => {
    const entry = entries.get(storedAt);
    return changeAt(storedAt) && entry
      ? describeEntry(entry)
      : (keptAt.get(storedAt) ?? (entry && describeEntry(entry)));
  };

  const newest = current && (factsAt(current.head.state.storedAt) ?? describeHead(current.head, sources.lastTransfer));
  const versions: VersionFacts[] = [];
  for (let version = newest ?? served.at(0); version; ) {
    versions.push(version);
    const { storedAt }: VersionFacts = version;
    const change = changeAt(storedAt);
    if (newest && !keepsEarlier) break;
    version = change ? factsAt(change.appliesTo) : served.find((it) => it.storedAt < storedAt);
  }
  const held = kept.find(({ held, storedAt }) => held && (!newest || storedAt > newest.storedAt));
  const fetch = partSource(backend);

  async function open(version: VersionFacts): Promise<Snapshot> {
    if (version === held) return await openKept(backend, held);
    const index = versions.indexOf(version);
    // The nearest version from here on that is stored whole.
    const start = versions
      .slice(0, index + 1)
      .findLastIndex((_, at) => at === 0 || !changed.has(versions[at - 1].storedAt));
    const whole =
      start === 0 && current
        ? { ...current.head.version, fetch }
        : await openKept(backend, keptAt.get(versions[start].storedAt) as KeptVersion);
    if (start === index) return whole;
    const undone = versions.slice(start, index).flatMap(({ storedAt }) => changeAt(storedAt) ?? []);
    const soa = soaOf(entries.get(version.storedAt) as Entry);
    return { ...withDifference(whole, soa, condense(undone.map(({ difference }) => inverse(difference)))), fetch };
  }

  return { current: newest, versions, held, isWhole, changeOf: ({ storedAt }) => changeAt(storedAt)?.difference, open };
}

export const READ_TRIES = 4;

/** Runs `read` again if it finds something gone. Packing and folding replace ConfigMaps, and it then finds the new ones. */
export async function rereading<Result>(read: (tries: number) => Promise<Result>): Promise<Result> {
  for (let tries = 1; ; tries++) {
    try {
      return await read(tries);
    } catch (error) {
      if (!(error instanceof DamageError) || tries === READ_TRIES) throw error;
    }
  }
}

/** Lists a Zone's versions, as they stood when its tail was read. */
export function readHistory(
  backend: HistoryBackend,
  zone: { name: string; uid: string; origin: Name } & Pick<HistorySources, "lastTransfer" | "keepsEarlier">,
): Promise<ZoneHistory> {
  return rereading(async (tries) => {
    // That first: whatever leads to a version is stored before it is, so the list then has no gap.
    const current = await readCurrent(backend, zone.origin);
    const selector = `${LABEL.zone}=${zoneLabel(zone.name)},${LABEL.role} in (${KEPT_ROLE},${SEGMENT_ROLE})`;
    const listed = (await backend.list(selector)).filter(({ metadata }) => isOwnedBy(metadata, zone.uid));
    const segments = listed.flatMap(({ metadata }) => segmentOf(metadata) ?? []);
    const history = await historyFrom(backend, { ...zone, current, kept: keptAmong(listed, zone.uid), segments });
    if (!history.isWhole && tries < READ_TRIES) throw new DamageError("a segment of the log cannot be read");
    return history;
  });
}
