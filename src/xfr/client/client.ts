import { systemClock } from "../../async/clock.ts";
import { Semaphore } from "../../async/semaphore.ts";
import { AddressGuard } from "../../dns/address-guard.ts";
import { ConnectionPool } from "../transport/pool.ts";
import { HostResolver, type Lookup } from "../transport/resolver.ts";
import { PrimaryMemory } from "./memory.ts";
import { labelOf, type Primary } from "./primary.ts";

export interface ClientOptions {
  /** For timers, in milliseconds. */
  now?: () => number;
  /** For TSIG, in milliseconds since 1970. The default is `now` if that is given. */
  date?: () => number;
  guard?: AddressGuard;
  lookup?: Lookup;
  maxTransfers?: number;
  maxTransfersPerPrimary?: number;
  /** How long a request waits for its turn before it fails. */
  queueMs?: number;
}

/** BIND allows ten outgoing transfers at once by default, to all its secondaries together. */
export const DEFAULT_TRANSFER_LIMITS = { maxTransfers: 64, maxTransfersPerPrimary: 8 } as const;

/** What the transfers of all zones share: connections, limits, and the memory of each primary. */
export class TransferClient {
  readonly now: () => number;
  readonly date: () => number;
  readonly resolver: HostResolver;
  readonly pool = new ConnectionPool();
  readonly transfers: Semaphore;
  readonly queueMs: number;
  readonly #perPrimary: number;
  readonly #memories = new Map<string, PrimaryMemory>();

  constructor(options: ClientOptions = {}) {
    this.now = options.now ?? systemClock().now;
    this.date = options.date ?? options.now ?? Date.now;
    this.resolver = new HostResolver(options.guard ?? new AddressGuard(), this.now, options.lookup);
    this.transfers = new Semaphore(options.maxTransfers ?? DEFAULT_TRANSFER_LIMITS.maxTransfers);
    this.#perPrimary = options.maxTransfersPerPrimary ?? DEFAULT_TRANSFER_LIMITS.maxTransfersPerPrimary;
    this.queueMs = options.queueMs ?? 30_000;
  }

  memoryOf(primary: Pick<Primary, "host" | "port">): PrimaryMemory {
    const label = labelOf(primary);
    const memory = this.#memories.get(label) ?? new PrimaryMemory(this.now, this.#perPrimary);
    this.#memories.set(label, memory);
    return memory;
  }

  /** Forgets every primary but those with these labels. */
  retain(labels: ReadonlySet<string>): void {
    for (const label of this.#memories.keys()) if (!labels.has(label)) this.#memories.delete(label);
  }

  close(): void {
    this.pool.close();
  }
}
