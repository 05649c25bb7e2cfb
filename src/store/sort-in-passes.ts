import type { ByteWriter } from "../dns/byte-writer.ts";
import { SortedEntries } from "./sorted-entries.ts";

/** Hands every entry to `add`, and the same entries each time that it is called. */
export type EntrySource = (add: (key: ByteWriter, value: Buffer) => void) => Promise<void>;

/** An entry starts with its key's length and its value's, in four bytes each. */
export const ENTRY_HEAD = 8;
const SAMPLE_LIMITS = { keys: 4096, bytes: 8 * 1024 * 1024 } as const;
/** A sample misjudges a range by a few percent, and one that turns out too large wastes a pass. */
const FILL = 0.85;

/** Keys taken at even steps through entries of an unknown total size. Each stands for `bytes` of them. */
class Sample {
  #picks: { key: Buffer; bytes: number }[] = [];
  #keyBytes = 0;
  #step = 1;
  #passed = 0;

  add(key: ByteWriter, bytes: number): void {
    this.#passed += bytes;
    if (this.#passed < this.#step) return;
    this.#picks.push({ key: key.copy(), bytes: this.#passed });
    this.#passed = 0;
    this.#keyBytes += key.length;
    if (this.#picks.length > SAMPLE_LIMITS.keys || this.#keyBytes > SAMPLE_LIMITS.bytes) this.#halve();
  }

  /** Rising keys that divide the entries into ranges of about `rangeBytes`. None is the least of all. */
  cuts(rangeBytes: number): Buffer[] {
    const picks = this.#picks.sort((left, right) => left.key.compare(right.key));
    const cuts: Buffer[] = [];
    let filled = 0;
    for (const [index, { key, bytes }] of picks.entries()) {
      if (filled + bytes > rangeBytes && index > 0 && !key.equals(picks[index - 1].key)) {
        cuts.push(key);
        filled = 0;
      }
      filled += bytes;
    }
    return cuts;
  }

  #halve(): void {
    this.#picks = this.#picks.flatMap(({ key, bytes }, index, all) =>
      index % 2 === 0 ? { key, bytes: bytes + (all[index + 1]?.bytes ?? 0) } : [],
    );
    this.#keyBytes = this.#picks.reduce((sum, { key }) => sum + key.length, 0);
    this.#step = this.#picks.reduce((sum, { bytes }) => sum + bytes, 0) / this.#picks.length;
  }
}

/** The entries with keys from `from` and below `to`; or, if they take more than `maxBytes`, where to divide them. */
async function readRange(
  source: EntrySource,
  from: Buffer | undefined,
  to: Buffer | undefined,
  maxBytes: number,
): Promise<SortedEntries | Buffer[]> {
  let entries: SortedEntries | undefined = new SortedEntries();
  const sample = new Sample();
  let total = 0;
  await source((key, value) => {
    if (from && from.compare(key.bytes, 0, key.length) > 0) return;
    if (to && to.compare(key.bytes, 0, key.length) <= 0) return;
    const bytes = ENTRY_HEAD + key.length + value.length;
    sample.add(key, bytes);
    total += bytes;
    if (total > maxBytes) entries = undefined;
    entries?.add(key, value);
  });
  if (entries) return entries;
  const cuts = sample.cuts(FILL * maxBytes);
  // The entries of one key cannot be divided.
  return cuts.length > 0 ? cuts : await readRange(source, from, to, Number.POSITIVE_INFINITY);
}

/**
 * Gives what `SortedEntries.entries` would, but holds at most `maxBytes` of entries. If they all fit, it reads them
 * once. If not, that first pass takes a sample, and each further pass sorts one range of keys.
 */
export async function* sortInPasses(source: EntrySource, maxBytes: number): AsyncGenerator<Buffer> {
  /** The end of each range that is left, the next one last. */
  const ends: (Buffer | undefined)[] = [undefined];
  let from: Buffer | undefined;
  // A generator of its own, so that nothing refers to one range's entries while the next is read.
  async function* pass(): AsyncGenerator<Buffer> {
    const read = await readRange(source, from, ends.at(-1), maxBytes);
    if (Array.isArray(read)) {
      ends.push(...read.reverse());
      return;
    }
    from = ends.pop();
    yield* read.entries();
  }
  while (ends.length > 0) yield* pass();
}
