import { ByteWriter } from "./byte-writer.ts";
import { className, classOf } from "./class-text.ts";
import { CLASS } from "./codes.ts";
import { FormatError } from "./errors.ts";
import { ROOT } from "./name.ts";
import { writeNameText, writeNameWire } from "./name-text.ts";
import { SPACE } from "./rdata/field.ts";
import { parseDuration } from "./rdata/numbers.ts";
import { readRdata, writeTypeAndRdata } from "./rdata/text.ts";
import { parseType } from "./rdata/types.ts";
import { WireRecord } from "./record.ts";
import { Words } from "./words.ts";

/** Starts the line of a record that is kept but not served. To other programs, that line is a comment. */
export const HIDDEN_MARK = ";! ";

const NEWLINE = 10;

/**
 * Writes `owner TTL CLASS TYPE rdata` and a newline, in printable ASCII.
 *
 * This is the stored form: whatever it once wrote, `readLine` must go on reading.
 */
export function writeLine(record: WireRecord, out: ByteWriter): void {
  writeNameText(record.bytes, record.start, out);
  out.u8(SPACE).decimal(record.ttl).u8(SPACE).latin1(className(record.class)).u8(SPACE);
  writeTypeAndRdata(record, out);
  out.u8(NEWLINE);
}

/** The line of a record, without its newline. */
export function formatLine(record: WireRecord): string {
  const out = new ByteWriter(2048);
  writeLine(record, out);
  return out.bytes.toString("latin1", 0, out.length - 1);
}

/** What stands between the owner and the RDATA. */
export interface Heading {
  ttl: number | undefined;
  class: number | undefined;
  type: number;
}

/** Reads the type, and before it the TTL and the class, which are optional and come in either order. */
export function readHeading(words: Words): Heading {
  let ttl: number | undefined;
  let recordClass: number | undefined;
  for (;;) {
    const word = words.next("a record type");
    const first = word.charCodeAt(0);
    if (ttl === undefined && first >= 48 && first <= 57) {
      ttl = parseDuration(word);
      continue;
    }
    // Windows DNS notes when a dynamic record was last refreshed.
    if (first === 91 && /^\[AGE:\d+\]$/i.test(word)) continue;
    if (recordClass === undefined) {
      recordClass = classOf(word);
      if (recordClass !== undefined) continue;
    }
    return { ttl, class: recordClass, type: parseType(word) };
  }
}

/** Appends the record of a line to `out`, in uncompressed wire form. Every name is taken as fully qualified. */
export function readLine(line: string, out: ByteWriter): void {
  const words = new Words(line, ROOT);
  writeNameWire(words.next("an owner"), ROOT, out);
  const { ttl, class: recordClass = CLASS.IN, type } = readHeading(words);
  if (ttl === undefined) throw new FormatError("the record has no TTL");
  readRdata(words, type, recordClass, out.u16(type).u16(recordClass).u32(ttl));
  words.endEntry();
  if (words.at < line.length) throw new FormatError("expected one line, found several");
}

export function parseLine(line: string): WireRecord {
  const out = new ByteWriter();
  readLine(line, out);
  return new WireRecord().moveTo(out.copy(), 0);
}
