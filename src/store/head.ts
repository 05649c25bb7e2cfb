import { createHash } from "node:crypto";
import { isDeepStrictEqual } from "node:util";
import { CLASS, TYPE } from "../dns/codes.ts";
import { FormatError } from "../dns/errors.ts";
import { formatLine, parseLine } from "../dns/line.ts";
import { lowerName, type Name } from "../dns/name.ts";
import { nameKey, parseName } from "../dns/name-text.ts";
import { isProvenance, type Provenance } from "../dns/provenance.ts";
import { isJournal, type JournalEntry } from "./journal.ts";
import { countLines, splitLines, totalCounts } from "./lines.ts";
import { PART_HARD_BYTES, PART_NAME } from "./part.ts";
import { DamageError, type Part, type Version } from "./version.ts";

export const FORMAT = "1";
export const LABEL = { zone: "zonesync.dev/zone", role: "zonesync.dev/role" } as const;
export const ANNOTATION = {
  format: "zonesync.dev/format",
  state: "zonesync.dev/state",
  checksum: "zonesync.dev/checksum",
  /** What an object takes in etcd, for those who see only its metadata. */
  bytes: "zonesync.dev/bytes",
} as const;

/** What the store needs of a ConfigMap. */
export interface StoredObject {
  metadata: {
    name: string;
    resourceVersion?: string;
    labels?: Record<string, string>;
    annotations?: Record<string, string>;
  };
  data?: Record<string, string>;
  binaryData?: Record<string, string>;
  immutable?: boolean;
}

/** Our serial did not go up with a change, so secondaries may hold other records under serials that we pass again. */
export interface ReusedSerials {
  upTo: number;
  /** When the last such copy expires, in milliseconds since 1970. */
  until: number;
}

/** What a head says besides the zone's records. */
export interface HeadState {
  /** The Zone that it belongs to. */
  owner: { name: string; uid: string };
  /** When this version was stored, in milliseconds since 1970. */
  storedAt: number;
  /** Why CoreDNS must not serve it, if so. */
  withdrawn?: "expired" | "catalog" | "refused";
  /** Whether names that the zone lacks go to the upstream resolver. */
  fallthrough?: boolean;
  /** Written by an earlier release. Oldest first. The last entry leads to this version. */
  journal?: JournalEntry[];
  /** That journal once the log has gone on from the version at `endsAt`. Under its old key, that release would extend it. */
  oldJournal?: { entries: JournalEntry[]; endsAt: number };
  reused?: ReusedSerials;
  /** Absent until a version is stored by a release that records it. */
  provenance?: Provenance;
  /** Whether a pin has held this version, and so made us forget its sources. */
  wasPinned?: boolean;
  /** Set if a pin brought this version back: the kept version that it repeats, and the records that this moved. */
  rollback?: { to: string; added?: number; removed?: number };
}

/** As they would be stored. It is asked at each change, and most of their values are then the very same. */
export function isSameState(left: HeadState, right: HeadState): boolean {
  const asStored = (value: unknown): unknown => JSON.parse(JSON.stringify(value ?? null));
  const keys = Object.keys({ ...left, ...right }) as (keyof HeadState)[];
  return keys.every((key) => left[key] === right[key] || isDeepStrictEqual(asStored(left[key]), asStored(right[key])));
}

export interface Head {
  version: Version;
  state: HeadState;
}

/** A head that a later release wrote. It is neither served nor overwritten. */
export class NewerFormatError extends Error {
  override readonly name = "NewerFormatError";
}

function sha256(text: string): string {
  return createHash("sha256").update(text).digest("hex");
}

function slug(text: string, length: number): string {
  const readable = text.replace(/[^a-z0-9]+/g, "-").slice(0, length - 13);
  return `${readable}-${sha256(text).slice(0, 12)}`.replace(/^-+/, "").replace(/--+/g, "-");
}

/** `zone-<origin>` where Kubernetes allows that. One origin has one head, whichever Zone or operator writes it. */
export function headName(origin: Name): string {
  const text = nameKey(origin).slice(0, -1);
  const plain = text.length <= 240 && text.split(".").every((label) => /^[a-z0-9]([-a-z0-9]*[a-z0-9])?$/.test(label));
  return plain ? `zone-${text}` : `zone.${slug(text, 63)}`;
}

/** The origin that a head's name spells out, unless it is a hashed name. */
export function originOfHead(name: string): Name | undefined {
  try {
    const origin = parseName(name.replace(/^zone-/, ""));
    return headName(origin) === name ? origin : undefined;
  } catch {
    return undefined;
  }
}

/** The value of the zone label: the Zone's name, unless that is too long for a label. */
export function zoneLabel(zoneName: string): string {
  return zoneName.length <= 63 ? zoneName : slug(zoneName, 63);
}

function includeLine({ name, from, records, bytes, foreign, withheld }: Part): string {
  return `$INCLUDE ${name} ; ${from.toString(16)} ${records} ${bytes} ${foreign} ${withheld}\n`;
}

function parseInclude(line: string): Part {
  const [, name, from, ...numbers] = /^\$INCLUDE (\S+) ; ([0-9a-f]{1,8}) (\d+) (\d+) (\d+) (\d+)$/.exec(line) ?? [];
  const [records, bytes, foreign, withheld] = numbers.map(Number);
  if (!PART_NAME.test(name) || bytes > PART_HARD_BYTES) throw new FormatError("a line of it names no part");
  return { name, from: Number.parseInt(from, 16), records, bytes, foreign, withheld };
}

/** The master file of a version: the SOA, then the records or the `$INCLUDE` lines. */
export function headText({ soa, inline, parts, overlay }: Version): string {
  if (overlay) throw new Error("a version must be folded before a head can hold it");
  return `${formatLine(soa)}\n${inline}${parts.map(includeLine).join("")}`;
}

export function encodeHead({ version, state }: Head): StoredObject {
  const zone = headText(version);
  const json = JSON.stringify(state);
  return {
    metadata: {
      name: headName(version.origin),
      labels: { [LABEL.zone]: zoneLabel(state.owner.name), [LABEL.role]: "head" },
      annotations: {
        [ANNOTATION.format]: FORMAT,
        [ANNOTATION.state]: json,
        [ANNOTATION.checksum]: checksum(FORMAT, json, zone),
      },
    },
    data: { zone },
  };
}

/** Every format computes it this way, so that an edited format number can be told from a newer format. */
function checksum(format: string, state: string, zone: string): string {
  return sha256(`${format}\n${state}\n${zone}`);
}

export function parseVersion(text: string): Version {
  const firstEnd = text.indexOf("\n");
  const soa = parseLine(text.slice(0, Math.max(0, firstEnd))).copy();
  if (soa.type !== TYPE.SOA || soa.class !== CLASS.IN) throw new FormatError("it does not start with an SOA record");
  // Not from Node's shared pool, where it would keep 8 KiB alive.
  const origin = Buffer.alloc(soa.owner.length, lowerName(soa.owner));
  const rest = text.slice(firstEnd + 1);
  if (!rest.startsWith("$INCLUDE ")) {
    if (/^\$[A-Za-z]+\s/m.test(rest)) throw new FormatError("it holds a directive");
    return { origin, soa, inline: rest, parts: [], counts: totalCounts([countLines(rest, origin)]) };
  }
  const parts = splitLines(rest).map(parseInclude);
  if (parts.some((part, index) => (index === 0 ? part.from !== 0 : part.from < parts[index - 1].from))) {
    throw new FormatError("its parts are out of order");
  }
  return { origin, soa, inline: "", parts, counts: totalCounts(parts) };
}

/** Reads the state alone, unchecked, from a head's metadata. */
export function peekState(metadata: StoredObject["metadata"]): HeadState | undefined {
  try {
    const state: HeadState = JSON.parse(metadata.annotations?.[ANNOTATION.state] ?? "");
    const whole = typeof state.owner.name === "string" && typeof state.owner.uid === "string";
    return whole && Number.isFinite(state.storedAt) ? state : undefined;
  } catch {
    return undefined;
  }
}

export function decodeHead({ metadata, data }: StoredObject): Head {
  const { name, annotations = {} } = metadata;
  const format = annotations[ANNOTATION.format];
  const zone = data?.zone ?? "";
  const state = peekState(metadata);
  if (annotations[ANNOTATION.checksum] !== checksum(format, annotations[ANNOTATION.state], zone)) {
    throw new DamageError(`ConfigMap ${name} was edited: its checksum does not match`);
  }
  if (format !== FORMAT) {
    throw new NewerFormatError(`ConfigMap ${name} has a format that a later release wrote: upgrade zonesync`);
  }
  try {
    if (!state) throw new FormatError("its state is unreadable");
    if (![state.journal ?? [], state.oldJournal ? state.oldJournal.entries : []].every(isJournal))
      throw new FormatError("its journal is unreadable");
    if (state.provenance !== undefined && !isProvenance(state.provenance)) {
      throw new FormatError("its provenance is unreadable");
    }
    const version = parseVersion(zone);
    if (headName(version.origin) !== name) throw new FormatError("it holds another zone");
    return { version, state };
  } catch (error) {
    throw error instanceof FormatError ? new DamageError(`ConfigMap ${name} is damaged: ${error.message}`) : error;
  }
}
