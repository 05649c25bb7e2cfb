import { setImmediate } from "node:timers/promises";
import { parseLine } from "../dns/line.ts";
import { applyEdits } from "./edit.ts";
import type { HashedLines } from "./hashed-lines.ts";
import { unmarked, writeStoredLine } from "./lines.ts";
import { editsIn } from "./overlay.ts";
import type { Packer } from "./packer.ts";
import { rangesOf } from "./ranges.ts";
import { readLines } from "./read.ts";
import type { Run } from "./staging.ts";
import { Tally } from "./tally.ts";
import type { Draft, Snapshot } from "./version.ts";

const RUNS_PER_TURN = 1024;
/** Unchanged lines are copied in pieces of about this size, between which a part can be cut. */
const PIECE_BYTES = 4096;

function copyLines(lines: HashedLines, start: number, end: number, packer: Packer): void {
  for (let at = start; at < end; ) {
    const last = at + PIECE_BYTES < end ? lines.nextLine(at + PIECE_BYTES) : end;
    const next = last < end ? lines.seek(lines.hashAt(last) + 1, last) : end;
    packer.advance(lines.hashAt(at));
    packer.out.append(lines.text, at, next);
    at = next;
  }
}

/** Reads only the parts that the change or the base's overlay touches, and parses only the lines of their owners. */
export async function packChange(change: Iterable<Run>, packer: Packer, base: Snapshot): Promise<Draft["change"]> {
  const { origin } = base;
  const { out } = packer;
  const ranges = rangesOf(base);
  const runs: Iterator<Run, undefined> = change[Symbol.iterator]();
  let run = runs.next().value;
  let done = 0;
  const tally = new Tally();
  for (const range of ranges) {
    packer.boundary(range.from);
    const edits = editsIn(base.overlay, range);
    if (range.parts.length > 0 && !packer.wantsMore && edits.length === 0 && !(run && run.hash < range.to)) {
      packer.keep(range.parts);
      continue;
    }
    const lines = await readLines(base, range, edits);
    let at = 0;
    for (; run && run.hash < range.to; run = runs.next().value) {
      const start = lines.seek(run.hash, at);
      copyLines(lines, at, start, packer);
      at = lines.seek(run.hash + 1, start);
      const before = lines.between(start, at);
      const held = before.map((line) => parseLine(unmarked(line)));
      packer.advance(run.hash);
      const written = out.length;
      for (const record of applyEdits(held, run, origin)) writeStoredLine(record, origin, out);
      tally.replace(before, out.bytes.subarray(written, out.length));
      if (packer.isBacklogged) await packer.drain();
      if (++done % RUNS_PER_TURN === 0) await setImmediate();
    }
    copyLines(lines, at, lines.text.length, packer);
    if (packer.isBacklogged) await packer.drain();
  }
  return tally.changeOf(base);
}
