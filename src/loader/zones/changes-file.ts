// The changes since a head, as a zone's folder has them: a line for each write, with a checksum.
import { createHash } from "node:crypto";
import { type Chain, type Entry, formatEntry, parseEntries } from "../../store/log/entry.ts";

function checksum(json: string): string {
  return createHash("sha1").update(json).digest("base64").slice(0, 8);
}

export function formatChanges(chain: Chain): string {
  if (chain.length < 2) return "";
  const json = JSON.stringify(chain.slice(1).map(formatEntry).join(""));
  return `${checksum(json)} ${json}\n`;
}

/** The chain from the version at `storedAt`, as far as it is whole. */
export function parseChanges(text: string, storedAt: number): Chain | undefined {
  const changes: Entry[] = [];
  for (const line of text.split("\n")) {
    const json = line.slice(9);
    if (line.slice(0, 8) !== checksum(json)) break;
    for (const entry of parseEntries(Buffer.from(JSON.parse(json), "latin1"))) {
      if (entry.appliesTo === (changes.at(-1)?.storedAt ?? storedAt)) changes.push(entry);
    }
  }
  // Of a chain's first entry, only the time is ever used.
  return changes.length > 0 ? [{ ...changes[0], storedAt }, ...changes] : undefined;
}
