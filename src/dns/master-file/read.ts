import { ByteWriter } from "../byte-writer.ts";
import { TYPE } from "../codes.ts";
import { FormatError } from "../errors.ts";
import { HIDDEN_MARK, readHeading, readLine } from "../line.ts";
import type { Name } from "../name.ts";
import { parseName, writeNameWire } from "../name-text.ts";
import { parseDuration } from "../rdata/numbers.ts";
import { type RecordVisitor, WireRecord } from "../record.ts";
import { unexpected, Words } from "../words.ts";
import { parseRange, substitute } from "./generate.ts";
import { RecordBuilder } from "./records.ts";

export interface MasterFileOptions {
  origin: Name;
  /** For errors. */
  fileName: string;
  /** Gives the text of the file that an `$INCLUDE` names. Without it, that directive is refused. */
  include?: (path: string) => string;
}

const MAX_INCLUDE_DEPTH = 16;
const MAX_INCLUDES = 10_000;
const MAX_GENERATED_RECORDS = 2 ** 20;
const MAX_TEMPLATE_LENGTH = 1024;

/** How our own lines start. A person's comment that happens to begin with the mark stays a comment. */
const HIDDEN_RECORD = /^\S(?:\\.|[^\s\\]){0,1020} \d+ (?:IN|CH|HS|NONE|ANY|CLASS\d+) /;

/** What a file shares with the files that it includes. */
interface Reading {
  include: MasterFileOptions["include"];
  visit: RecordVisitor;
  builder: RecordBuilder;
  includes: number;
  generated: number;
}

/** An error that has its file and line, and takes no more from the files that included that one. */
class LocatedError extends FormatError {}

class FileReader {
  private readonly reading: Reading;
  private readonly words: Words;
  private readonly depth: number;
  private readonly owner = new ByteWriter();
  private readonly scratch = new ByteWriter();
  private readonly hidden = new WireRecord();

  constructor(reading: Reading, words: Words, depth: number) {
    this.reading = reading;
    this.words = words;
    this.depth = depth;
  }

  read(fileName: string): void {
    const { words } = this;
    let start = 0;
    try {
      for (; start < words.text.length; start = words.at) this.readEntry();
    } catch (error) {
      if (error instanceof LocatedError || !(error instanceof FormatError)) throw error;
      throw new LocatedError(`${fileName}:${lineAt(words.text, start)}: ${error.message}`);
    }
  }

  private readEntry(): void {
    const { words, owner } = this;
    const first = words.text[words.at];
    if (first === ";" && this.readHidden()) return;
    if (!words.more()) words.endEntry();
    else if (first === "$") this.readDirective();
    else {
      if (first !== " " && first !== "\t") writeNameWire(words.next("an owner"), words.origin, owner.clear());
      else if (owner.length === 0) throw new FormatError("the line starts with a blank, but no owner came before it");
      const heading = readHeading(words);
      // dig prints the signatures of a transfer among its records.
      if (heading.type === TYPE.TSIG) this.skipEntry();
      else this.emit(this.reading.builder.build(owner, heading, words));
    }
  }

  private skipEntry(): void {
    this.words.rest();
    this.words.endEntry();
  }

  private emit(record: WireRecord): void {
    if (!this.reading.builder.isClosingSoa(record)) this.reading.visit(record);
  }

  /** Other programs see a comment here, so the line sets no owner, TTL or class for those after it. */
  private readHidden(): boolean {
    const { text, at } = this.words;
    if (!text.startsWith(HIDDEN_MARK, at)) return false;
    const newline = text.indexOf("\n", at);
    const end = newline < 0 ? text.length : newline;
    const line = text.slice(at + HIDDEN_MARK.length, end);
    if (!HIDDEN_RECORD.test(line)) return false;
    readLine(line, this.scratch.clear());
    this.words.at = end + 1;
    this.reading.visit(this.hidden.moveTo(this.scratch.bytes, 0));
    return true;
  }

  private readDirective(): void {
    const { words } = this;
    const word = words.next("a directive");
    switch (word.toUpperCase()) {
      case "$ORIGIN":
        words.origin = parseName(words.next("a name"), words.origin);
        break;
      case "$TTL":
        this.reading.builder.defaultTtl = parseDuration(words.next("a TTL"));
        break;
      case "$INCLUDE":
        this.readInclude();
        break;
      case "$GENERATE":
        this.readGenerate();
        break;
      default:
        throw unexpected(word, "$ORIGIN, $TTL, $INCLUDE or $GENERATE");
    }
    words.endEntry();
  }

  private readInclude(): void {
    const { words, reading } = this;
    const path = words.next("a file name");
    const origin = words.more() ? parseName(words.next("a name"), words.origin) : words.origin;
    if (!reading.include) throw new FormatError("$INCLUDE is not allowed here");
    if (this.depth >= MAX_INCLUDE_DEPTH) throw new FormatError(`$INCLUDE is nested over ${MAX_INCLUDE_DEPTH} deep`);
    if (++reading.includes > MAX_INCLUDES) throw new FormatError(`there are over ${MAX_INCLUDES} $INCLUDE lines`);
    let text: string;
    try {
      text = reading.include(path);
    } catch (error) {
      throw new FormatError(`cannot include ${path}: ${error instanceof Error ? error.message : String(error)}`);
    }
    const included = new FileReader(reading, new Words(text, origin), this.depth + 1);
    included.owner.append(this.owner.view());
    included.read(path);
  }

  private readGenerate(): void {
    const { words, reading, scratch } = this;
    const { first, step, count } = parseRange(words.next("a range"));
    reading.generated += count;
    if (reading.generated > MAX_GENERATED_RECORDS) {
      throw new FormatError(`$GENERATE makes over ${MAX_GENERATED_RECORDS} records`);
    }
    const owner = words.next("an owner");
    const heading = readHeading(words);
    words.more();
    const start = words.at;
    let rdata = words.next("RDATA");
    // BIND wants RDATA of several words in quotes, which people forget.
    if (words.more()) {
      words.rest();
      rdata = words.text.slice(start, words.at);
    } else if (words.text[start] === '"') rdata = rdata.replaceAll('\\"', '"');
    if (owner.length + rdata.length > MAX_TEMPLATE_LENGTH) {
      throw new FormatError(`the templates of $GENERATE are longer than ${MAX_TEMPLATE_LENGTH} characters`);
    }
    for (let index = 0, counter = first; index < count; index++, counter += step) {
      writeNameWire(substitute(owner, counter), words.origin, scratch.clear());
      this.emit(reading.builder.build(scratch, heading, new Words(substitute(rdata, counter), words.origin)));
    }
  }
}

function lineAt(text: string, offset: number): number {
  let line = 1;
  for (let at = text.indexOf("\n"); at >= 0 && at < offset; at = text.indexOf("\n", at + 1)) line++;
  return line;
}

/**
 * Visits the records of a master file (RFC 1035 section 5) in their order, hidden ones too.
 *
 * Of a saved `dig AXFR`, the closing SOA and the TSIG records are left out. A `FormatError` is given the file and the
 * line, also one that `visit` throws.
 */
export function readMasterFile(text: string, options: MasterFileOptions, visit: RecordVisitor): void {
  const reading: Reading = { include: options.include, visit, builder: new RecordBuilder(), includes: 0, generated: 0 };
  new FileReader(reading, new Words(text, options.origin), 0).read(options.fileName);
}
