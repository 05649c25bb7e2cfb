import { type Range, rangesOf } from "../../store/ranges.ts";
import { readLines, readRange } from "../../store/read.ts";
import type { Snapshot } from "../../store/version.ts";

/** From a laptop, most of a part's time is the round trip. */
const READ_AHEAD = 6;

async function textFrom(version: Snapshot, range: Range, from: number): Promise<Buffer> {
  if (from <= range.from) return await readRange(version, range);
  const lines = await readLines(version, range);
  return lines.text.subarray(lines.seek(from));
}

/** The text of a version's records but the SOA, a part at a time: those of the hashes from `from` up to each `to`. */
export async function* textOfParts(version: Snapshot, from = 0): AsyncGenerator<{ text: string; to: number }> {
  const ranges = rangesOf(version).filter(({ to }) => to > from);
  const reading: Promise<Buffer>[] = [];
  for (const [index, { to }] of ranges.entries()) {
    for (const range of ranges.slice(index + reading.length, index + READ_AHEAD)) {
      const text = textFrom(version, range, from);
      // Its failure is thrown when its turn comes.
      text.catch(() => {});
      reading.push(text);
    }
    yield { text: (await reading.splice(0, 1)[0]).toString("latin1"), to };
  }
}
