import type { ByteWriter } from "../byte-writer.ts";
import { CLASS } from "../codes.ts";
import { FormatError } from "../errors.ts";
import { expandName } from "../name.ts";
import type { WireRecord } from "../record.ts";
import { fits, IS_NAME } from "./field.ts";
import { COMPRESSED, describeType, typeName } from "./types.ts";

export const MAX_RDATA_BYTES = 0xffff;

const NO_NAMES: number[] = [];
Object.freeze(NO_NAMES);

/** In these classes a record with no RDATA names a whole RRset (RFC 2136 sections 2.4 and 2.5). */
export function isUpdateClass(recordClass: number): boolean {
  return recordClass === CLASS.ANY || recordClass === CLASS.NONE;
}

export function misfit(type: number, length: number): FormatError {
  return new FormatError(`RDATA of length ${length} does not fit the type ${typeName(type)}`);
}

/**
 * Copies the RDATA at `message[start, end)` to `out`, with its names uncompressed.
 *
 * Pointers are followed in every known type, not only those of RFC 3597 section 4: there they can mean nothing else.
 */
export function expandRdata(
  message: Buffer,
  start: number,
  end: number,
  type: number,
  recordClass: number,
  out: ByteWriter,
): void {
  if (end > message.length) throw new FormatError("RDATA runs past the end of the message");
  const known = describeType(type, recordClass);
  if (!known || (start === end && isUpdateClass(recordClass))) {
    out.append(message, start, end);
    return;
  }
  const limit = out.length + MAX_RDATA_BYTES;
  let at = start;
  let copied = start;
  for (const field of known.fields) {
    do {
      if (field.repeats && at === end) break;
      const size = field.size(message, at, end, start);
      if (size !== IS_NAME) at += size;
      else if (at === end) throw misfit(type, end - start);
      else copied = at = expandName(message, at, out.append(message, copied, at));
      // Negated, since a size that was read from beyond the message is NaN.
      if (!(at <= end)) throw misfit(type, end - start);
      if (out.length + at - copied > limit) throw new FormatError("RDATA is too long once its names are uncompressed");
    } while (field.repeats);
  }
  if (at !== end) throw misfit(type, end - start);
  out.append(message, copied, end);
}

/** The offsets in `record.bytes` of the names in the RDATA, if the record's type has all of `traits`. */
export function rdataNames(record: WireRecord, traits = 0): number[] {
  const known = describeType(record.type, record.class);
  if (!known || (known.traits & traits) !== traits) return NO_NAMES;
  const names: number[] = [];
  return fits(known.fields, record.bytes, record.rdataStart, record.end, names) ? names : NO_NAMES;
}

/** The offsets in `record.bytes` of the RDATA names that a sender may compress. */
export function compressibleNames(record: WireRecord): number[] {
  return rdataNames(record, COMPRESSED);
}
