import { partitionPoint } from "./search.ts";
import type { Part, Version } from "./version.ts";

/** The hashes `[from, to)` and the parts that hold them. An inline zone is one range with no part. */
export interface Range {
  from: number;
  to: number;
  parts: Part[];
}

const END = 2 ** 32;
export const ALL_HASHES = { from: 0, to: END } as const;

export function rangesOf(version: Pick<Version, "parts">): Range[] {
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

export function rangeAt(ranges: readonly Range[], hash: number): Range {
  return ranges[partitionPoint(ranges.length, (index) => ranges[index].to <= hash)];
}
