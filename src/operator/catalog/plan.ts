import { isDeepStrictEqual } from "node:util";
import { z } from "zod";
import type { ZoneSpec } from "../../api/spec.ts";
import { type CatalogStatus, conditionOf } from "../../api/status.ts";
import { REQUEST } from "../../api/zone.ts";
import type { Member } from "../../dns/catalog.ts";
import { type Name, namesEqual } from "../../dns/name.ts";
import { nameKey, parseName } from "../../dns/name-text.ts";
import { headName, zoneLabel } from "../../store/head.ts";
import { ownerReference, owningZone, type Zone, type ZoneEntry, type Zones } from "../cache/zones.ts";
import { cooAnnotations, handoverOf, type OtherCatalogs } from "./handover.ts";
import { allowedBy, isMemberOf, MEMBER, membersOf } from "./read.ts";

const LISTED_SKIPS = 20;
/** What a member's annotation keeps of its groups. No longer name can be in a spec. */
const KEPT_GROUPS = { count: 64, length: 255 } as const;
const groupList = z.array(z.string());

export interface CatalogZone {
  entry: ZoneEntry;
  origin: Name;
  spec: ZoneSpec & { catalog: NonNullable<ZoneSpec["catalog"]> };
  /** The catalog's labels that the operator selects on. Members need them to stay with this operator. */
  labels: Record<string, string>;
  others: OtherCatalogs;
}

export interface Plan {
  /** Those with a resource version replace a Zone, and the others are new. */
  write: Zone[];
  remove: ZoneEntry[];
  skipped: string[];
}

function memberName(origin: Name): string {
  return headName(origin)
    .replace(/^zone-/, "")
    .replace(/^zone\./, "member.");
}

function memberZone(member: Member, catalog: CatalogZone, existing: ZoneEntry | undefined): Zone {
  const { catalog: rules, pin: _pin, requiredNames: _names, ...inherited } = catalog.spec;
  const { name: group, ...overrides } = rules.groups?.find(({ name }) => member.groups.includes(name)) ?? {
    name: undefined,
  };
  const { metadata } = existing?.object ?? { metadata: { name: memberName(member.origin) } };
  const {
    [MEMBER.coo]: _coo,
    [MEMBER.cooSerial]: _serial,
    [MEMBER.groups]: _groups,
    ...annotations
  } = metadata.annotations ?? {};
  // A new label asks for the zone's state to be reset (RFC 9432 section 5.4). A forced transfer does it with no outage.
  if (existing && annotations[MEMBER.label] !== member.label) annotations[REQUEST.retransfer] = `label-${member.label}`;
  annotations[MEMBER.label] = member.label;
  const others = member.groups.filter((name) => name !== group && name.length <= KEPT_GROUPS.length).sort();
  const groups = [group ?? [], others].flat().slice(0, KEPT_GROUPS.count);
  if (groups.length > 0 || rules.groups?.length) annotations[MEMBER.groups] = JSON.stringify(groups);
  Object.assign(annotations, cooAnnotations(member, existing, catalog.others));
  const labels = { ...metadata.labels, ...catalog.labels, [MEMBER.catalog]: zoneLabel(catalog.entry.name) };
  // These speak of one zone alone, so each member has its own.
  const { suspend = false, pin, requiredNames } = existing?.parsed.spec ?? {};
  const own = { suspend, ...(pin && { pin }), ...(requiredNames && { requiredNames }) };
  return {
    metadata: { ...metadata, labels, annotations, ownerReferences: [ownerReference(catalog.entry)] },
    spec: { ...inherited, ...overrides, origin: nameKey(member.origin), ...own },
  };
}

/** The member's Zone if it is ours or its catalog hands it to us, or else why the member cannot have one. */
function claim(member: Member, catalog: CatalogZone, zones: Zones): ZoneEntry | string | undefined {
  const duplicates = zones.withOrigin(member.origin);
  // A catalog that gives the member away does not take it, or two that name each other would pass it round for ever.
  const handover = (entry: ZoneEntry): string =>
    member.coo ? "none" : handoverOf(entry, catalog.origin, catalog.others);
  const ours =
    duplicates.find((entry) => isMemberOf(catalog.entry, entry)) ?? duplicates.find((it) => handover(it) === "due");
  const other = duplicates[0] ?? zones.get(memberName(member.origin));
  if (ours || !other) return ours;
  if (duplicates.some((it) => handover(it) === "waiting")) return "it moves here at this catalog's next update";
  const moved = member.coo && zones.withOrigin(member.coo).some(({ uid }) => uid === owningZone(other.object)?.uid);
  return moved
    ? `it has moved to the catalog ${nameKey(member.coo ?? catalog.origin)}`
    : `it clashes with Zone ${other.name}`;
}

/** For a member whose Zone does not name its groups: those whose settings it has. */
function apparentGroups({ parsed }: ZoneEntry, { spec }: CatalogZone): string[] {
  const fits = (settings: object): boolean => isDeepStrictEqual({ ...parsed.spec, ...settings }, parsed.spec);
  return (spec.catalog.groups ?? []).flatMap(({ name, ...settings }) => (fits(settings) ? name : []));
}

/** A member as the last sound version of its catalog listed it, unless its annotations were spoiled. */
function recordedMember(entry: ZoneEntry, catalog: CatalogZone): Member | undefined {
  const { origin } = entry.parsed;
  const { [MEMBER.label]: label, [MEMBER.coo]: coo, [MEMBER.groups]: groups } = entry.object.metadata.annotations ?? {};
  if (!origin || !label) return undefined;
  try {
    return {
      origin,
      label,
      groups: groups ? groupList.parse(JSON.parse(groups)) : apparentGroups(entry, catalog),
      coo: coo ? parseName(coo) : undefined,
    };
  } catch {
    return undefined;
  }
}

/** For a catalog whose records have no say: the members that it has follow its spec, and no others come. */
export function planKeptMembers(catalog: CatalogZone, zones: Zones): Plan {
  const owned = membersOf(catalog.entry, zones).map((entry) => ({ entry, member: recordedMember(entry, catalog) }));
  const plan = planMembers(
    owned.flatMap(({ member }) => member ?? []),
    catalog,
    zones,
  );
  const unknown = new Set(owned.flatMap(({ entry, member }) => (member ? [] : entry)));
  return { ...plan, remove: plan.remove.filter((entry) => !unknown.has(entry)) };
}

/** What must change for the catalog's Zones to match its members. */
export function planMembers(members: readonly Member[], catalog: CatalogZone, zones: Zones): Plan {
  const plan: Plan = { write: [], remove: [], skipped: [] };
  const isAllowed = allowedBy(catalog.spec.catalog.allow);
  const kept = new Set<ZoneEntry>();
  for (const member of members) {
    const found = !isAllowed(member)
      ? "it is outside spec.catalog.allow"
      : namesEqual(member.origin, catalog.origin)
        ? "it is the catalog itself"
        : claim(member, catalog, zones);
    if (typeof found === "string") {
      plan.skipped.push(`${nameKey(member.origin)}: ${found}`);
      continue;
    }
    const zone = memberZone(member, catalog, found);
    if (found) kept.add(found);
    const current = found && { metadata: found.object.metadata, spec: found.parsed.spec };
    if (!isDeepStrictEqual(zone, current)) plan.write.push(zone);
  }
  plan.remove = membersOf(catalog.entry, zones).filter((entry) => !kept.has(entry));
  return plan;
}

export function healthOf({ status }: Zone): { isReady: boolean; isFailing: boolean } {
  const has = (type: string, value: string): boolean => conditionOf(status, type)?.status === value;
  return { isReady: has("Ready", "True"), isFailing: has("Synced", "False") || has("Stalled", "True") };
}

export function countMembers(owned: readonly ZoneEntry[]): Pick<CatalogStatus, "members" | "ready" | "failing"> {
  const health = owned.map(({ object }) => healthOf(object));
  return {
    members: owned.length,
    ready: health.filter(({ isReady }) => isReady).length,
    failing: health.filter(({ isFailing }) => isFailing).length,
  };
}

export function countSkips(skipped: readonly string[]): Pick<CatalogStatus, "skipped" | "skippedMembers"> {
  const skippedMembers = skipped.length > 0 ? skipped.toSorted().slice(0, LISTED_SKIPS) : undefined;
  return { skipped: skipped.length, skippedMembers };
}
