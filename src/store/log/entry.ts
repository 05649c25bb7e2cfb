import { TYPE } from "../../dns/codes.ts";
import { FormatError } from "../../dns/errors.ts";
import { parseLine } from "../../dns/line.ts";
import type { WireRecord } from "../../dns/record.ts";
import { condense, withDifference } from "../overlay.ts";
import { partitionPoint } from "../search.ts";
import type { Arrival, Difference, Version } from "../version.ts";

/** A version in the log, and the change that made it of the version before. */
export interface Entry extends Arrival {
  /** In milliseconds since 1970. Each version of a zone has a later time than the one before, so this names it. */
  storedAt: number;
  /** The time of the version that the change applies to. */
  appliesTo: number;
  serial: number;
  /** The line of its SOA. */
  soa: string;
  records: number;
  /** Whether secondaries may hold other records under the serial that it starts from, and so must not get it. */
  isReused?: boolean;
  difference: Difference;
}

/** Entries that follow each other. The first is the version that the others start from, and has no change. */
export type Chain = readonly Entry[];

export const NO_DIFFERENCE: Difference = { removed: [], added: [] };

const ENTRY_END = Buffer.from("\n\n");
const NUMBER = "(\\d{1,16})";
const OPTIONAL = "(\\d{1,16}|-)";
const HEADING = new RegExp(`^@ ${NUMBER} ${NUMBER} ${NUMBER} ${NUMBER} ${OPTIONAL} ${OPTIONAL} ([!.]) (\\S+) (.*)$`);

/** A heading, the SOA, each removed line after a `-` and each added line after a `+`, and an empty line. */
export function formatEntry(entry: Entry): string {
  const { storedAt, appliesTo, serial, records, added = "-", removed = "-", kind = "-", source = "" } = entry;
  const reuse = entry.isReused ? "!" : ".";
  let text = `@ ${storedAt} ${appliesTo} ${serial} ${records} ${added} ${removed} ${reuse} ${kind} ${source}\n${entry.soa}\n`;
  for (const line of entry.difference.removed) text += `-${line}\n`;
  for (const line of entry.difference.added) text += `+${line}\n`;
  return `${text}\n`;
}

/** Leaves out a last entry that was cut short. Each has a string of its own, so that none keeps the whole text alive. */
export function parseEntries(text: Buffer): Entry[] {
  const entries: Entry[] = [];
  for (let at = 0, end = text.indexOf(ENTRY_END); end >= 0; at = end + 2, end = text.indexOf(ENTRY_END, at)) {
    entries.push(parseEntry(text.toString("latin1", at, end)));
  }
  return entries;
}

function parseEntry(text: string): Entry {
  const lines = text.split("\n");
  const match = HEADING.exec(lines[0]);
  const difference: Difference = { removed: [], added: [] };
  for (const line of lines.slice(2)) {
    if (line[0] === "-") difference.removed.push(line.slice(1));
    else if (line[0] === "+") difference.added.push(line.slice(1));
  }
  if (!match || !lines[1] || difference.removed.length + difference.added.length !== lines.length - 2)
    throw new FormatError("an entry of the log is unreadable");
  return {
    storedAt: Number(match[1]),
    appliesTo: Number(match[2]),
    serial: Number(match[3]),
    records: Number(match[4]),
    added: match[5] === "-" ? undefined : Number(match[5]),
    removed: match[6] === "-" ? undefined : Number(match[6]),
    isReused: match[7] === "!" || undefined,
    kind: match[8] === "-" ? undefined : match[8],
    source: match[9] || undefined,
    soa: lines[1],
    difference,
  };
}

export function formatChain([first, ...rest]: Chain): string {
  return [{ ...first, difference: NO_DIFFERENCE }, ...rest].map(formatEntry).join("");
}

export function parseChain(text: Buffer): Chain {
  const entries = parseEntries(text);
  const follows = (entry: Entry, index: number): boolean =>
    index === 0 || (entry.appliesTo === entries[index - 1].storedAt && entry.storedAt > entry.appliesTo);
  if (entries.length === 0 || !entries.every(follows)) throw new FormatError("its changes do not follow each other");
  return entries;
}

export function lastOf(chain: Chain): Entry {
  return chain[chain.length - 1];
}

/** The part of a chain from this version on, if it has that version. */
export function chainFrom(chain: Chain, storedAt: number): Chain | undefined {
  const index = indexOf(chain, storedAt);
  if (index === 0) return chain;
  return index < 0 ? undefined : chain.slice(index);
}

function indexOf(chain: Chain, storedAt: number): number {
  const index = partitionPoint(chain.length, (at) => chain[at].storedAt < storedAt);
  return chain[index]?.storedAt === storedAt ? index : -1;
}

/** One chain of two, if `later` starts within `earlier`. */
export function joinChains(earlier: Chain, later: Chain): Chain | undefined {
  const index = indexOf(earlier, later[0].storedAt);
  return index < 0 ? undefined : earlier.slice(0, index + 1).concat(later.slice(1));
}

/** About what its text takes. */
export function bytesOf({ removed, added }: Difference): number {
  let bytes = 0;
  for (const line of removed) bytes += line.length + 2;
  for (const line of added) bytes += line.length + 2;
  return bytes;
}

export function soaOf({ soa }: Pick<Entry, "soa">): WireRecord {
  const record = parseLine(soa);
  if (record.type !== TYPE.SOA) throw new FormatError("an entry of the log has no SOA record");
  return record;
}

/** What all the changes of a chain come to. */
export function differenceOf(chain: Chain): Difference {
  return condense(chain.slice(1).map(({ difference }) => difference));
}

/** The version at the end of a chain, from the one at its start. */
export function replay(version: Version, chain: Chain): Version {
  return chain.length > 1 ? withDifference(version, soaOf(lastOf(chain)), differenceOf(chain)) : version;
}
