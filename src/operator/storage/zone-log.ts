import type { Name } from "../../dns/name.ts";
import { blobSource } from "../../store/backend.ts";
import { isOwnedBy } from "../../store/kept.ts";
import { bytesOf, type Chain, chainFrom } from "../../store/log/entry.ts";
import { segmentsToPack } from "../../store/log/retention.ts";
import {
  type EncodedSegment,
  encodeSegment,
  packSegments,
  type Segment,
  segmentOf,
  segmentWith,
} from "../../store/log/segment.ts";
import { decodeTail, encodeTail, MAX_TAIL_BYTES, type Tail, tailName } from "../../store/log/tail.ts";
import { DamageError } from "../../store/version.ts";
import { Fence } from "./fence.ts";
import { Listing } from "./listing.ts";
import type { StoredConfigMaps, ZoneWriter } from "./writes.ts";

/** Each commit writes the whole tail, so its changes go into a segment once they reach either of these. */
const SEAL_AT = { changes: 16, bytes: 8 * 1024 } as const;
/** About an entry's heading and SOA. */
export const ENTRY_BYTES = 256;

export function chainBytes(chain: Chain): number {
  return chain.slice(1).reduce((sum, { difference }) => sum + ENTRY_BYTES + bytesOf(difference), 0);
}

/** One Zone's tail and segments. `StoredZone` tells it which version the head has. */
export class ZoneLog {
  readonly name: string;
  /** It ends at the current version, and reaches back to the head and to the last segment. */
  chain: Chain | undefined;
  /** The segments that history no longer needs. The collector deletes them, which gives readers time. */
  unwanted: ReadonlySet<string> = new Set();
  /** As it was last read or written. */
  #tail: Tail | undefined;
  readonly #fence = new Fence();
  readonly #segments: Listing<Segment>;

  constructor(
    private readonly zone: { name: string; uid: string },
    private readonly origin: Name,
    private readonly configMaps: StoredConfigMaps,
    private readonly writer: ZoneWriter,
  ) {
    this.name = tailName(origin);
    this.#segments = new Listing(
      () => configMaps.labelledFor(zone.name),
      ({ metadata }) => (isOwnedBy(metadata, zone.uid) ? segmentOf(metadata) : undefined),
    );
  }

  get segments(): Segment[] {
    return [...this.#segments.all().values()];
  }

  /** Whether the watch shows nothing of the tail that we do not know. */
  get isCurrent(): boolean {
    const shown = this.configMaps.metadata(this.name)?.resourceVersion;
    return (
      !this.#fence.isUnsure && (shown === undefined ? this.#fence.latest === undefined : this.#fence.explains(shown))
    );
  }

  /** The version on which someone has begun a checkpoint. Only the head's own fence can decide between us then. */
  get closedAt(): number | undefined {
    return this.#tail?.closes;
  }

  /** The segments that a reader of the stored tail needs to get from the head to the current version. */
  needed(checkpointAt: number): string[] {
    return (this.#tail?.chain?.[0].storedAt ?? 0) > checkpointAt
      ? (this.#tail?.earlier.map(({ name }) => name) ?? [])
      : [];
  }

  relisted(): void {
    this.#fence.relisted();
  }

  /** Gives the stored tail, or why it cannot be read. */
  async read(signal: AbortSignal): Promise<Tail | DamageError | undefined> {
    if (this.isCurrent) return this.#tail;
    this.#fence.isUnsure = true;
    const object = await this.configMaps.resource.get(this.name, signal);
    const isOurs = object !== undefined && object.metadata.resourceVersion === this.#fence.latest;
    this.#fence.read(object?.metadata.resourceVersion);
    this.#fence.isUnsure = false;
    if (isOurs && this.writer.altered.has(this.name)) return this.#tail;
    this.#tail = undefined;
    try {
      this.#tail = object && decodeTail(object);
      return this.#tail;
    } catch (error) {
      if (error instanceof DamageError) return error;
      throw error;
    }
  }

  /** Whether a tail can hold a change of this many bytes. If segments cannot be written, it fills up. */
  hasRoom(bytes: number, checkpointAt: number): boolean {
    const open = this.chain ? this.#split(this.chain, checkpointAt).chain : [];
    return chainBytes(open) + bytes <= MAX_TAIL_BYTES - 2 * ENTRY_BYTES;
  }

  /** Commits a chain. */
  async write(
    chain: Chain | undefined,
    checkpointAt: number,
    rest: Pick<Tail, "state" | "closes">,
    signal: AbortSignal,
  ): Promise<void> {
    const tail: Tail = { ...(chain ? this.#split(chain, checkpointAt) : { earlier: [] }), ...rest };
    const object = encodeTail(this.zone.name, this.origin, tail);
    await this.#fence.write(this.writer.backend(signal), object);
    this.#tail = tail;
    this.chain = chain && tail.chain && chainFrom(chain, Math.min(checkpointAt, tail.chain[0].storedAt));
  }

  /** Lets go of the changes that the head has, for a zone that keeps no history. */
  forgetFolded(checkpointAt: number): void {
    this.chain &&= chainFrom(this.chain, checkpointAt);
  }

  isSealDue(checkpointAt: number): boolean {
    const open = this.chain ? this.#split(this.chain, checkpointAt).chain : [];
    return open.length > SEAL_AT.changes || chainBytes(open) >= SEAL_AT.bytes + ENTRY_BYTES * open.length;
  }

  /** Writes the tail's changes as a segment. The next commit then leaves them out. */
  async seal(checkpointAt: number, signal: AbortSignal): Promise<void> {
    const open = this.chain ? this.#split(this.chain, checkpointAt).chain : [];
    if (open.length > 1) await this.#add(await encodeSegment(this.zone.name, open), signal);
  }

  /** Packs the newest segments, as long as there are enough small ones. */
  async pack(signal: AbortSignal): Promise<void> {
    const { configMaps } = this;
    for (;;) {
      const wanted = this.segments.filter(({ name }) => !this.unwanted.has(name));
      const run = segmentsToPack(wayBack(wanted, this.#sealedAt(this.chain ?? []), 0), (name) =>
        configMaps.bytesOf(name),
      );
      if (run.length === 0) return;
      await this.#add(await packSegments(blobSource(configMaps.reader(signal)), this.zone.name, run), signal);
    }
  }

  async #add({ segment, object }: EncodedSegment, signal: AbortSignal): Promise<void> {
    await this.writer.backend(signal).create(object);
    this.#segments.wrote(segment.name, segment);
  }

  /** The newest version of the chain at which a segment ends. */
  #sealedAt(chain: Chain, segments = this.segments): number | undefined {
    const ends = new Set(segments.map(({ to }) => to));
    return chain.findLast(({ storedAt }) => ends.has(storedAt))?.storedAt;
  }

  /** What of a chain goes into the tail, and the segments that lead from the head to that. */
  #split(chain: Chain, checkpointAt: number): { chain: Chain; earlier: Segment[] } {
    const { segments } = this;
    const sealedAt = this.#sealedAt(chain, segments);
    const earlier = wayBack(segments, sealedAt, checkpointAt).reverse();
    const isWhole = sealedAt !== undefined && (earlier[0]?.from ?? sealedAt) <= checkpointAt;
    if (isWhole) return { chain: chainFrom(chain, sealedAt) ?? chain, earlier };
    // A segment is missing, so the tail stands in for them until the next fold.
    return { chain: (sealedAt !== undefined && chainFrom(chain, checkpointAt)) || chain, earlier: [] };
  }
}

/** The segments that lead back from one version towards another, newest first. */
function wayBack(segments: readonly Segment[], from: number | undefined, to: number): Segment[] {
  const way: Segment[] = [];
  for (let at = from ?? to; at > to; ) {
    const segment = segmentWith(segments, at);
    if (!segment) break;
    way.push(segment);
    at = segment.from;
  }
  return way;
}
