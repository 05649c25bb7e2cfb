import { randomBytes } from "node:crypto";
import { appendFileSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setImmediate } from "node:timers/promises";
import { ByteWriter } from "../dns/byte-writer.ts";
import { HIDDEN_MARK } from "../dns/line.ts";
import { diffVersions } from "../store/diff.ts";
import { inReadingOrder, joinLines, orderKey, splitLines } from "../store/lines.ts";
import { readPart, readText } from "../store/part.ts";
import type { Snapshot } from "../store/version.ts";

/**
 * A file that CoreDNS includes, with the lines whose `orderKey` lies from `from` to the next segment's.
 *
 * Parts are in the order of a hash, and CoreDNS builds its tree about twice as fast from names in their own order.
 * So a large zone is laid out anew here. Like parts, segments are never changed, and one change replaces one.
 */
export interface Segment {
  name: string;
  from: string;
  bytes: number;
}

export const SEGMENT_PREFIX = "names-";

/** A hash makes any few parts a fair sample of the zone's names. */
const SAMPLED_PARTS = 3;
const FLUSH_BYTES = 16 * 1024;
/** A larger segment is not read into memory. Order only saves time, so that loses nothing else. */
const MAX_SORTED_BYTES = 4 * 1024 * 1024;
/** A larger change lays the zone out from scratch. */
const MAX_EDITED_LINES = 100_000;

/** A version, and what becomes of each of its lines on the way to CoreDNS. */
export interface Source extends Snapshot {
  rewrite(line: string): string;
}

/** The lines that CoreDNS sees. It reads them faster with no class, which is IN by default. */
export function servedLines(lines: readonly string[], { rewrite }: Source): string[] {
  return lines.filter((line) => !line.startsWith(HIDDEN_MARK)).map((line) => rewrite(line.replace(" IN ", " ")));
}

function newName(): string {
  return SEGMENT_PREFIX + randomBytes(8).toString("hex");
}

export function indexFor(segments: readonly Segment[], key: string): number {
  let low = 0;
  for (let high = segments.length; high - low > 1; ) {
    const middle = (low + high) >>> 1;
    if (segments[middle].from <= key) low = middle;
    else high = middle;
  }
  return low;
}

export function readSegment(dir: string, { name }: Segment): string {
  return readFileSync(join(dir, name), "latin1");
}

function writeSorted(dir: string, name: string, from: string, lines: readonly string[]): Segment {
  const text = joinLines(inReadingOrder(lines));
  writeFileSync(join(dir, name), text, "latin1");
  return { name, from, bytes: text.length };
}

async function chooseBounds(zone: Source): Promise<string[]> {
  const texts = await Promise.all(zone.parts.slice(0, SAMPLED_PARTS).map((part) => readPart(part, zone.fetch)));
  const keys = servedLines(splitLines(Buffer.concat(texts).toString("latin1")), zone)
    .map(orderKey)
    .sort();
  const bounds = zone.parts.map((_, index) => keys[Math.floor((index * keys.length) / zone.parts.length)] ?? "");
  return [...new Set(["", ...bounds.slice(1)])];
}

async function layOutAll(dir: string, zone: Source, signal: AbortSignal): Promise<Segment[]> {
  const segments = (await chooseBounds(zone)).map((from) => ({ name: newName(), from, bytes: 0 }));
  const pending = segments.map(() => new ByteWriter(FLUSH_BYTES + 1024));
  const flush = (index: number): void => {
    appendFileSync(join(dir, segments[index].name), pending[index].view());
    segments[index].bytes += pending[index].length;
    pending[index].clear();
  };
  for await (const text of readText(zone)) {
    signal.throwIfAborted();
    for (const line of servedLines(splitLines(text), zone)) {
      const index = indexFor(segments, orderKey(line));
      if (pending[index].latin1(line).u8(10).length >= FLUSH_BYTES) flush(index);
    }
  }
  for (const [index, segment] of segments.entries()) {
    flush(index);
    if (segment.bytes <= MAX_SORTED_BYTES)
      writeSorted(dir, segment.name, segment.from, splitLines(readSegment(dir, segment)));
    await setImmediate(undefined, { signal });
  }
  return segments;
}

/** Gives undefined if the change is too large for this, or does not fit what the segments hold. */
async function layOutChange(
  dir: string,
  zone: Source,
  base: Laid,
  signal: AbortSignal,
): Promise<Segment[] | undefined> {
  const edits = new Map<number, { removed: Set<string>; added: Set<string> }>();
  let count = 0;
  for await (const difference of diffVersions(base.zone, zone)) {
    for (const side of ["removed", "added"] as const) {
      for (const line of servedLines(difference[side], zone)) {
        if (++count > MAX_EDITED_LINES) return undefined;
        const index = indexFor(base.segments, orderKey(line));
        const edit = edits.get(index) ?? { removed: new Set<string>(), added: new Set<string>() };
        edits.set(index, edit);
        // A copy, since a slice would keep its whole part alive.
        edit[side].add(Buffer.from(line, "latin1").toString("latin1"));
      }
    }
  }
  const segments = [...base.segments];
  for (const [index, { removed, added }] of edits) {
    if (segments[index].bytes > MAX_SORTED_BYTES) return undefined;
    const lines = splitLines(readSegment(dir, segments[index]));
    const kept = lines.filter((line) => !removed.has(line));
    if (kept.length + removed.size !== lines.length) return undefined;
    segments[index] = writeSorted(dir, newName(), segments[index].from, [...kept, ...added]);
    await setImmediate(undefined, { signal });
  }
  return segments;
}

export interface Laid {
  zone: Snapshot;
  segments: readonly Segment[];
}

/** Writes the segments of a version that `base` does not have already. An inline zone needs none. */
export async function layOut(
  dir: string,
  zone: Source,
  base: Laid | undefined,
  signal: AbortSignal,
): Promise<Segment[]> {
  if (zone.parts.length === 0) return [];
  // Whatever is wrong with the old files, starting afresh cures it.
  const changed = base?.segments.length && (await layOutChange(dir, zone, base, signal).catch(() => undefined));
  return changed || layOutAll(dir, zone, signal);
}
