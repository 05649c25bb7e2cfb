import { ByteWriter } from "../dns/byte-writer.ts";
import { u16At } from "../dns/rdata/field.ts";

/** Entries of [key length, value length, key, value], packed in the order of their keys. */
interface Cursor {
  bytes: Buffer;
  at: number;
}

/** Sorting a run, or merging a batch, takes about a millisecond. The loader's queries wait that long. */
const RUN_ENTRIES = 1024;
const BATCH_BYTES = 32 * 1024;
const HEAD = 8;

function lengthAt(bytes: Buffer, at: number): number {
  return (u16At(bytes, at) << 16) | u16At(bytes, at + 2);
}

function compare(left: Buffer, leftAt: number, right: Buffer, rightAt: number): number {
  const leftLength = lengthAt(left, leftAt);
  const rightLength = lengthAt(right, rightAt);
  for (let index = HEAD, end = HEAD + Math.min(leftLength, rightLength); index < end; index++) {
    const difference = left[leftAt + index] - right[rightAt + index];
    if (difference !== 0) return difference;
  }
  return leftLength - rightLength;
}

function entryEnd(bytes: Buffer, at: number): number {
  return at + HEAD + lengthAt(bytes, at) + lengthAt(bytes, at + 4);
}

/** A merge sort of millions of byte strings, with no object for each and no step that holds up the event loop. */
export class SortedEntries {
  readonly #runs: Cursor[] = [];
  readonly #open = new ByteWriter();
  #offsets: number[] = [];

  add(key: ByteWriter, value: Buffer): void {
    this.#offsets.push(this.#open.length);
    this.#open.u32(key.length).u32(value.length).append(key.bytes, 0, key.length).append(value);
    if (this.#offsets.length === RUN_ENTRIES) this.#closeRun();
  }

  /** The values in the order of their keys, joined into batches that are valid until the next is asked for. */
  values(): Generator<Buffer> {
    return this.#merged((bytes, at) => at + HEAD + lengthAt(bytes, at));
  }

  /** The same for whole entries: the key's length and the value's in four bytes each, the key, and the value. */
  entries(): Generator<Buffer> {
    return this.#merged((_bytes, at) => at);
  }

  *#merged(startOf: (bytes: Buffer, at: number) => number): Generator<Buffer> {
    this.#closeRun();
    const order = (left: Cursor, right: Cursor): number => compare(left.bytes, left.at, right.bytes, right.at);
    // A sorted array is a heap.
    const heap = this.#runs.sort(order);
    const out = new ByteWriter(2 * BATCH_BYTES);
    while (heap.length > 0) {
      const least = heap[0];
      const end = entryEnd(least.bytes, least.at);
      out.append(least.bytes, startOf(least.bytes, least.at), end);
      least.at = end;
      if (end === least.bytes.length) {
        heap[0] = heap[heap.length - 1];
        heap.pop();
      }
      for (let parent = 0, child = 1; child < heap.length; parent = child, child = 2 * child + 1) {
        if (child + 1 < heap.length && order(heap[child + 1], heap[child]) < 0) child++;
        if (order(heap[parent], heap[child]) <= 0) break;
        [heap[parent], heap[child]] = [heap[child], heap[parent]];
      }
      if (out.length < BATCH_BYTES && heap.length > 0) continue;
      yield out.view();
      out.clear();
    }
  }

  #closeRun(): void {
    if (this.#offsets.length === 0) return;
    const { bytes, length } = this.#open;
    const sorted = new ByteWriter(length);
    this.#offsets.sort((left, right) => compare(bytes, left, bytes, right));
    for (const at of this.#offsets) sorted.append(bytes, at, entryEnd(bytes, at));
    this.#runs.push({ bytes: sorted.view(), at: 0 });
    this.#offsets = [];
    this.#open.clear();
  }
}
