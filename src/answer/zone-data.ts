import { inParallel } from "../async/parallel.ts";
import { atOnce, type Driver } from "../async/time-slices.ts";
import { TYPE } from "../dns/codes.ts";
import { FormatError } from "../dns/errors.ts";
import { hashName, type Name } from "../dns/name.ts";
import type { WireRecord } from "../dns/record.ts";
import { editsIn } from "../store/overlay.ts";
import { contentIdOf } from "../store/part.ts";
import { type Range, rangesOf } from "../store/ranges.ts";
import { readRange } from "../store/read.ts";
import { partitionPoint } from "../store/search.ts";
import { DamageError, type Snapshot, type Version } from "../store/version.ts";
import { nodeAt } from "./large-node.ts";
import { NameIndex, type Replacement } from "./name-index.ts";
import { denialTtl, type Node, withTtl } from "./node.ts";
import { type Proofs, proofsFor } from "./proofs.ts";
import { Shard } from "./shard.ts";
import type { ShardThread } from "./shard-thread.ts";

/** Less text is parsed before a new thread is up to speed. */
const THREAD_BYTES = 16 * 1024 * 1024;

/** A shard, the first hash of its range, and the content hashes of the parts that it holds unchanged. */
interface PlacedShard {
  from: number;
  content: string;
  shard: Shard;
}

export function shardIndex(shards: readonly PlacedShard[], hash: number): number {
  return partitionPoint(shards.length, (index) => shards[index].from <= hash) - 1;
}

/** One whole version of a zone in memory. It never changes, so a reply that began with it sees no other. */
export class ZoneData {
  readonly origin: Name;
  readonly apex: Node;
  readonly hasApexDname: boolean;
  readonly proofs: Proofs;
  /** The SOA as denials carry it, and then its signatures. */
  readonly denialSoa: readonly WireRecord[];

  constructor(
    readonly version: Version,
    readonly shards: readonly PlacedShard[],
    readonly index: NameIndex,
  ) {
    const { origin, soa } = version;
    this.origin = origin;
    const others = this.find(origin)?.records() ?? [];
    const apex = Buffer.concat([soa, ...others.filter(({ type }) => type !== TYPE.SOA)].map(({ wire }) => wire));
    this.apex = nodeAt(apex, 0, apex.length);
    this.hasApexDname = this.apex.has(TYPE.DNAME);
    const ttl = denialTtl(soa);
    this.denialSoa = this.apex.signed(TYPE.SOA, true).map((record) => withTtl(record, Math.min(ttl, record.ttl)));
    this.proofs = proofsFor(this);
  }

  /** The records of the name at `name[start]`, with no regard to cuts or wildcards. The SOA is in `apex` alone. */
  find(name: Name, start = 0): Node | undefined {
    const { shards } = this;
    const hash = hashName(name, start);
    return shards[shardIndex(shards, hash)].shard.find(name, start, hash);
  }

  *nodes(): Generator<Node> {
    for (const { shard } of this.shards) for (let index = 0; index < shard.size; index++) yield shard.node(index);
  }
}

function parseShard(text: Buffer, origin: Name, drive: Driver): Promise<Shard> {
  return drive(Shard.parse(text, origin)).catch((error: unknown) => {
    throw error instanceof FormatError ? new DamageError(`a stored line is no record: ${error.message}`) : error;
  });
}

/** Reads only the parts that `base` does not have. Throws a DamageError at text that is no stored line. */
export async function loadZone(
  snapshot: Snapshot,
  base?: ZoneData,
  drive = atOnce,
  thread?: ShardThread,
  onIndexGrowth?: (bytes: number) => void,
): Promise<ZoneData> {
  const { origin, soa, inline, parts, counts, overlay } = snapshot;
  const version = { origin, soa, inline, parts, counts, overlay };
  const known = new Map(base?.shards.map((placed) => [placed.content, placed]));
  /** The base's shards that are not kept, by the first hash of their range. */
  const dropped = new Map(base?.shards.map(({ from, shard }) => [from, shard]));
  const replacements: Replacement[] = [];
  const shards: PlacedShard[] = [];
  const missing: { range: Range; index: number; content: string }[] = [];
  for (const [index, range] of rangesOf(snapshot).entries()) {
    const content = editsIn(overlay, range).length > 0 ? "" : range.parts.map(contentIdOf).join();
    const kept = content ? known.get(content) : undefined;
    if (kept && dropped.delete(kept.from)) shards[index] = { ...kept, from: range.from };
    else missing.push({ range, index, content });
  }
  const missingBytes = missing.flatMap(({ range }) => range.parts).reduce((sum, { bytes }) => sum + bytes, 0);
  const helper = missingBytes >= THREAD_BYTES ? thread : undefined;
  await inParallel(missing, async ({ range, index, content }) => {
    const shard =
      (await helper?.read(snapshot, range)) ?? (await parseShard(await readRange(snapshot, range), origin, drive));
    replacements.push({ before: dropped.get(range.from), after: shard });
    dropped.delete(range.from);
    shards[index] = { from: range.from, content, shard };
  });
  for (const before of dropped.values()) replacements.push({ before });
  const index = await drive((base?.index ?? new NameIndex(origin)).with(replacements, onIndexGrowth));
  return new ZoneData(version, shards, index);
}
