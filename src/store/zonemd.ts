import { createHash } from "node:crypto";
import { setImmediate } from "node:timers/promises";
import { ByteWriter } from "../dns/byte-writer.ts";
import { CLASS, TYPE } from "../dns/codes.ts";
import { canonicalWire } from "../dns/identity.ts";
import { hashName, isWithin, type Name, namesEqual } from "../dns/name.ts";
import { FIXED_BYTES, type WireRecord } from "../dns/record.ts";
import { Rejection } from "../dns/sink.ts";
import { serialOf } from "../dns/soa.ts";
import { recordsOfText } from "./line-reader.ts";
import { joinLines } from "./lines.ts";
import { linesAt, readText } from "./read.ts";
import { ENTRY_HEAD, type EntrySource, sortInPasses } from "./sort-in-passes.ts";
import type { Snapshot } from "./version.ts";

export const ZONEMD_POLICIES = ["off", "verify", "require"] as const;
export type ZonemdPolicy = (typeof ZONEMD_POLICIES)[number];

const SIMPLE_SCHEME = 1;
const HASHES: Record<number, string> = { 1: "sha384", 2: "sha512" };
const MIN_DIGEST_BYTES = 12;
/** What a digest sorts at once: enough for a million ordinary records. A larger zone is read several times. */
const SORT_BYTES = 96 * 1024 * 1024;

interface Digest {
  serial: number;
  scheme: number;
  algorithm: number;
  value: Buffer;
}

/** Reads only the part that holds the apex, so a zone with no digest costs next to nothing. */
async function digestsOf(snapshot: Snapshot): Promise<Digest[]> {
  const [apex] = await linesAt(snapshot, [hashName(snapshot.origin)]);
  const digests: Digest[] = [];
  for (const record of recordsOfText(joinLines(apex))) {
    if (record.type !== TYPE.ZONEMD || record.class !== CLASS.IN || !namesEqual(record.owner, snapshot.origin))
      continue;
    const rdata = Buffer.from(record.rdata);
    digests.push({ serial: rdata.readUInt32BE(0), scheme: rdata[4], algorithm: rdata[5], value: rdata.subarray(6) });
  }
  return digests;
}

/** RFC 8976 section 3.3.1 leaves out the apex's ZONEMD records and their signatures, and all outside the zone. */
function isDigested(record: WireRecord, origin: Name): boolean {
  if (!isWithin(origin, record.bytes, record.start, record.ownerEnd)) return false;
  const covered = record.type === TYPE.RRSIG ? record.bytes.readUInt16BE(record.rdataStart) : record.type;
  return covered !== TYPE.ZONEMD || record.ownerEnd - record.start !== origin.length;
}

/** Writes the labels between `at` and `end`, the last one first. */
function writeLabels(wire: Buffer, at: number, end: number, out: ByteWriter): void {
  if (at >= end) return;
  const next = at + 1 + wire[at];
  writeLabels(wire, next, end, out);
  // The bytes 0 and 1 are escaped, to leave 0 as an end mark that sorts before any byte of a label.
  for (let index = at + 1; index < next; index++) (wire[index] < 2 ? out.u8(1) : out).u8(wire[index]);
  out.u8(0);
}

/**
 * An entry for each record. Its key's plain order is the canonical order of records (RFC 4034 section 6): owner from
 * the right, type, RDATA. Its value is the record up to its RDATA, which the key holds already.
 */
function entriesOf(snapshot: Snapshot): EntrySource {
  const { origin } = snapshot;
  const key = new ByteWriter();
  return async (add) => {
    const addAll = (records: Iterable<WireRecord>): void => {
      for (const record of records) {
        if (!isDigested(record, origin)) continue;
        const wire = canonicalWire(record);
        const ownerBytes = record.ownerEnd - record.start;
        const rdata = ownerBytes + FIXED_BYTES;
        writeLabels(wire, 0, ownerBytes - origin.length, key.clear());
        key.u8(0).append(wire, ownerBytes, ownerBytes + 4);
        add(key.append(wire, rdata), wire.subarray(0, rdata));
      }
    };
    addAll([snapshot.soa]);
    for await (const text of readText(snapshot)) {
      addAll(recordsOfText(text));
      await setImmediate();
    }
  };
}

/** Turns entries back into records in wire form. */
function writeRecords(entries: Buffer, out: ByteWriter): void {
  for (let at = 0; at < entries.length; ) {
    const value = at + ENTRY_HEAD + entries.readUInt32BE(at);
    at = value + entries.readUInt32BE(at + 4);
    out.append(entries, value, at).append(entries, value - entries.readUInt16BE(at - 2), value);
  }
}

async function computeDigests(snapshot: Snapshot, hashes: readonly string[], sortBytes: number): Promise<Buffer[]> {
  const running = hashes.map((hash) => createHash(hash));
  const records = new ByteWriter();
  for await (const entries of sortInPasses(entriesOf(snapshot), sortBytes)) {
    writeRecords(entries, records.clear());
    for (const hash of running) hash.update(records.view());
    await setImmediate();
  }
  return running.map((hash) => hash.digest());
}

/** Zones take turns, so that their sorts do not add up in memory. None waits behind one of a larger class. */
const queues = [256 * 1024, 8 * 1024 * 1024, Number.POSITIVE_INFINITY].map((upToBytes) => ({
  upToBytes,
  last: Promise.resolve(),
}));

function inTurn<Result>({ counts }: Snapshot, work: () => Promise<Result>): Promise<Result> {
  const [queue] = queues.filter(({ upToBytes }) => counts.bytes <= upToBytes);
  const result = queue.last.then(work);
  queue.last = Promise.allSettled([result]).then(() => {});
  return result;
}

function objection(digest: Digest, all: readonly Digest[], serial: number): string | undefined {
  if (all.some((other) => other !== digest && other.scheme === digest.scheme && other.algorithm === digest.algorithm)) {
    return `two ZONEMD records have scheme ${digest.scheme} and hash algorithm ${digest.algorithm}`;
  }
  if (digest.serial !== serial) return `its ZONEMD is for serial ${digest.serial}, not ${serial}`;
  if (digest.scheme !== SIMPLE_SCHEME) return `its ZONEMD has the unknown scheme ${digest.scheme}`;
  if (!HASHES[digest.algorithm]) return `its ZONEMD has the unknown hash algorithm ${digest.algorithm}`;
  return digest.value.length < MIN_DIGEST_BYTES ? "its ZONEMD digest is too short" : undefined;
}

/** Verifies a version's digest (RFC 8976 section 4, with no DNSSEC validation), and says in words what was found. */
export async function checkZonemd(
  snapshot: Snapshot,
  policy: ZonemdPolicy,
  sortBytes = SORT_BYTES,
): Promise<string | undefined> {
  if (policy === "off") return undefined;
  const fail = (cause: string): Rejection =>
    new Rejection("DigestFailed", `${cause}: have the primary compute its digest anew`);
  const digests = await digestsOf(snapshot);
  if (digests.length === 0) {
    if (policy === "verify") return "No digest";
    throw new Rejection("DigestFailed", "it has no ZONEMD digest, and one is required: have the primary add one");
  }
  const objections = digests.map((digest) => objection(digest, digests, serialOf(snapshot.soa)));
  const usable = digests.filter((_, index) => objections[index] === undefined);
  if (usable.length === 0) throw fail([...new Set(objections)].slice(0, 3).join("; "));
  const hashes = usable.map(({ algorithm }) => HASHES[algorithm]);
  const computed = await inTurn(snapshot, () => computeDigests(snapshot, hashes, sortBytes));
  const match = usable.find(({ value }, index) => value.equals(computed[index]));
  if (!match) throw fail("its ZONEMD digest does not match its records");
  return `Verified (${HASHES[match.algorithm].toUpperCase()})`;
}
