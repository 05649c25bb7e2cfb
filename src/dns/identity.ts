import { lowerByte, nameEnd } from "./name.ts";
import { FOLDED } from "./rdata/types.ts";
import { rdataNames } from "./rdata/wire.ts";
import type { WireRecord } from "./record.ts";

/** The TTL comes after the type and the class. */
const TTL_OFFSET = 4;

function lowerInPlace(wire: Buffer, start: number): void {
  // The length of a label is below 64, so it is never taken for a capital.
  for (let at = start, end = nameEnd(wire, start); at < end; at++) wire[at] = lowerByte(wire[at]);
}

function lowered(record: WireRecord, names: number[]): Buffer {
  const wire = Buffer.allocUnsafe(record.end - record.start);
  for (let at = 0; at < wire.length; at++) wire[at] = record.bytes[record.start + at];
  lowerInPlace(wire, 0);
  for (const name of names) lowerInPlace(wire, name - record.start);
  return wire;
}

/** Equal for two records exactly when owner, class, type and RDATA are, with all names compared without case. */
export function identityOf(record: WireRecord): string {
  const wire = lowered(record, rdataNames(record));
  wire.writeUInt32BE(0, record.ownerEnd - record.start + TTL_OFFSET);
  return wire.toString("latin1");
}

/** The canonical form of RFC 4034 section 6.2, as RFC 6840 section 5.1 corrects it. */
export function canonicalWire(record: WireRecord): Buffer {
  return lowered(record, rdataNames(record, FOLDED));
}
