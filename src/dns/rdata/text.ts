import type { ByteWriter } from "../byte-writer.ts";
import { CLASS } from "../codes.ts";
import { FormatError } from "../errors.ts";
import type { WireRecord } from "../record.ts";
import type { Words } from "../words.ts";
import { OPAQUE, parseHex, writeInWords } from "./binary.ts";
import { fieldEnd, fits } from "./field.ts";
import { parseNumber } from "./numbers.ts";
import { describeType, READABLE } from "./types.ts";
import { isUpdateClass, MAX_RDATA_BYTES, misfit } from "./wire.ts";

/** Writes `TYPE rdata` in presentation form. False, with rubbish left in `out`, where that would not be exact. */
export function writeReadable(record: WireRecord, out: ByteWriter): boolean {
  const known = describeType(record.type, record.class);
  if (!known || !(known.traits & READABLE)) return false;
  const { bytes, rdataStart, end } = record;
  out.latin1(known.name);
  let at = rdataStart;
  for (const field of known.fields) {
    const next = fieldEnd(field, bytes, at, end, rdataStart);
    if (next < 0 || !field.write?.(bytes, at, next, out)) return false;
    at = next;
  }
  return at === end;
}

/** Writes `TYPE rdata`: in presentation form where that is exact, else in the generic form of RFC 3597 section 5. */
export function writeTypeAndRdata(record: WireRecord, out: ByteWriter): void {
  const start = out.length;
  if (writeReadable(record, out)) return;
  out.length = start;
  out.latin1(`TYPE${record.type} \\# ${record.end - record.rdataStart}`);
  writeInWords(record.bytes.toString("hex", record.rdataStart, record.end), out);
}

function readGeneric(words: Words, type: number, recordClass: number, out: ByteWriter): void {
  const length = parseNumber(words.next("the length of the RDATA"), MAX_RDATA_BYTES);
  const rdata = parseHex(words.rest());
  if (rdata.length !== length) throw new FormatError(`the RDATA has length ${rdata.length}, not ${length} as stated`);
  if (length === 0 && isUpdateClass(recordClass)) return;
  const known = describeType(type, recordClass);
  if (known && !fits(known.fields, rdata, 0, length)) throw misfit(type, length);
  out.append(rdata);
}

function readFields(words: Words, type: number, out: ByteWriter): void {
  const start = out.length;
  // Whatever the class: a text form that another class shares with IN, like that of A in HS, means the same bytes.
  for (const field of describeType(type, CLASS.IN)?.fields ?? [OPAQUE]) {
    if (!field.repeats) field.read(words, out, start);
    else while (words.more()) field.read(words, out, start);
  }
}

/** Reads RDATA in either form, and writes its length and its wire form. */
export function readRdata(words: Words, type: number, recordClass: number, out: ByteWriter): void {
  const start = out.u16(0).length;
  if (words.takeGenericMark()) readGeneric(words, type, recordClass, out);
  else if (!isUpdateClass(recordClass) || words.more()) readFields(words, type, out);
  const length = out.length - start;
  if (length > MAX_RDATA_BYTES) throw new FormatError(`the RDATA is longer than ${MAX_RDATA_BYTES} bytes`);
  out.bytes[start - 2] = length >> 8;
  out.bytes[start - 1] = length;
}
