import type { KeptVersion } from "../kept.ts";
import type { Chain, Entry } from "./entry.ts";
import { MAX_SEGMENT_BYTES, type Segment, segmentWith } from "./segment.ts";

export interface Retention {
  /** So many earlier versions are kept, however old. */
  versions: number;
  /** So many of the newest changes are kept in any case, for secondaries. */
  changes: number;
  /** And every version that was current at this time or later. */
  since: number;
}

/** What one zone's history may take. The version before the last is exempt. */
export const HISTORY_LIMITS = {
  /** Of text, in the log and in the parts that no newer version has. */
  bytes: 48 * 1024 * 1024,
  /** Segments and kept versions. */
  objects: 100,
} as const;

export interface Retained {
  /** The names of the segments and kept versions. */
  names: Set<string>;
  /** The segments, newest first. */
  segments: Segment[];
  oldest: { serial: number; storedAt: number };
}

export interface Stored {
  current: Retained["oldest"];
  /** It ends at the current version. */
  tail: Chain | undefined;
  /** The time of the head. The changes after it are no history yet, and always stay. */
  checkpointAt: number;
  segments: readonly Segment[];
  /** Those that were served, newest first. */
  kept: readonly KeptVersion[];
  /** Bytes of its text that no version asked about before it has. */
  bytesOf(kept: KeptVersion): Promise<number>;
}

/**
 * Walks back from the current version, through the log and across each checkpoint by the version that was kept
 * before it, as far as the policy asks and the limits allow.
 */
export async function retain(stored: Stored, policy: Retention): Promise<Retained> {
  const result: Retained = { names: new Set(), segments: [], oldest: stored.current };
  let [versions, room] = [0, HISTORY_LIMITS.bytes];
  const { tail = [] } = stored;
  for (let index = tail.length - 1; ; ) {
    const at = result.oldest.storedAt;
    const segment = segmentWith(stored.segments, at);
    while (index >= 0 && tail[index].storedAt >= at) index--;
    const inTail: Entry | undefined = tail[index];
    const kept = stored.kept.find(({ storedAt }) => storedAt < at);
    // A step back reaches versions that were current until `at`.
    const isForSecondaries = (segment ?? inTail) !== undefined && versions < policy.changes;
    const isWanted = versions < policy.versions || at >= policy.since || isForSecondaries;
    const isUnfolded = at > stored.checkpointAt;
    if (!isWanted && !isUnfolded) return result;
    if (inTail && !segment) {
      result.oldest = inTail;
      versions++;
      continue;
    }
    const step = segment ?? kept;
    if (!step) return result;
    room -= "name" in step ? step.bytes : await stored.bytesOf(step);
    const isOver = room < 0 || result.names.size >= HISTORY_LIMITS.objects;
    if (isOver && !isUnfolded && versions > 0) return result;
    if ("name" in step) {
      result.segments.push(step);
      result.oldest = { serial: step.fromSerial, storedAt: step.from };
      versions += step.changes;
    } else {
      result.oldest = step;
      versions++;
    }
    result.names.add("name" in step ? step.name : step.id);
  }
}

/** So many small segments are packed into one. */
const PACK_COUNT = 8;
/** Text that gzip cannot shrink must still fit a ConfigMap. */
const PACK_LIMITS = { bytes: MAX_SEGMENT_BYTES, gzipped: 768 * 1024 } as const;

/**
 * The newest segments, oldest first, if they are worth packing. A segment is packed again only with as much as it has
 * itself, so a change is rewritten a dozen times at most.
 */
export function segmentsToPack(newestFirst: readonly Segment[], gzippedBytes: (name: string) => number): Segment[] {
  const run = newestFirst.slice(0, PACK_COUNT).reverse();
  const bytes = run.reduce((sum, segment) => sum + segment.bytes, 0);
  const gzipped = run.reduce((sum, { name }) => sum + gzippedBytes(name), 0);
  const isChain = run.every(({ from }, index) => index === 0 || from === run[index - 1].to);
  const fits = bytes <= PACK_LIMITS.bytes && gzipped <= PACK_LIMITS.gzipped;
  return run.length === PACK_COUNT && isChain && fits && 2 * run[0].bytes <= bytes ? run : [];
}
