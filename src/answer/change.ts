import type { Steps } from "../async/time-slices.ts";
import { isMetaType } from "../dns/codes.ts";
import { identityOf } from "../dns/identity.ts";
import { parseLine } from "../dns/line.ts";
import type { Name } from "../dns/name.ts";
import type { WireRecord } from "../dns/record.ts";
import { misfit } from "../store/edit.ts";
import { isForeign, unmarked } from "../store/lines.ts";
import { byOwnerHash } from "../store/overlay.ts";
import type { Difference, OwnerEdit, Version } from "../store/version.ts";
import type { Replacement } from "./name-index.ts";
import { Shard } from "./shard.ts";
import { shardIndex, ZoneData } from "./zone-data.ts";

/** A name may have tens of thousands of records. */
const RECORDS_PER_STEP = 256;

/** The records of one hash after an edit. A shard has only those that are the zone's own. */
function* edited(held: readonly WireRecord[], difference: Difference, origin: Name): Steps<WireRecord[]> {
  const own = (lines: readonly string[]): WireRecord[] =>
    lines.map((line) => parseLine(unmarked(line))).filter((it) => !isForeign(it, origin) && !isMetaType(it.type));
  const added = own(difference.added);
  const removed = new Set(own(difference.removed).map(({ wire }) => wire.toString("latin1")));
  const identities = new Set(added.map(identityOf));
  const records: WireRecord[] = [];
  for (const [index, record] of held.entries()) {
    if (index % RECORDS_PER_STEP === 0) yield;
    if (removed.delete(record.wire.toString("latin1"))) continue;
    if (identities.has(identityOf(record))) throw misfit();
    records.push(record);
  }
  if (removed.size > 0 || identities.size < added.length) throw misfit();
  return records.concat(added).sort((left, right) => left.type - right.type);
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
    const results: WireRecord[][] = [];
    for (const [at, edit] of edits.entries()) results.push(yield* edited(held[at], edit, base.origin));
    const before = yield* Shard.ofRecords(held.flat());
    const after = yield* Shard.ofRecords(results.flat());
    shards[index] = { from, content: "", shard: shard.with(before, after) };
    replacements.push({ before, after });
    yield;
  }
  return new ZoneData(version, shards, yield* base.index.with(replacements));
}
