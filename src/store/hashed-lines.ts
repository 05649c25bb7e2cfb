import { ByteWriter } from "../dns/byte-writer.ts";
import { editLines } from "./edit.ts";
import { hashOfLine, joinLines, splitLines } from "./lines.ts";
import type { OwnerEdit } from "./version.ts";

const NEWLINE = 10;

/** The lines of one range, in the order of their owners' hashes. A search hashes only the few lines that it visits. */
export class HashedLines {
  readonly #scratch = new ByteWriter(256);

  constructor(readonly text: Buffer) {}

  /** From lines in any order. Those of one hash keep theirs. */
  static sort(text: string): HashedLines {
    const scratch = new ByteWriter();
    const lines = splitLines(text).map((line) => ({ hash: hashOfLine(line, scratch), line }));
    lines.sort((left, right) => left.hash - right.hash);
    return new HashedLines(Buffer.from(joinLines(lines.map(({ line }) => line)), "latin1"));
  }

  /** With these edits, which come in the order of their hashes. */
  with(edits: readonly OwnerEdit[]): HashedLines {
    if (edits.length === 0) return this;
    const out = new ByteWriter(this.text.length + 128 * edits.length);
    let at = 0;
    for (const edit of edits) {
      const start = this.seek(edit.hash, at);
      out.append(this.text, at, start);
      at = this.seek(edit.hash + 1, start);
      out.latin1(joinLines(editLines(at > start ? this.between(start, at) : [], edit)));
    }
    return new HashedLines(out.append(this.text, at).view());
  }

  /** The lines of the owners with this hash. */
  at(hash: number): string[] {
    const start = this.seek(hash);
    return this.between(start, this.seek(hash + 1, start));
  }

  /** The hash of the line that starts at `offset`. */
  hashAt(offset: number): number {
    return hashOfLine(this.text.toString("latin1", offset, this.nextLine(offset) - 1), this.#scratch);
  }

  /** The start of the first line after `offset`, or the end of the text. */
  nextLine(offset: number): number {
    return this.text.indexOf(NEWLINE, offset) + 1 || this.text.length;
  }

  /** The start of the first line from `start` on whose hash is `hash` or more, or the end of the text. */
  seek(hash: number, start = 0): number {
    let [low, high] = [start, this.text.length];
    // What is sought is often near, so the steps start small.
    for (let step = 1; low < high; step *= 8) {
      const within = low + Math.min(step, (high - low) >> 1);
      const line = within > low ? this.text.lastIndexOf(NEWLINE, within - 1) + 1 : low;
      if (this.hashAt(line) < hash) low = this.nextLine(line);
      else high = line;
    }
    return low;
  }

  between(start: number, end: number): string[] {
    return splitLines(this.text.toString("latin1", start, end));
  }
}
