import type { Answer } from "../dns/answer.ts";
import { TYPE } from "../dns/codes.ts";
import { compareNamesAt } from "../dns/name.ts";
import type { WireRecord } from "../dns/record.ts";

function isSameRrset(left: WireRecord, right: WireRecord): boolean {
  if (left.type !== right.type || left.type === TYPE.RRSIG) return false;
  return compareNamesAt(left.bytes, left.start, right.bytes, right.start) === 0;
}

function shuffleSection(records: WireRecord[]): void {
  for (let start = 0, at = 1; at < records.length; at++) {
    if (!isSameRrset(records[at - 1], records[at])) start = at;
    const other = start + Math.floor(Math.random() * (at - start + 1));
    const record = records[at];
    records[at] = records[other];
    records[other] = record;
  }
}

/** Puts the records of each RRset in a random order, as BIND does, since most clients use only the first address. */
export function shuffleRrsets({ answer, authority, additional }: Answer): void {
  shuffleSection(answer);
  shuffleSection(authority);
  shuffleSection(additional);
}
