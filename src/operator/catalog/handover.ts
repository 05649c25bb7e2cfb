// When a member moves from one catalog to another (RFC 9432 section 4.3.1).
import type { Member } from "../../dns/catalog.ts";
import { type Name, namesEqual } from "../../dns/name.ts";
import { nameKey } from "../../dns/name-text.ts";
import { owningZone, type ZoneEntry } from "../cache/zones.ts";
import { MEMBER } from "./read.ts";

/** The members of a catalog's stored version, by origin. */
export type Listed = ReadonlyMap<string, Member>;

/** What one catalog knows of the others. */
export interface OtherCatalogs {
  /** By the name of the catalog's Zone. Undefined while its records have no say. */
  listedBy(name: string): Listed | undefined;
  serialOf(origin: Name): number | undefined;
}

/** The origin of the catalog that a member's `coo` named when its Zone was last written. */
export function cooOf({ object }: ZoneEntry): string | undefined {
  return object.metadata.annotations?.[MEMBER.coo];
}

/** A member's Zone remembers its `coo`, and the serial that the catalog which it names had when it appeared. */
export function cooAnnotations(
  { coo }: Member,
  existing: ZoneEntry | undefined,
  others: OtherCatalogs,
): Record<string, string> {
  if (!coo) return {};
  const isKnown = existing && cooOf(existing) === nameKey(coo);
  const serial = isKnown ? existing.object.metadata.annotations?.[MEMBER.cooSerial] : others.serialOf(coo)?.toString();
  return { [MEMBER.coo]: nameKey(coo), ...(serial !== undefined && { [MEMBER.cooSerial]: serial }) };
}

/** Whether the catalog at `origin`, which lists this member of another, may take it: now, after an update, or not. */
export function handoverOf(member: ZoneEntry, origin: Name, others: OtherCatalogs): "due" | "waiting" | "none" {
  const owner = owningZone(member.object);
  const listed = owner && cooOf(member) === nameKey(origin) ? others.listedBy(owner.name) : undefined;
  if (!listed || !member.parsed.origin) return "none";
  const current = listed.get(nameKey(member.parsed.origin));
  // Its catalog has dropped it, so it would be deleted and added again. To take it as it is spares an outage.
  if (!current) return "due";
  // The annotation may be behind the catalog, and the `coo` must still be there.
  if (!current.coo || !namesEqual(current.coo, origin)) return "none";
  return member.object.metadata.annotations?.[MEMBER.cooSerial] === `${others.serialOf(origin)}` ? "waiting" : "due";
}
