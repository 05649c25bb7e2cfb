import type { ByteWriter } from "../byte-writer.ts";
import { MAX_LABEL_BYTES, MAX_NAME_BYTES } from "../name.ts";
import type { Words } from "../words.ts";

/** What `size` gives where a domain name stands, whose size depends on compression. */
export const IS_NAME = -1;

/** One part of a type's RDATA, in wire form and as text. */
export interface Field {
  /** The bytes that the field at `at` takes, in the RDATA `bytes[start, end)`. It may claim more than there is. */
  size(bytes: Buffer, at: number, end: number, start: number): number;
  /** Turns the field's words into wire form. The RDATA so far begins at `start` of `out`. */
  read(words: Words, out: ByteWriter, start: number): void;
  /** Writes `bytes[at, end)` with a space before each word. False if BIND or CoreDNS would not read that exactly. */
  write?(bytes: Buffer, at: number, end: number, out: ByteWriter): boolean;
  /** The field is the last, and occurs any number of times. */
  repeats?: boolean;
}

export const SPACE = 32;

export function toTheEnd(_bytes: Buffer, at: number, end: number): number {
  return end - at;
}

/** The `size` of a run of items up to the end of the RDATA, each of which tells its own size. */
export function itemsOf(itemSize: (bytes: Buffer, at: number) => number): Field["size"] {
  return (bytes, start, end) => {
    let at = start;
    while (at < end) at += itemSize(bytes, at);
    return at - start;
  };
}

export function u16At(bytes: Buffer, at: number): number {
  return (bytes[at] << 8) | bytes[at + 1];
}

function checkedNameEnd(bytes: Buffer, start: number, end: number): number {
  const limit = Math.min(end, start + MAX_NAME_BYTES);
  for (let at = start; at < limit && bytes[at] <= MAX_LABEL_BYTES; at += bytes[at] + 1) {
    if (bytes[at] === 0) return at + 1;
  }
  return -1;
}

/** The offset after the field at `at` of the uncompressed RDATA `bytes[start, end)`, or -1 if it does not fit. */
export function fieldEnd(field: Field, bytes: Buffer, at: number, end: number, start: number): number {
  const size = field.size(bytes, at, end, start);
  if (size === IS_NAME) return checkedNameEnd(bytes, at, end);
  return at + size <= end ? at + size : -1;
}

/** Whether uncompressed RDATA consists of just these fields. Adds the offset of each name to `names`. */
export function fits(fields: readonly Field[], bytes: Buffer, start: number, end: number, names?: number[]): boolean {
  let at = start;
  for (const field of fields) {
    do {
      if (field.repeats && at === end) break;
      const next = fieldEnd(field, bytes, at, end, start);
      if (next < 0) return false;
      if (names && field.size(bytes, at, end, start) === IS_NAME) names.push(at);
      at = next;
    } while (field.repeats);
  }
  return at === end;
}
