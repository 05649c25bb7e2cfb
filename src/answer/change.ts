import type { Steps } from "../async/time-slices.ts";
import { isMetaType } from "../dns/codes.ts";
import { parseLine } from "../dns/line.ts";
import type { Name } from "../dns/name.ts";
import type { WireRecord } from "../dns/record.ts";
import { distinct, misfit } from "../store/edit.ts";
import { isForeign, unmarked } from "../store/lines.ts";
import { byOwnerHash } from "../store/overlay.ts";
import type { Difference, OwnerEdit, Version } from "../store/version.ts";
import type { Replacement } from "./name-index.ts";
import { Shard } from "./shard.ts";
import { shardIndex, ZoneData } from "./zone-data.ts";

/** The records of one hash after an edit. A shard has only those that are the zone's own. */
function edited(held: readonly WireRecord[], { removed, added }: Difference, origin: Name): WireRecord[] {
  const own = (lines: readonly string[]): WireRecord[] =>
    lines.map((line) => parseLine(unmarked(line))).filter((it) => !isForeign(it, origin) && !isMetaType(it.type));
  const keyOf = ({ wire }: WireRecord): string => wire.toString("latin1");
  const records = new Map(held.map((record) => [keyOf(record), record]));
  if (!own(removed).every((record) => records.delete(keyOf(record)))) throw misfit();
  const all = [...records.values(), ...own(added)];
  const result = distinct([...all]);
  if (result.length < all.length) throw misfit();
  return result;
}

/** The zone after a change from the log, which copies only the shards that it touches. Throws unless it fits. */
export function* applyChange(base: ZoneData, version: Version, difference: Difference): Steps<ZoneData> {
  const shards = [...base.shards];
  const byShard = new Map<number, OwnerEdit[]>();
  for (const edit of byOwnerHash(difference)) {
    const index = shardIndex(shards, edit.hash);
    if (!byShard.get(index)?.push(edit)) byShard.set(index, [edit]);
  }
  const replacements: Replacement[] = [];
  for (const [index, edits] of byShard) {
    const { from, shard } = shards[index];
    const held = edits.map(({ hash }) => shard.recordsAt(hash));
    const before = Shard.ofRecords(held.flat());
    const after = Shard.ofRecords(edits.flatMap((edit, at) => edited(held[at], edit, base.origin)));
    shards[index] = { from, content: "", shard: shard.with(before, after) };
    replacements.push({ before, after });
    yield;
  }
  return new ZoneData(version, shards, yield* base.index.with(replacements));
}
