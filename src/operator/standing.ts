import type { Name } from "../dns/name.ts";
import { headName } from "../store/head.ts";
import type { StorageContext } from "./storage/stored-zone.ts";
import { owningZone, type ZoneEntry } from "./zones.ts";

/** Of the Zones with one origin, the oldest stands. Creation times are whole seconds, so owning the head settles a tie. */
export function standingZone(origin: Name, { zones, configMaps }: StorageContext): ZoneEntry | undefined {
  const rivals = zones.withOrigin(origin);
  if (rivals.length < 2) return rivals[0];
  const metadata = configMaps.metadata(headName(origin));
  const owner = metadata && owningZone({ metadata });
  return rivals.find(({ uid }) => uid === owner?.uid) ?? rivals[0];
}
