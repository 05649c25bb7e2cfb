// Reads a version's lines: those of its checkpoint, as its overlay leaves them.

import { editLines } from "./edit.ts";
import { HashedLines } from "./hashed-lines.ts";
import { inReadingOrder, joinLines, splitLines } from "./lines.ts";
import { editAt, editsIn } from "./overlay.ts";
import { readPart } from "./part.ts";
import { ALL_HASHES, type Range, rangeAt, rangesOf } from "./ranges.ts";
import type { OwnerEdit, Snapshot, Version } from "./version.ts";

type Source = Pick<Snapshot, "inline" | "parts" | "fetch" | "overlay">;

/** A checkpoint that is all in its head, by its empty list of parts, which its later versions share. */
const inlineByHash = new WeakMap<Version["parts"], { inline: string; lines: HashedLines }>();

async function checkpointLines({ inline, parts, fetch }: Source, range: Range): Promise<HashedLines> {
  if (range.parts.length === 0) {
    const known = inlineByHash.get(parts);
    const lines = known?.inline === inline ? known.lines : HashedLines.sort(inline);
    inlineByHash.set(parts, { inline, lines });
    return lines;
  }
  const texts: Buffer[] = [];
  for (const part of range.parts) texts.push(await readPart(part, fetch));
  return new HashedLines(texts.length === 1 ? texts[0] : Buffer.concat(texts));
}

/** The lines of a range by the hash of their owners. */
export async function readLines(
  source: Source,
  range: Range,
  edits: readonly OwnerEdit[] = editsIn(source.overlay, range),
): Promise<HashedLines> {
  return (await checkpointLines(source, range)).with(edits);
}

/** The lines of a range as they would be stored: by hash in parts, and in reading order in a head. */
export async function readRange(source: Source, range: Range): Promise<Buffer> {
  if (range.parts.length > 0) return (await readLines(source, range)).text;
  return Buffer.from(inlineText(source), "latin1");
}

/** The lines of a zone that has no parts. */
export function inlineText({ inline, overlay }: Pick<Version, "inline" | "overlay">): string {
  const edits = editsIn(overlay, ALL_HASHES);
  if (edits.length === 0) return inline;
  return joinLines(inReadingOrder(splitLines(HashedLines.sort(inline).with(edits).text.toString("latin1"))));
}

/** The lines of every record but the SOA, about a part at a time. */
export async function* readText(snapshot: Snapshot): AsyncGenerator<string> {
  for (const range of rangesOf(snapshot)) {
    const text = (await readRange(snapshot, range)).toString("latin1");
    if (text) yield text;
  }
}

/** For each hash, the lines of the owners that have it. It reads just the parts that hold them, side by side. */
export async function linesAt(snapshot: Snapshot, hashes: readonly number[]): Promise<string[][]> {
  const ranges = rangesOf(snapshot);
  const reads = new Map<Range, Promise<HashedLines>>();
  return await Promise.all(
    hashes.map(async (hash) => {
      const range = rangeAt(ranges, hash);
      const read = reads.get(range) ?? checkpointLines(snapshot, range);
      reads.set(range, read);
      const [lines, edit] = [(await read).at(hash), editAt(snapshot.overlay, hash)];
      return edit ? editLines(lines, edit) : lines;
    }),
  );
}
