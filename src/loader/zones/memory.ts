import type { Counts } from "../../store/version.ts";

const MIB = 1024 * 1024;
/** Node, its libraries, the server's queues and buffers, and the garbage that it lets pile up. */
const BASE_BYTES = 160 * MIB;
/** What a zone takes however small it is: its head, its report and the objects that follow it. */
const ZONE_BYTES = 12 * 1024;
/** What was freed is not collected at once. */
const WITH_GARBAGE = 1.25;
/** Large zones leave this share free, so that they cannot keep a small zone out. */
const RESERVE = 0.1;
const SMALL_SHARE = 0.01;

export class MemoryError extends Error {
  override readonly name = "MemoryError";
}

/** A zone. If a version of it was kept out, it is woken when memory is freed. */
interface Tenant {
  wake(): void;
}

/** A version in memory. */
export interface Held {
  version: { counts: Counts };
  index: { byteLength: number };
}

function recordBytes(counts: Counts | undefined): number {
  return counts ? WITH_GARBAGE * counts.bytes + 12 * counts.records : 0;
}

/** Two copies of its records, since a version that shares no part with the last is built beside it. */
function shareOf(counts: Counts, held: Held | undefined): number {
  return ZONE_BYTES + 2 * recordBytes(counts) + WITH_GARBAGE * (held?.index.byteLength ?? 0);
}

/** The memory that zones may take. A loader that is killed for more takes every zone with it, on all replicas at once. */
export class MemoryBudget {
  readonly #shares = new Map<Tenant, number>();
  readonly #keptOut = new Set<Tenant>();
  #total = 0;
  /** The most that the loader should have taken so far. */
  highestEstimate = BASE_BYTES;

  constructor(private readonly limit: number) {}

  /**
   * Call before a zone loads a version beside the one that it holds. What the names add to the index shows only as
   * they are read, so call it again with that `indexGrowth`. Throws if the version must be kept out.
   */
  reserve(zone: Tenant, held: Held | undefined, counts: Counts, indexGrowth = 0): void {
    const index = WITH_GARBAGE * ((held?.index.byteLength ?? 0) + indexGrowth);
    const loading = recordBytes(held?.version.counts) + recordBytes(counts) + index;
    const [next, before] = [Math.max(shareOf(counts, held), loading), this.#shares.get(zone) ?? 0];
    if (next <= before) return;
    const needed = (BASE_BYTES + this.#total - before + next) / (next <= this.limit * SMALL_SHARE ? 1 : 1 - RESERVE);
    if (needed > this.limit) {
      this.#keptOut.add(zone);
      const sizes = `${Math.ceil(needed / MIB)} MiB, and its limit is ${Math.floor(this.limit / MIB)} MiB`;
      throw new MemoryError(
        `with this zone the loader needs ${sizes}: raise loader.resources.limits.memory (--memory)`,
      );
    }
    this.#set(zone, next);
  }

  /** Call with the version that a zone holds once a load has ended, however it did. */
  settle(zone: Tenant, held: Held | undefined): void {
    const before = this.#total;
    this.#set(zone, held ? shareOf(held.version.counts, held) : 0);
    if (this.#total >= before) return;
    for (const waiting of this.#keptOut) waiting.wake();
    this.#keptOut.clear();
  }

  #set(zone: Tenant, bytes: number): void {
    this.#total += bytes - (this.#shares.get(zone) ?? 0);
    this.highestEstimate = Math.max(this.highestEstimate, BASE_BYTES + this.#total);
    if (bytes > 0) this.#shares.set(zone, bytes);
    else this.#shares.delete(zone);
  }
}
