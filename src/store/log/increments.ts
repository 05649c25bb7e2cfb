// The log, read forwards for our secondaries.

import { formatLine } from "../../dns/line.ts";
import { isNewer } from "../../dns/serial.ts";
import { serialOf, timersOf } from "../../dns/soa.ts";
import type { Head, ReusedSerials } from "../head.ts";
import { entriesFrom, readJournal } from "../journal.ts";
import { condense } from "../overlay.ts";
import type { BlobSource, Difference, Version } from "../version.ts";
import { bytesOf, type Chain, type Entry } from "./entry.ts";
import { readSegment, type Segment, segmentWith } from "./segment.ts";

export const INCREMENT_LIMITS = {
  /** Of the changes that one increment is made from. */
  bytes: 4 * 1024 * 1024,
  /** A quarter of the number space, so that every serial in it is clearly older (IXFR draft, section 6.2). */
  serialSpan: 2 ** 30,
} as const;

/** A version, and the log that leads to it. */
export interface LoggedVersion {
  head: Head;
  /** The newest changes, which are at hand. */
  chain: Chain | undefined;
  segments: readonly Segment[];
}

/** What stands once `after` has replaced `before`. While anything does, the change must not be passed on. */
export function reusedAfter(
  reused: ReusedSerials | undefined,
  before: Version,
  after: Version,
  now: number,
): ReusedSerials | undefined {
  const from = serialOf(before.soa);
  const standing = reused && now < reused.until && !isNewer(from, reused.upTo) ? reused : undefined;
  if (isNewer(serialOf(after.soa), from)) return standing;
  return { upTo: standing?.upTo ?? from, until: now + timersOf(before.soa).expire * 1000 };
}

/** Where the changes since a serial are, newest first. */
interface Way {
  segments: Segment[];
  journal: NonNullable<ReturnType<typeof entriesFrom>>;
  bytes: number;
}

/** Serials only go up along a chain, so the metadata tells which segments are needed. */
function wayTo(serial: number, { head, chain = [], segments }: LoggedVersion): Way | undefined {
  const current = serialOf(head.version.soa);
  const age = (other: number): number => (current - other) >>> 0;
  if (age(serial) > INCREMENT_LIMITS.serialSpan) return undefined;
  const way: Way = { segments: [], journal: [], bytes: 0 };
  let [at, reached] = [head.state.storedAt, current];
  for (let index = chain.length - 1; index > 0 && age(reached) < age(serial); index--) {
    if (chain[index].isReused) return undefined;
    way.bytes += bytesOf(chain[index].difference);
    [at, reached] = [chain[index - 1].storedAt, chain[index - 1].serial];
  }
  if (age(reached) > age(serial)) return undefined;
  while (age(reached) < age(serial) && way.bytes <= INCREMENT_LIMITS.bytes) {
    const segment = segmentWith(segments, at);
    if (!segment) {
      const { journal, oldJournal, storedAt } = head.state;
      const entries = at === storedAt ? journal : at === oldJournal?.endsAt ? oldJournal.entries : undefined;
      const needed = entriesFrom(entries ?? [], serial);
      return needed && { ...way, journal: needed, bytes: needed.reduce((sum, { bytes }) => sum + bytes, way.bytes) };
    }
    way.segments.push(segment);
    // The last may be needed only in part.
    if (age(segment.fromSerial) <= age(serial)) way.bytes += segment.bytes;
    [at, reached] = [segment.from, segment.fromSerial];
  }
  return way.bytes <= INCREMENT_LIMITS.bytes ? way : undefined;
}

/** How much must be read for the changes since a serial. Undefined if the log does not reach back that far. */
export function bytesSince(serial: number, version: LoggedVersion): number | undefined {
  const way = wayTo(serial, version);
  return way && Math.max(way.bytes, way.segments.at(-1)?.bytes ?? 0);
}

/** Those changes as one, and the SOA that they start from. Undefined if no version had that very serial. */
export async function incrementSince(
  serial: number,
  version: LoggedVersion,
  fetch: BlobSource,
): Promise<(Difference & { soaLine: string }) | undefined> {
  const way = wayTo(serial, version);
  if (!way) return undefined;
  const { head, chain = [] } = version;
  const chains = [chain, ...(await Promise.all(way.segments.map((segment) => readSegment(fetch, segment))))];
  const differences: Difference[] = [];
  let reached: Pick<Entry, "storedAt" | "serial" | "soa"> = {
    storedAt: head.state.storedAt,
    serial: serialOf(head.version.soa),
    soa: formatLine(head.version.soa),
  };
  for (const entries of chains) {
    for (let index = entries.length - 1; index > 0 && reached.serial !== serial; index--) {
      if (entries[index].storedAt !== reached.storedAt) continue;
      if (entries[index].isReused) return undefined;
      differences.push(entries[index].difference);
      reached = entries[index - 1];
    }
  }
  const journal = await readJournal(way.journal, fetch);
  if (reached.serial !== serial && way.journal.at(-1)?.to !== reached.serial) return undefined;
  return { soaLine: journal[0]?.soaLine ?? reached.soa, ...condense([...journal, ...differences.reverse()]) };
}
