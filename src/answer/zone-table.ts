import { compareNamesAt, hashName, MAX_NAME_BYTES, type Name } from "../dns/name.ts";
import { nameKey } from "../dns/name-text.ts";
import type { ZoneData } from "./zone-data.ts";

export interface HeldZone {
  origin: Name;
  /** Absent while no version could be loaded. The zone's names then fail: they are not known to be absent. */
  data?: ZoneData;
  /** Whether names that the zone lacks are left open for a resolver. */
  fallthrough?: boolean;
}

/** Small enough for the engine to keep as an integer. */
function keyOf(name: Name, start: number): number {
  return hashName(name, start) >>> 2;
}

/** The zones that we hold. A version is swapped in by one call of `set`. */
export class ZoneTable {
  /** By the hash of the origin, so that a look-up allocates nothing. */
  readonly #zones = new Map<number, HeldZone[]>();
  /** The number of origins of each length. */
  readonly #lengths = new Uint32Array(MAX_NAME_BYTES + 1);
  /** For each name above an origin, the number of zones below it. */
  readonly #below = new Map<string, number>();

  set(zone: HeldZone): void {
    this.#replace(zone.origin, [zone]);
  }

  delete(origin: Name): void {
    this.#replace(origin, []);
  }

  /** The zone with the longest origin at or above the name. */
  closest(name: Name): HeldZone | undefined {
    return this.#closest(name, 0);
  }

  /** The zone with the longest origin above the name. */
  above(name: Name): HeldZone | undefined {
    return this.#closest(name, name[0] + 1);
  }

  hasZoneBelow(name: Name): boolean {
    return this.#below.has(nameKey(name));
  }

  #closest(name: Name, start: number): HeldZone | undefined {
    for (let at = start; at < name.length; at += name[at] + 1) {
      const candidates = this.#lengths[name.length - at] > 0 ? this.#zones.get(keyOf(name, at)) : undefined;
      const zone = candidates?.find(({ origin }) => compareNamesAt(origin, 0, name, at) === 0);
      if (zone) return zone;
    }
    return undefined;
  }

  #replace(origin: Name, next: HeldZone[]): void {
    const key = keyOf(origin, 0);
    const before = this.#zones.get(key) ?? [];
    const after = [...before.filter((other) => compareNamesAt(other.origin, 0, origin, 0) !== 0), ...next];
    if (after.length > 0) this.#zones.set(key, after);
    else this.#zones.delete(key);
    if (after.length !== before.length) this.#count(origin, after.length - before.length);
  }

  #count(origin: Name, change: number): void {
    this.#lengths[origin.length] += change;
    for (let at = origin[0] + 1; at < origin.length; at += origin[at] + 1) {
      const key = nameKey(origin.subarray(at));
      const count = (this.#below.get(key) ?? 0) + change;
      if (count > 0) this.#below.set(key, count);
      else this.#below.delete(key);
    }
  }
}
