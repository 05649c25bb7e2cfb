import { TYPE } from "../../dns/codes.ts";
import { FormatError } from "../../dns/errors.ts";
import { parseLine } from "../../dns/line.ts";
import type { WireRecord } from "../../dns/record.ts";
import { joinLines } from "../lines.ts";
import { condense, withDifference } from "../overlay.ts";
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

const NUMBER = "(\\d{1,16})";
const OPTIONAL = "(\\d{1,16}|-)";
const HEADING = new RegExp(`^@ ${NUMBER} ${NUMBER} ${NUMBER} ${NUMBER} ${OPTIONAL} ${OPTIONAL} ([!.]) (\\S+) (.*)$`);

/** A heading, the SOA, each removed line after a `-` and each added line after a `+`, and an empty line. */
export function formatEntry(entry: Entry): string {
  const { storedAt, appliesTo, serial, records, added = "-", removed = "-", kind = "-", source = "" } = entry;
  const heading = ["@", storedAt, appliesTo, serial, records, added, removed, entry.isReused ? "!" : ".", kind, source];
  const { removed: gone, added: come } = entry.difference;
  return joinLines([heading.join(" "), entry.soa, ...gone.map((it) => `-${it}`), ...come.map((it) => `+${it}`), ""]);
}

/** Leaves out a last entry that was cut short. */
export function parseEntries(text: string): Entry[] {
  return text.split("\n\n").slice(0, -1).map(parseEntry);
}

function parseEntry(text: string): Entry {
  // A copy, since a line that outlives its tail would keep all of that alive.
  const [heading, soa, ...lines] = Buffer.from(text, "latin1").toString("latin1").split("\n");
  const match = HEADING.exec(heading);
  if (!match || !soa || !lines.every((line) => line[0] === "-" || line[0] === "+"))
    throw new FormatError("an entry of the log is unreadable");
  const [storedAt, appliesTo, serial, records] = match.slice(1, 5).map(Number);
  const [added, removed] = match.slice(5, 7).map((it) => (it === "-" ? undefined : Number(it)));
  const [reuse, kind, source] = match.slice(7);
  const signed = (sign: string): string[] => lines.flatMap((line) => (line[0] === sign ? line.slice(1) : []));
  return {
    ...{ storedAt, appliesTo, serial, soa, records, added, removed },
    ...{ kind: kind === "-" ? undefined : kind, source: source || undefined, isReused: reuse === "!" || undefined },
    difference: { removed: signed("-"), added: signed("+") },
  };
}

export function formatChain([first, ...rest]: Chain): string {
  return [{ ...first, difference: NO_DIFFERENCE }, ...rest].map(formatEntry).join("");
}

export function parseChain(text: string): Chain {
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
  const index = chain.findLastIndex((entry) => entry.storedAt === storedAt);
  return index < 0 ? undefined : chain.slice(index);
}

/** One chain of two, if `later` starts within `earlier`. */
export function joinChains(earlier: Chain, later: Chain): Chain | undefined {
  const index = earlier.findLastIndex(({ storedAt }) => storedAt === later[0].storedAt);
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
