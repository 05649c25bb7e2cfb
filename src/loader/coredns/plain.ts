import { match } from "../../answer/match.ts";
import { denialTtl, type Node, usableTtl, withTtl } from "../../answer/node.ts";
import type { ZoneData } from "../../answer/zone-data.ts";
import type { HeldZone, ZoneTable } from "../../answer/zone-table.ts";
import { TYPE } from "../../dns/codes.ts";
import { isWithin, lowerName, type Name, parentOf, wildcardAt } from "../../dns/name.ts";
import { formatName, nameKey } from "../../dns/name-text.ts";
import { u16At } from "../../dns/rdata/field.ts";
import { FIXED_BYTES } from "../../dns/record.ts";
import { serialOf } from "../../dns/soa.ts";
import { headText } from "../../store/head.ts";
import { editsIn } from "../../store/overlay.ts";
import { ALL_HASHES } from "../../store/ranges.ts";
import { inlineText } from "../../store/read.ts";
import type { Version } from "../../store/version.ts";

/** CoreDNS gives up on a longer chain. */
const MAX_CNAMES = 8;
/** `db.` and the origin must make a file name. */
const FILE_ORIGIN = /^(?=.{1,240}$)([a-z0-9_-]+\.)+$/;
const DNSSEC_TYPES: readonly number[] = [TYPE.RRSIG, TYPE.NSEC, TYPE.NSEC3, TYPE.NSEC3PARAM];
const SPECIAL_TYPES = new Set([...DNSSEC_TYPES, TYPE.NS, TYPE.DNAME, TYPE.SOA, TYPE.CNAME]);
const ASTERISK = 42;
const BARE = Uint8Array.from({ length: 256 }, (_, byte) => Number(/[\w*/-]/.test(String.fromCharCode(byte))));

/** What a version's own records decide: a reason, or else the names outside it that its CNAMEs lead to. */
type Inspection = { reason: string } | { reason?: undefined; targets: Name[] };

function isWildcard(name: Name): boolean {
  return name[0] === 1 && name[1] === ASTERISK;
}

/** CoreDNS compares names as text, and not every one of its comparisons sees through an escape. */
function needsEscape(name: Name, start = 0): boolean {
  for (let at = start; name[at] > 0; ) {
    for (const end = at + name[at++] + 1; at < end; at++) if (!BARE[name[at]]) return true;
  }
  return false;
}

/** Most names have a bare owner, one TTL and no type that needs a look. This tells so with nothing allocated. */
function isOrdinary({ bytes, start, end, ownerBytes }: Node): boolean {
  const ttl = bytes.readInt32BE(start + ownerBytes + 4);
  for (let at = start + ownerBytes; at < end; at += FIXED_BYTES + u16At(bytes, at + 8) + ownerBytes) {
    if (SPECIAL_TYPES.has(u16At(bytes, at)) || bytes.readInt32BE(at + 4) !== ttl) return false;
  }
  return ttl >= 0 && !needsEscape(bytes, start);
}

function faultOfRecords(node: Node, isApex: boolean): string | undefined {
  const records = node.records();
  const ttls = new Map<number, number>();
  for (const record of records) {
    const { type, ttl } = record;
    if (DNSSEC_TYPES.includes(type)) return "has DNSSEC records";
    if (type === TYPE.NS && !isApex) return "is delegated";
    if (type === TYPE.DNAME) return "has a DNAME";
    if (type === TYPE.SOA) return "has an SOA record that is not the zone's";
    if (type === TYPE.CNAME && (isApex || records.length > 1)) return "has a CNAME beside other records";
    if (type === TYPE.CNAME && needsEscape(record.rdata)) return "is an alias of a name with special characters";
    // CoreDNS keeps the case of an SRV record's owner, and compares a wildcard's name with regard to case.
    if (type === TYPE.SRV && isWildcard(record.owner) && !record.owner.equals(lowerName(record.owner))) {
      return "is a wildcard with capitals and an SRV record";
    }
    if (ttl !== usableTtl(ttl)) return "has a TTL with the top bit set";
    if (ttl !== (ttls.get(type) ?? ttl)) return "has different TTLs in one RRset";
    ttls.set(type, ttl);
  }
  return undefined;
}

/** CoreDNS lets a wildcard answer for an empty non-terminal beside it. */
function faultOfPlace(zone: ZoneData, owner: Name): string | undefined {
  for (let name = parentOf(owner); name.length > zone.origin.length; name = parentOf(name)) {
    if (isWildcard(name)) return "lies below a wildcard";
    if (!zone.find(name) && zone.find(wildcardAt(parentOf(name)))) return "lies below an empty name beside a wildcard";
  }
  return undefined;
}

/** The name at which a node's CNAMEs end or leave the zone, or undefined if they are too many. */
function endOfChain(zone: ZoneData, first: Node): Name | undefined {
  let node: Node | undefined = first;
  let name = first.owner;
  for (let count = 0; node?.has(TYPE.CNAME); count++) {
    if (count === MAX_CNAMES) return undefined;
    name = node.rrset(TYPE.CNAME)[0].rdata;
    const found = isWithin(zone.origin, name) ? match(zone, name) : undefined;
    node = found && found.kind !== "absent" ? found.node : undefined;
  }
  return name;
}

function inspect(zone: ZoneData): Inspection {
  const { origin, soa, inline, parts, counts, overlay } = zone.version;
  if (parts.length > 0) return { reason: "it is too large for one ConfigMap" };
  if (!FILE_ORIGIN.test(nameKey(origin))) return { reason: "its origin cannot be a file's name" };
  if (serialOf(soa) === 0) return { reason: "CoreDNS cannot load serial 0" };
  const targets: Name[] = [];
  const mayHaveWildcards = [inline, ...editsIn(overlay, ALL_HASHES).flatMap(({ added }) => added)].some((text) =>
    text.includes("*"),
  );
  let hasOtherRecords = false;
  for (const node of zone.nodes()) {
    if (!mayHaveWildcards && isOrdinary(node)) {
      hasOtherRecords = true;
      continue;
    }
    const { owner } = node;
    const isApex = owner.length === origin.length;
    const end = node.has(TYPE.CNAME) ? endOfChain(zone, node) : origin;
    const fault =
      faultOfRecords(node, isApex) ??
      (needsEscape(owner) ? "has special characters" : undefined) ??
      (mayHaveWildcards ? faultOfPlace(zone, owner) : undefined) ??
      (end ? undefined : `starts a loop, or a chain of over ${MAX_CNAMES} CNAMEs`);
    if (fault) return { reason: `${formatName(owner)} ${fault}` };
    if (end && !isWithin(origin, end)) targets.push(end);
    hasOtherRecords ||= !isApex || node.records().some(({ type }) => type !== TYPE.NS);
  }
  if (counts.withheld > 0) return { reason: "it has records that CoreDNS would refuse or change" };
  return hasOtherRecords ? { targets } : { reason: "it has only SOA and NS records" };
}

/** A version never changes, and it is judged again whenever another zone comes or goes. */
const inspections = new WeakMap<ZoneData, Inspection>();

function inspectionOf(data: ZoneData): Inspection {
  const inspection = inspections.get(data) ?? inspect(data);
  inspections.set(data, inspection);
  return inspection;
}

/** The names outside a plain zone at which its CNAMEs end. */
export function outsideTargets(data: ZoneData): readonly Name[] {
  const inspection = inspectionOf(data);
  return inspection.reason === undefined ? inspection.targets : [];
}

/** Why CoreDNS would answer the zone wrongly from a file, or undefined if the zone is plain. */
export function whyNotPlain({ origin, data, fallthrough }: HeldZone, table: ZoneTable): string | undefined {
  if (!data) return "it is not loaded";
  const inspection = inspectionOf(data);
  if (inspection.reason !== undefined) return inspection.reason;
  if (fallthrough) return "it falls through";
  // A file would hide a zone below it, and would answer for the DS record that is the parent's.
  if (table.hasZoneBelow(origin)) return "another zone lies below it";
  if (table.above(origin)) return "it lies below another zone";
  const target = inspection.targets.find((name) => table.closest(name));
  return target && `a CNAME leads to ${formatName(target)} in another zone`;
}

/** The master file that a head has for this version. CoreDNS gives denials the SOA's own TTL, so that is lowered to its MINIMUM. */
export function masterFile(version: Version): string {
  const soa = withTtl(version.soa, denialTtl(version.soa));
  return headText({ ...version, soa, inline: inlineText(version), overlay: undefined });
}
