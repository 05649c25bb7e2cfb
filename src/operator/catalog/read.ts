import { GROUP } from "../../api/zone.ts";
import { type Catalog, CatalogReader, type Member } from "../../dns/catalog.ts";
import { isWithin } from "../../dns/name.ts";
import { nameKey, parseTypedName } from "../../dns/name-text.ts";
import { checkShrinking } from "../../store/checks.ts";
import { zoneLabel } from "../../store/head.ts";
import { recordsOfText } from "../../store/line-reader.ts";
import { readText } from "../../store/read.ts";
import type { Snapshot } from "../../store/version.ts";
import { owningZone, type ZoneEntry, type Zones } from "../cache/zones.ts";

export const MEMBER = {
  catalog: `${GROUP}/catalog`,
  label: `${GROUP}/member-label`,
  coo: `${GROUP}/coo`,
  cooSerial: `${GROUP}/coo-serial`,
  groups: `${GROUP}/groups`,
} as const;

export async function readCatalog(snapshot: Snapshot): Promise<Catalog> {
  const reader = new CatalogReader(snapshot.origin);
  for await (const text of readText(snapshot)) for (const record of recordsOfText(text)) reader.take(record);
  return reader.finish();
}

export function allowedBy(suffixes: readonly string[]): (member: Member) => boolean {
  const names = suffixes.map(parseTypedName);
  return ({ origin }) => names.some((suffix) => isWithin(suffix, origin));
}

/** A Zone that a catalog of this name made, and that has no owner, came from a backup or was orphaned. It is adopted. */
export function isMemberOf(catalog: ZoneEntry, { object }: Pick<ZoneEntry, "object">): boolean {
  const owner = owningZone(object);
  if (owner) return owner.uid === catalog.uid;
  const { labels, annotations } = object.metadata;
  return annotations?.[MEMBER.label] !== undefined && labels?.[MEMBER.catalog] === zoneLabel(catalog.name);
}

export function membersOf(catalog: ZoneEntry, zones: Zones): ZoneEntry[] {
  return [...zones.all()].filter((entry) => isMemberOf(catalog, entry));
}

/** Counts the member Zones that a new version would delete, however many others it adds. A broken one deletes none. */
export async function checkMemberLoss(
  draft: Snapshot,
  catalog: ZoneEntry,
  maxPercent: number,
  zones: Zones,
): Promise<void> {
  const { members } = await readCatalog(draft);
  if (!members) return;
  const listed = new Set(members.map(({ origin }) => nameKey(origin)));
  const owned = membersOf(catalog, zones);
  const kept = owned.filter(({ parsed }) => parsed.origin && listed.has(nameKey(parsed.origin)));
  checkShrinking(owned.length, kept.length, maxPercent, "members");
}
