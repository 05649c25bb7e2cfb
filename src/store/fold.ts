import { packChange } from "./pack-change.ts";
import { Packer } from "./packer.ts";
import { partSizes } from "./part.ts";
import type { Draft, Snapshot } from "./version.ts";

/** The version was within the limits when it came, and lowering them since must not keep it out of its head. */
const NO_LIMITS = { maxRecords: Infinity, maxBytes: Infinity } as const;

/** The same version with no overlay, as a head can hold it. Only the parts that the overlay touches are new. */
export async function fold(snapshot: Snapshot | Draft): Promise<Draft> {
  if (!snapshot.overlay) return { fresh: new Map(), ...snapshot };
  const packer = new Packer(snapshot.origin, snapshot, partSizes(snapshot.counts.bytes), NO_LIMITS);
  await packChange([], packer, snapshot);
  return await packer.finish(snapshot.soa);
}
