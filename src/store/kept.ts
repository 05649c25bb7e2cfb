import { FormatError } from "../dns/errors.ts";
import { serialOf } from "../dns/soa.ts";
import { BLOB_KEY } from "./backend.ts";
import { type Head, headText, LABEL, parseVersion, type StoredObject, zoneLabel } from "./head.ts";
import type { Entry } from "./log/entry.ts";
import { compress, contentId, unpack } from "./part.ts";
import { type Arrival, DamageError, type Version } from "./version.ts";

export const KEPT_ROLE = "version";
const FACTS = "zonesync.dev/version";
/** No head is larger, since no ConfigMap is. */
const MAX_TEXT_BYTES = 1024 * 1024;

/** What a list of versions shows of one. */
export interface VersionFacts extends Arrival {
  /** It tells apart versions that have one serial, and ends in their time. */
  id: string;
  serial: number;
  /** In milliseconds since 1970. Each version of a zone has a later time than the one before. */
  storedAt: number;
  records: number;
  /** Why a guard refused it. Such a version was never served. */
  held?: string;
}

/** A version that is stored whole beside the head, in a ConfigMap that has its id as the name. */
export interface KeptVersion extends VersionFacts {
  parts: number;
  /** Bytes of its head's text. */
  headBytes: number;
}

function idOf(text: Buffer, storedAt: number): string {
  return `version-${contentId(text)}-${Math.floor(storedAt).toString(36)}`;
}

/** A version's id depends on how it is stored, but for its end. */
export function isIdOf(id: string, storedAt: number): boolean {
  return id.endsWith(`-${Math.floor(storedAt).toString(36)}`);
}

export function describeEntry({ storedAt, serial, records, soa, source, kind, added, removed }: Entry): VersionFacts {
  return { id: idOf(Buffer.from(soa, "latin1"), storedAt), serial, storedAt, records, source, kind, added, removed };
}

export type KeptMetadata = StoredObject["metadata"] & { ownerReferences?: readonly { uid: string }[] };

export function describeVersion(version: Version, storedAt: number, arrival: Arrival, held?: string): KeptVersion {
  const text = Buffer.from(headText(version), "latin1");
  return {
    id: idOf(text, storedAt),
    serial: serialOf(version.soa),
    storedAt,
    records: version.counts.records,
    parts: version.parts.length,
    headBytes: text.length,
    ...arrival,
    held,
  };
}

/** What of a Zone's `status.lastTransfer` tells how its current version came. */
export interface LastTransfer {
  toSerial: number;
  kind: string;
  primary: string;
  recordsAdded: number;
  recordsRemoved: number;
}

export function arrivalOf({ version, state }: Head, last: LastTransfer | undefined): Arrival {
  if (state.rollback) return { kind: "Rollback", added: state.rollback.added, removed: state.rollback.removed };
  if (last?.toSerial !== serialOf(version.soa)) return { source: state.provenance?.primary || undefined };
  return { source: last.primary, kind: last.kind, added: last.recordsAdded, removed: last.recordsRemoved };
}

/** For a head with no overlay. */
export function describeHead(head: Head, last: LastTransfer | undefined): KeptVersion {
  return describeVersion(head.version, head.state.storedAt, arrivalOf(head, last));
}

/** A kept version is the text of its head, so it shares with its neighbours the parts that did not change. */
export async function encodeKept(
  zoneName: string,
  { id, ...facts }: KeptVersion,
  version: Version,
): Promise<StoredObject> {
  const gzipped = await compress(Buffer.from(headText(version), "latin1"));
  return {
    metadata: {
      name: id,
      labels: { [LABEL.zone]: zoneLabel(zoneName), [LABEL.role]: KEPT_ROLE },
      annotations: { [FACTS]: JSON.stringify(facts) },
    },
    immutable: true,
    binaryData: { [BLOB_KEY]: gzipped.toString("base64") },
  };
}

function factsOf({ name, labels, annotations }: KeptMetadata): KeptVersion | undefined {
  if (labels?.[LABEL.role] !== KEPT_ROLE || !/^version-[0-9a-f]{20}-[0-9a-z]+$/.test(name)) return undefined;
  try {
    const facts: KeptVersion = { ...JSON.parse(annotations?.[FACTS] ?? ""), id: name };
    const { serial, storedAt, records, parts, headBytes, added = 0, removed = 0 } = facts;
    const { source = "", kind = "", held = "" } = facts;
    const isSound =
      [serial, records, parts, headBytes, added, removed].every((it) => Number.isSafeInteger(it) && it >= 0) &&
      [source, kind, held].every((it) => typeof it === "string") &&
      typeof storedAt === "number" &&
      !Number.isNaN(new Date(storedAt).getTime());
    return isSound && headBytes <= MAX_TEXT_BYTES ? facts : undefined;
  } catch {
    return undefined;
  }
}

/** False for what an earlier Zone of the same name left behind. */
export function isOwnedBy({ ownerReferences }: KeptMetadata, zoneUid: string): boolean {
  return (ownerReferences?.[0]?.uid ?? zoneUid) === zoneUid;
}

export function keptAmong(objects: readonly { metadata: KeptMetadata }[], zoneUid: string): KeptVersion[] {
  return objects.flatMap(({ metadata }) => (isOwnedBy(metadata, zoneUid) ? (factsOf(metadata) ?? []) : []));
}

const MAX_LISTED = 10;

/** For a message. The versions come newest first. */
export function serialsIn(versions: readonly VersionFacts[]): string {
  const serials = [...new Set(versions.map(({ serial }) => serial))];
  return serials.length > MAX_LISTED
    ? `${serials.length} serials, from ${serials.at(-1)} to ${serials[0]}`
    : serials.join(", ");
}

export function newestFirst(versions: Iterable<KeptVersion>): KeptVersion[] {
  return [...versions].sort((left, right) => right.storedAt - left.storedAt);
}

export async function decodeKept({ id, headBytes }: KeptVersion, gzipped: Buffer): Promise<Version> {
  const text = await unpack(id, gzipped, headBytes);
  try {
    return parseVersion(text.toString("latin1"));
  } catch (error) {
    throw error instanceof FormatError ? new DamageError(`ConfigMap ${id} is damaged: ${error.message}`) : error;
  }
}
