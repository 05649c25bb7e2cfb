import type { Steps } from "../async/time-slices.ts";
import { ByteWriter } from "../dns/byte-writer.ts";
import { partitionPoint } from "../store/search.ts";
import { SortedEntries } from "../store/sorted-entries.ts";

const CHUNK_KEYS = 128;
/** What a key takes besides its characters: in a chunk, with its share of the chunk's objects, and in an edit. */
const OVERHEAD_BYTES = { key: 12, edit: 12 };

/** A key, one character a byte, and how often it is there. */
type Entry = [key: string, count: number];

/** Some neighbouring keys, joined into one string. */
class Chunk {
  readonly first: string;
  readonly #text: string;
  readonly #ends: Uint32Array;
  readonly #counts: Uint32Array;

  constructor(entries: readonly Entry[]) {
    this.#text = entries.map(([key]) => key).join("");
    this.#ends = new Uint32Array(entries.length);
    this.#counts = new Uint32Array(entries.length);
    for (let index = 0, end = 0; index < entries.length; index++) {
      end += entries[index][0].length;
      this.#ends[index] = end;
      this.#counts[index] = entries[index][1];
    }
    this.first = this.key(0);
  }

  get size(): number {
    return this.#ends.length;
  }

  get byteLength(): number {
    return this.#text.length + this.size * OVERHEAD_BYTES.key;
  }

  key(index: number): string {
    return this.#text.slice(index > 0 ? this.#ends[index - 1] : 0, this.#ends[index]);
  }

  entry(index: number): Entry {
    return [this.key(index), this.#counts[index]];
  }
}

/** Keys to add and to take away, in any order and any number. */
export class KeyEdits {
  /** The memory that they take, and the most that the keys which they add will take. */
  byteLength = 0;
  readonly #sorted = new SortedEntries();
  readonly #key = new ByteWriter();
  readonly #value = new ByteWriter();

  take(key: string, change: number): void {
    this.byteLength += key.length + OVERHEAD_BYTES.edit + (change > 0 ? key.length + OVERHEAD_BYTES.key : 0);
    this.#sorted.add(this.#key.clear().latin1(key), this.#value.clear().u32(change).view());
  }

  /** Each key in order, with the sum of its changes, which may be 0. */
  *sums(): Generator<Entry, undefined> {
    let open: Entry | undefined;
    for (const batch of this.#sorted.entries()) {
      for (let at = 0, end = 0; at < batch.length; at = end) {
        end = at + 12 + batch.readUInt32BE(at);
        const key = batch.toString("latin1", at + 8, end - 4);
        if (open?.[0] !== key) {
          if (open) yield open;
          open = [key, 0];
        }
        open[1] += batch.readInt32BE(end - 4);
      }
    }
    if (open) yield open;
  }
}

/** A sorted multiset that never changes. The next one shares every chunk that its edits leave alone. */
export class OrderedKeys {
  readonly byteLength: number;

  constructor(private readonly chunks: readonly Chunk[] = []) {
    this.byteLength = chunks.reduce((sum, chunk) => sum + chunk.byteLength, 0);
  }

  /** The last key that is not after `key`. */
  floor(key: string): string | undefined {
    const chunk: Chunk | undefined = this.chunks[this.#chunkOf(key)];
    return chunk?.key(partitionPoint(chunk.size, (index) => chunk.key(index) <= key) - 1);
  }

  /** The first key that is not before `key`. */
  ceiling(key: string): string | undefined {
    const at = this.#chunkOf(key);
    const chunk: Chunk | undefined = this.chunks[at];
    const index = chunk ? partitionPoint(chunk.size, (index) => chunk.key(index) < key) : 0;
    return chunk && index < chunk.size ? chunk.key(index) : this.chunks[at + 1]?.first;
  }

  *with(edits: KeyEdits): Steps<OrderedKeys> {
    const old = this.chunks;
    const chunks: Chunk[] = [];
    const open: Entry[] = [];
    const emit = (entry: Entry): void => {
      if (entry[1] > 0 && open.push(entry) === 2 * CHUNK_KEYS) chunks.push(new Chunk(open.splice(0, CHUNK_KEYS)));
    };
    // The old entries before `old[at].entry(index)` have been passed on.
    let [at, index] = [0, 0];
    const passOn = (until: string | undefined): void => {
      for (; at < old.length; at++, index = 0) {
        const chunk = old[at];
        const isUntouched = index === 0 && (until === undefined || (at + 1 < old.length && old[at + 1].first <= until));
        // A few entries that are left over go into the next chunk, so that chunks do not dwindle.
        if (isUntouched && (open.length === 0 || open.length >= CHUNK_KEYS / 2)) {
          if (open.length > 0) chunks.push(new Chunk(open.splice(0)));
          chunks.push(chunk);
          continue;
        }
        for (; index < chunk.size; index++) {
          if (until !== undefined && chunk.key(index) >= until) return;
          emit(chunk.entry(index));
        }
      }
    };
    let done = 0;
    for (const [key, change] of edits.sums()) {
      if (++done % CHUNK_KEYS === 0) yield;
      if (change === 0) continue;
      passOn(key);
      const held = old[at]?.key(index) === key ? old[at].entry(index++)[1] : 0;
      emit([key, held + change]);
    }
    passOn(undefined);
    if (open.length > 0) chunks.push(new Chunk(open));
    return new OrderedKeys(chunks);
  }

  /** The last chunk that starts at or before `key`, or -1. */
  #chunkOf(key: string): number {
    return partitionPoint(this.chunks.length, (index) => this.chunks[index].first <= key) - 1;
  }
}
