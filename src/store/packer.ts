import { randomBytes } from "node:crypto";
import { ByteWriter } from "../dns/byte-writer.ts";
import type { Name } from "../dns/name.ts";
import type { WireRecord } from "../dns/record.ts";
import { tooManyBytes, tooManyRecords, type ZoneLimits } from "./limits.ts";
import { countLines, inReadingOrder, joinLines, splitLines, totalCounts } from "./lines.ts";
import { compress, contentId, contentIdOf, PART_HARD_BYTES, type PartSizes, partName, readPart } from "./part.ts";
import { earliestSignature } from "./signatures.ts";
import type { Draft, Part, PartSource, Signature, Snapshot } from "./version.ts";

/** A zone moves to parts above the first size, and back into its head only below the second. */
export const INLINE_BYTES = { grow: 96 * 1024, shrink: 64 * 1024 } as const;

/** Cuts lines that come in the order of their owners' hashes into parts, and keeps each old part that is unchanged. */
export class Packer {
  /** Lines go here, after `advance` with their hash. */
  readonly out = new ByteWriter(4096);
  readonly #parts: Part[] = [];
  readonly #texts = new Map<string, Buffer>();
  readonly #fresh = new Map<string, Buffer>();
  readonly #signatures = new Map<string, Signature | undefined>();
  readonly #known: ReadonlyMap<string, string>;
  readonly #tag = randomBytes(4).toString("hex");
  #from = 0;
  /** The first place past the target size where the open part could be cut. */
  #mark: { offset: number; hash: number } | undefined;
  #bytes = 0;
  #compressing: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly origin: Name,
    private readonly base: Snapshot | undefined,
    private readonly sizes: PartSizes,
    private readonly limits: ZoneLimits,
  ) {
    this.#known = new Map(base?.parts.map((part) => [contentIdOf(part), part.name]));
  }

  /** Whether the open part holds lines, but too few to stand alone. */
  get wantsMore(): boolean {
    return this.out.length > 0 && this.out.length < this.sizes.min;
  }

  /** Whether it is time to `drain`. */
  get isBacklogged(): boolean {
    return this.#texts.size >= 2 && this.#bytes > INLINE_BYTES.grow;
  }

  /** Call before the lines of each new hash. */
  advance(hash: number): void {
    this.#splitIfLarge();
    if (this.out.length >= this.sizes.target) this.#mark ??= { offset: this.out.length, hash };
  }

  /** Call where an old part starts. Cutting there again keeps a change from shifting the parts after it. */
  boundary(from: number): void {
    if (this.wantsMore) return;
    this.#close();
    this.#from = from;
  }

  /** Takes over untouched parts. Call after `boundary`, and not while it `wantsMore`. */
  keep(parts: readonly Part[]): void {
    this.#parts.push(...parts);
    for (const part of parts) this.#bytes += part.bytes;
  }

  /** Starts to compress the finished parts on other threads, once the batch before them is done. */
  async drain(): Promise<void> {
    await this.#compressing;
    const batch = [...this.#texts].map(async ([name, text]) => this.#fresh.set(name, await compress(text)));
    this.#texts.clear();
    this.#compressing = Promise.all(batch);
  }

  async finish(soa: WireRecord): Promise<Draft> {
    this.#close();
    const { origin, base } = this;
    const counts = totalCounts(this.#parts);
    if (counts.records > this.limits.maxRecords) throw tooManyRecords(this.limits);
    const fresh = this.#fresh;
    const fetch = layered(fresh, base?.fetch);
    if (counts.bytes <= (base?.parts.length ? INLINE_BYTES.shrink : INLINE_BYTES.grow)) {
      const texts = await Promise.all(this.#parts.map((part) => this.#texts.get(part.name) ?? readPart(part, fetch)));
      const inline = joinLines(inReadingOrder(splitLines(Buffer.concat(texts).toString("latin1"))));
      return { origin, soa, inline, parts: [], counts, fetch, fresh: new Map() };
    }
    await this.drain();
    await this.#compressing;
    const parts = this.#parts.map((part) => (part.from === this.#parts[0].from ? { ...part, from: 0 } : part));
    return { origin, soa, inline: "", parts, counts, fetch, fresh, signatures: this.#signatures };
  }

  #splitIfLarge(): void {
    if (!this.#mark || this.out.length <= this.sizes.max) return;
    this.#cut(this.#mark.offset);
    this.#from = this.#mark.hash;
    this.#mark = undefined;
  }

  #close(): void {
    this.#splitIfLarge();
    this.#cut(this.out.length);
    this.#mark = undefined;
  }

  /** Makes parts of the first `length` bytes: several with one `from` only where one owner fills more than a part. */
  #cut(length: number): void {
    const { bytes } = this.out;
    for (let at = 0; at < length; ) {
      const end = length - at <= PART_HARD_BYTES ? length : bytes.lastIndexOf(10, at + PART_HARD_BYTES - 1) + 1;
      const text = bytes.subarray(at, end);
      const id = contentId(text);
      const name = this.#known.get(id) ?? partName(id, this.#tag);
      const lines = text.toString("latin1");
      if (!this.#known.has(id)) {
        this.#texts.set(name, Buffer.from(text));
        this.#signatures.set(name, earliestSignature(lines, this.origin));
      }
      this.#parts.push({ name, from: this.#from, ...countLines(lines, this.origin) });
      at = end;
    }
    bytes.copyWithin(0, length, this.out.length);
    this.out.length -= length;
    this.#bytes += length;
    if (this.#bytes > this.limits.maxBytes) throw tooManyBytes(this.limits);
  }
}

function layered(fresh: ReadonlyMap<string, Buffer>, below: PartSource | undefined): PartSource {
  return async (part) => fresh.get(part.name) ?? below?.(part) ?? Promise.reject(new Error(`no part ${part.name}`));
}
