import { ByteWriter } from "../dns/byte-writer.ts";
import { hashOfLine, splitLines } from "./lines.ts";
import { readPart } from "./part.ts";
import type { Part, Snapshot, Version } from "./version.ts";

/** The hashes `[from, to)` and the parts that hold them. An inline zone is one range with no part. */
export interface Range {
  from: number;
  to: number;
  parts: Part[];
}

export interface HashedLine {
  hash: number;
  line: string;
}

const END = 2 ** 32;

export function rangesOf(version: Version): Range[] {
  const ranges: Range[] = [{ from: 0, to: END, parts: [] }];
  for (const part of version.parts) {
    const last = ranges[ranges.length - 1];
    if (part.from === last.from) last.parts.push(part);
    else {
      last.to = part.from;
      ranges.push({ from: part.from, to: END, parts: [part] });
    }
  }
  return ranges;
}

/** The lines of a range, in the order of their hashes. */
export async function readRange(snapshot: Snapshot, range: Range): Promise<HashedLine[]> {
  let text = snapshot.inline;
  for (const part of range.parts) text += (await readPart(part, snapshot.fetch)).toString("latin1");
  const scratch = new ByteWriter();
  const lines = splitLines(text).map((line) => ({ hash: hashOfLine(line, scratch), line }));
  return snapshot.inline ? lines.sort((left, right) => left.hash - right.hash) : lines;
}
