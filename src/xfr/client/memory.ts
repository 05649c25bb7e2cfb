import { Semaphore } from "../../async/semaphore.ts";
import type { TransferError } from "../errors.ts";

export type Feature = "edns" | "ixfr" | "ixfr-only" | "duxfr" | "udp" | "shared-connections";

/** A lacking feature is tried again after this long, since servers get upgraded. */
export const LACK_MS = 60 * 60_000;
/** A primary that is down is left alone this long, unless no other answers or it sends a NOTIFY. */
export const HOLD_DOWN_MS = 5 * 60_000;
const SOA_QUERIES = 32;

/** What we have learned of one primary, shared by all its zones. */
export class PrimaryMemory {
  readonly transfers: Semaphore;
  readonly queries = new Semaphore(SOA_QUERIES);
  /** The address of its host that last gave a zone or confirmed one. */
  goodAddress: string | undefined;
  readonly #lacks = new Map<Feature, number>();
  #down: { since: number; triedAt: number; error: TransferError } | undefined;
  /** Counts signs of life and of death, so that a request can tell whether there was one while it waited. */
  #epoch = 0;

  constructor(
    private readonly now: () => number,
    maxTransfers: number,
  ) {
    this.transfers = new Semaphore(maxTransfers);
  }

  get lacking(): Feature[] {
    return [...this.#lacks.keys()].filter((feature) => this.lacks(feature)).sort();
  }

  get downSince(): number | undefined {
    return this.#down?.since;
  }

  /** Whether it answers. Undefined until it has been asked. */
  get isUp(): boolean | undefined {
    return this.#epoch === 0 ? undefined : this.#down === undefined;
  }

  get isHeldDown(): boolean {
    return this.#down !== undefined && this.now() - this.#down.triedAt < HOLD_DOWN_MS;
  }

  get epoch(): number {
    return this.#epoch;
  }

  lacks(feature: Feature): boolean {
    return (this.#lacks.get(feature) ?? 0) > this.now();
  }

  noteLack(feature: Feature): void {
    this.#lacks.set(feature, this.now() + LACK_MS);
  }

  noteAlive(): void {
    this.#down = undefined;
    this.#epoch++;
  }

  /** One zone's timeout says nothing of the primary if it has answered another since `epoch`. */
  noteSilent(error: TransferError, epoch: number): void {
    if (!this.#down && this.#epoch !== epoch) return;
    this.#down = { since: this.#down?.since ?? this.now(), triedAt: this.now(), error };
    this.#epoch++;
  }

  /** The failure that another request met since `epoch`: a queue behind a dead primary need not time out in turn. */
  failureSince(epoch: number): TransferError | undefined {
    return this.#epoch === epoch ? undefined : this.#down?.error;
  }

  /** The same for a request that waited elsewhere, since this time. */
  failureAfter(time: number): TransferError | undefined {
    return this.#down && this.#down.triedAt > time ? this.#down.error : undefined;
  }
}
