import type { Steps } from "../async/time-slices.ts";
import { ByteWriter } from "../dns/byte-writer.ts";
import { CLASS, isMetaType } from "../dns/codes.ts";
import { compareNamesAt, hashName, isWithin, type Name, nameEnd } from "../dns/name.ts";
import { u16At } from "../dns/rdata/field.ts";
import type { WireRecord } from "../dns/record.ts";
import { LineReader } from "../store/line-reader.ts";
import { partitionPoint } from "../store/search.ts";
import { LargeNode, nodeAt } from "./large-node.ts";
import { Node } from "./node.ts";

const RECORDS_PER_STEP = 512;

/** A shard as it passes between threads. Each array has a buffer of its own. */
export type ShardArrays = [bytes: Uint8Array, hashes: Uint32Array, starts: Uint32Array];

/** The nodes `[from, to)` of a shard. */
interface Span {
  shard: Shard;
  from: number;
  to: number;
}

/** The records of one range of owner hashes, in one buffer that never changes. Versions share their equal shards. */
export class Shard {
  /** Those that have been asked for, by index. */
  #largeNodes: Map<number, Node> | undefined;

  /** Node `index` has the hash `hashes[index]`, and runs from `starts[index]` to `starts[index + 1]`. */
  private constructor(
    private readonly bytes: Buffer,
    private readonly hashes: Uint32Array,
    private readonly starts: Uint32Array,
  ) {}

  /** From stored lines, in any order. Records that are not the zone's own are left out. */
  static *parse(text: Buffer, origin: Name): Steps<Shard> {
    const runs = new Runs(text.length >> 6);
    const out = new ByteWriter(text.length + 1024);
    const reader = new LineReader(text);
    while (readSome(reader, origin, out, runs)) yield;
    return Shard.#packed(out, runs);
  }

  static *ofRecords(records: readonly WireRecord[]): Steps<Shard> {
    const [runs, out] = [new Runs(records.length), new ByteWriter(512)];
    for (const [index, { wire }] of records.entries()) {
      if (index % RECORDS_PER_STEP === 0) yield;
      const start = out.length;
      runs.take(out.append(wire).bytes, start);
    }
    return Shard.#packed(out, runs);
  }

  static #packed(out: ByteWriter, runs: Runs): Shard {
    const bytes = Buffer.allocUnsafeSlow(out.length);
    const { hashes, starts, count } = runs.pack(out.view(), bytes);
    starts[count] = bytes.length;
    return new Shard(bytes, hashes.slice(0, count), starts.slice(0, count + 1));
  }

  static of([bytes, hashes, starts]: ShardArrays): Shard {
    return new Shard(Buffer.from(bytes.buffer), hashes, starts);
  }

  get arrays(): ShardArrays {
    return [this.bytes, this.hashes, this.starts];
  }

  /** The node of the name at `name[start]`, whose hash is given. */
  find(name: Buffer, start: number, hash: number): Node | undefined {
    const { hashes, starts, bytes } = this;
    let index = 0;
    // Spelled out, since every query comes here several times.
    for (let high = hashes.length; index < high; ) {
      const middle = (index + high) >>> 1;
      if (hashes[middle] < hash) index = middle + 1;
      else high = middle;
    }
    for (; index < hashes.length && hashes[index] === hash; index++) {
      if (compareNamesAt(bytes, starts[index], name, start) === 0) return this.#indexedNode(index);
    }
    return undefined;
  }

  /** The indexes of the nodes that `other` has neither byte for byte, nor in a form that `isAlike`. */
  unlike(other: Shard | undefined, isAlike: (left: Node, right: Node) => boolean): number[] {
    const indexes: number[] = [];
    for (let index = 0, at = 0; index < this.size; index++) {
      while (other && at < other.size && other.hashes[at] < this.hashes[index]) at++;
      // Of several owners with one hash, only the first is looked at, on both sides.
      const isFirst = index === 0 || this.hashes[index - 1] !== this.hashes[index];
      const isPaired = other && isFirst && other.hashes[at] === this.hashes[index];
      const isSame = isPaired && (this.#equalsAt(index, other, at) || isAlike(this.node(index), other.node(at)));
      if (!isSame) indexes.push(index);
    }
    return indexes;
  }

  /** The records of the owners with this hash. */
  recordsAt(hash: number): WireRecord[] {
    const { from, to } = this.#span(hash);
    return Array.from({ length: to - from }, (_, at) => this.node(from + at).records()).flat();
  }

  /** With the nodes of `after` in place of those of `before`, which are all that this has for the hashes of either. */
  with(before: Shard, after: Shard): Shard {
    const spans: Span[] = [];
    let from = 0;
    for (const hash of Uint32Array.from(new Set([...before.hashes, ...after.hashes])).sort()) {
      const replaced = this.#span(hash);
      spans.push({ shard: this, from, to: replaced.from }, after.#span(hash));
      from = replaced.to;
    }
    spans.push({ shard: this, from, to: this.size });

    const hashes = new Uint32Array(this.size - before.size + after.size);
    const starts = new Uint32Array(hashes.length + 1);
    let count = 0;
    for (const { shard, from, to } of spans) {
      hashes.set(shard.hashes.subarray(from, to), count);
      const shift = starts[count] - shard.starts[from];
      for (let index = from + 1; index <= to; index++) starts[++count] = shard.starts[index] + shift;
    }
    return new Shard(Buffer.concat(spans.map(Shard.#bytesOf)), hashes, starts);
  }

  get size(): number {
    return this.hashes.length;
  }

  node(index: number): Node {
    return new Node(this.bytes, this.starts[index], this.starts[index + 1]);
  }

  #indexedNode(index: number): Node {
    const node = this.#largeNodes?.get(index) ?? nodeAt(this.bytes, this.starts[index], this.starts[index + 1]);
    if (node instanceof LargeNode) this.#largeNodes = (this.#largeNodes ?? new Map()).set(index, node);
    return node;
  }

  #span(hash: number): Span {
    const { hashes, size } = this;
    const from = partitionPoint(size, (at) => hashes[at] < hash);
    return { shard: this, from, to: partitionPoint(size, (at) => hashes[at] <= hash) };
  }

  static #bytesOf({ shard, from, to }: Span): Buffer {
    return shard.bytes.subarray(shard.starts[from], shard.starts[to]);
  }

  #equalsAt(index: number, other: Shard, otherIndex: number): boolean {
    const [{ bytes, starts }, { bytes: otherBytes, starts: otherStarts }] = [this, other];
    const end = starts[index + 1];
    const shift = otherStarts[otherIndex] - starts[index];
    if (otherStarts[otherIndex + 1] !== end + shift) return false;
    for (let at = starts[index]; at < end; at++) if (bytes[at] !== otherBytes[at + shift]) return false;
    return true;
  }
}

/** Whether more lines may follow. */
function readSome(reader: LineReader, origin: Name, out: ByteWriter, runs: Runs): boolean {
  for (let count = 0; count < RECORDS_PER_STEP; count++) {
    const start = out.length;
    if (!reader.readInto(out)) return false;
    const { bytes } = out;
    const end = nameEnd(bytes, start);
    const isOwn = u16At(bytes, end + 2) === CLASS.IN && isWithin(origin, bytes, start, end);
    if (isOwn && !isMetaType(u16At(bytes, end))) runs.take(bytes, start);
    else out.length = start;
  }
  return true;
}

function doubled(values: Uint32Array): Uint32Array {
  const grown = new Uint32Array(2 * values.length);
  grown.set(values);
  return grown;
}

/** Runs of records with one owner. A part has one run for each owner, in the order of their hashes, but for collisions. */
class Runs {
  /** Each has room for one more than `count`. */
  hashes: Uint32Array;
  starts: Uint32Array;
  count = 0;
  #isSorted = true;

  constructor(expected: number) {
    this.hashes = new Uint32Array(expected + 2);
    this.starts = new Uint32Array(expected + 2);
  }

  take(bytes: Buffer, start: number): void {
    const { hashes, starts, count } = this;
    hashes[count] = hashName(bytes, start);
    starts[count] = start;
    if (count > 0 && hashes[count] < hashes[count - 1]) this.#isSorted = false;
    for (let at = count - 1; at >= 0 && hashes[at] === hashes[count] && (this.#isSorted || at === count - 1); at--) {
      if (compareNamesAt(bytes, starts[at], bytes, start) !== 0) continue;
      if (at === count - 1) return;
      this.#isSorted = false;
    }
    if (++this.count === hashes.length) [this.hashes, this.starts] = [doubled(hashes), doubled(starts)];
  }

  /** Copies the records so that each owner has one run, in the order of the hashes. */
  pack(source: Buffer, target: Buffer): Runs {
    if (this.#isSorted) {
      source.copy(target);
      return this;
    }
    const { hashes, starts, count } = this;
    starts[count] = source.length;
    const order = Array.from({ length: count }, (_, index) => index);
    order.sort((a, b) => hashes[a] - hashes[b] || compareNamesAt(source, starts[a], source, starts[b]));
    const packed = new Runs(count);
    let to = 0;
    for (const index of order) {
      const start = to;
      for (let from = starts[index]; from < starts[index + 1]; ) target[to++] = source[from++];
      packed.take(target, start);
    }
    return packed;
  }
}
