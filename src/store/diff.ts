import { splitLines } from "./lines.ts";
import { editsIn } from "./overlay.ts";
import { type Range, rangesOf } from "./ranges.ts";
import { readRange } from "./read.ts";
import type { Difference, Draft, Snapshot } from "./version.ts";

/** The ranges of `version` that `other` does not have as they are. */
function ownRanges(version: Snapshot, other: Snapshot): Range[] {
  const key = ({ overlay }: Snapshot, range: Range): string =>
    JSON.stringify([range.parts.map((part) => part.name), editsIn(overlay, range)]);
  const shared = new Set(rangesOf(other).map((range) => key(other, range)));
  return rangesOf(version).filter((range) => range.parts.length === 0 || !shared.has(key(version, range)));
}

/**
 * What turns `before` into `after`, SOAs aside, in batches. It reads only the parts that differ, and walks both
 * versions in the order of the hashes, so it holds about two parts at a time.
 */
export async function* diffVersions(before: Snapshot, after: Snapshot): AsyncGenerator<Difference> {
  const old = { snapshot: before, ranges: ownRanges(before, after).reverse(), lines: new Set<string>(), reach: 0 };
  const next = { snapshot: after, ranges: ownRanges(after, before).reverse(), lines: new Set<string>(), reach: 0 };
  const upcoming = (side: typeof old): number => side.ranges.at(-1)?.from ?? Number.POSITIVE_INFINITY;
  for (;;) {
    const [side, other] = upcoming(old) <= upcoming(next) ? [old, next] : [next, old];
    const range = side.ranges.pop();
    if (!range) return;
    side.reach = range.to;
    const text = (await readRange(side.snapshot, range)).toString("latin1");
    for (const line of splitLines(text)) if (!other.lines.delete(line)) side.lines.add(line);

    // A side's leftover lines are final once the other side has nothing more in their range.
    const settled = (own: typeof old, against: typeof old): string[] => {
      if (own.reach > upcoming(against)) return [];
      const lines = [...own.lines];
      own.lines.clear();
      return lines;
    };
    const difference = { removed: settled(old, next), added: settled(next, old) };
    if (difference.removed.length + difference.added.length > 0) yield difference;
  }
}

type Next = Snapshot & Pick<Draft, "change">;

function differences(before: Snapshot, after: Next): Iterable<Difference> | AsyncIterable<Difference> {
  return after.change?.base === before ? [after.change.difference] : diffVersions(before, after);
}

/** How many records came and went. */
export async function summarize(before: Snapshot, after: Next): Promise<{ added: number; removed: number }> {
  const summary = { added: 0, removed: 0 };
  for await (const { added, removed } of differences(before, after)) {
    summary.added += added.length;
    summary.removed += removed.length;
  }
  return summary;
}

/** The lines that came and went. It gives nothing, and reads no further, once they take over `maxBytes`. */
export async function smallDifference(
  before: Snapshot,
  after: Next,
  maxBytes: number,
): Promise<Difference | undefined> {
  const lines: Difference = { added: [], removed: [] };
  let room = maxBytes;
  for await (const difference of differences(before, after)) {
    for (const side of ["added", "removed"] as const) {
      for (const line of difference[side]) {
        room -= line.length + 2;
        if (room < 0) return undefined;
        // A copy, since a slice would keep its whole part alive.
        lines[side].push(Buffer.from(line, "latin1").toString("latin1"));
      }
    }
  }
  return lines;
}
