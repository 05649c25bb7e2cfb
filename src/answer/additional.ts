import { TYPE } from "../dns/codes.ts";
import { isWithin, type Name, namesEqual } from "../dns/name.ts";
import { type WireRecord, withOwner } from "../dns/record.ts";
import { match } from "./match.ts";
import { leastBytes } from "./node.ts";
import type { ZoneData } from "./zone-data.ts";

/** Where the host's name starts in the RDATA. */
const TARGET_OFFSET: ReadonlyMap<number, number> = new Map([
  [TYPE.NS, 0],
  [TYPE.MX, 2],
  [TYPE.SRV, 6],
]);
/** Bounds the look-ups that one question causes. */
const MAX_TARGETS = 64;
/** Bounds the search for them, where many records name the same hosts or outside ones. */
const MAX_RECORDS = 512;
const ADDRESS_TYPES = [TYPE.A, TYPE.AAAA];

function addressesOf(zone: ZoneData, host: Name, takesGlue: boolean, dnssecOk: boolean, size: number): WireRecord[] {
  const found = match(zone, host);
  if (found.kind === "cut") {
    const glue = takesGlue ? zone.find(host) : undefined;
    return glue ? ADDRESS_TYPES.flatMap((type) => glue.rrset(type, size)) : [];
  }
  const node = found.kind === "exact" || found.kind === "wildcard" ? found.node : undefined;
  const addresses = node ? ADDRESS_TYPES.flatMap((type) => node.signed(type, dnssecOk, size)) : [];
  return found.kind === "wildcard" ? addresses.map((record) => withOwner(record, host)) : addresses;
}

/** The addresses that the zone has for the hosts that an RRset names. What lies below a cut counts only for NS. */
export function additionalFor(
  zone: ZoneData,
  rrset: readonly WireRecord[],
  dnssecOk: boolean,
  size: number,
): WireRecord[] {
  const { type } = rrset[0];
  const offset = TARGET_OFFSET.get(type);
  if (offset === undefined) return [];
  const hosts: Name[] = [];
  for (const record of rrset.slice(0, MAX_RECORDS)) {
    if (record.type !== type || hosts.length === MAX_TARGETS) break;
    const host = record.rdata.subarray(offset);
    if (isWithin(zone.origin, host) && !hosts.some((other) => namesEqual(other, host))) hosts.push(host);
  }
  const addresses: WireRecord[] = [];
  let room = size;
  for (let index = 0; index < hosts.length && room >= 0; index++) {
    for (const record of addressesOf(zone, hosts[index], type === TYPE.NS, dnssecOk, room)) {
      addresses.push(record);
      room -= leastBytes(record);
    }
  }
  return addresses;
}
