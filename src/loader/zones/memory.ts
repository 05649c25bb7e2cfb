import type { Counts } from "../../store/version.ts";

const MIB = 1024 * 1024;
/** Node, its libraries, and the garbage that it lets pile up. */
const BASE_BYTES = 160 * MIB;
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

/** Two copies, since a version that shares no part with the last is built beside it. */
function memoryFor(counts: Counts | undefined): number {
  return counts ? 2 * (1.25 * counts.bytes + 12 * counts.records) : 0;
}

/** The memory that zones may take. A loader that is killed for more takes every zone with it, on all replicas at once. */
export class MemoryBudget {
  readonly #shares = new Map<Tenant, number>();
  readonly #keptOut = new Set<Tenant>();
  #total = 0;

  constructor(private readonly limit: number) {}

  /** Call before a zone loads a version. Throws if that must be kept out. */
  reserve(zone: Tenant, counts: Counts): void {
    const [next, before] = [memoryFor(counts), this.#shares.get(zone) ?? 0];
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
  settle(zone: Tenant, counts: Counts | undefined): void {
    const before = this.#total;
    this.#set(zone, memoryFor(counts));
    if (this.#total >= before) return;
    for (const waiting of this.#keptOut) waiting.wake();
    this.#keptOut.clear();
  }

  #set(zone: Tenant, bytes: number): void {
    this.#total += bytes - (this.#shares.get(zone) ?? 0);
    if (bytes > 0) this.#shares.set(zone, bytes);
    else this.#shares.delete(zone);
  }
}
