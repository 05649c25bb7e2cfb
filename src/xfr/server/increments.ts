import { CLASS } from "../../dns/codes.ts";
import { WireRecord } from "../../dns/record.ts";
import type { Increment } from "./zone.ts";

export function* asIxfr({ from, removed, added }: Increment, soa: WireRecord): Generator<WireRecord> {
  yield* [soa, from];
  yield* removed;
  yield soa;
  yield* added;
  yield soa;
}

function deletion(record: WireRecord): WireRecord {
  return WireRecord.of(record.owner, record.type, CLASS.NONE, 0, record.rdata);
}

/** The new SOA comes last, and only there, since that is how a client knows the end. */
export function* asUpdates({ from, removed, added }: Increment, soa: WireRecord): Generator<WireRecord> {
  for (const record of removed) yield deletion(record);
  yield* added;
  yield* [deletion(from), soa];
}
