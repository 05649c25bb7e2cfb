const KIB = 1024;

/**
 * etcd keeps every write until it compacts, five to ten minutes later. At these rates all zones together add
 * less than 1 GiB in that time, half of its default quota.
 */
export const WRITE_BUDGET = {
  zoneBytesPerSecond: 256 * KIB,
  totalBytesPerSecond: 1024 * KIB,
  zoneBurstBytes: 4096 * KIB,
  totalBurstBytes: 128 * 1024 * KIB,
  /** What the smallest write counts as. It holds a zone to 128 changes a second. */
  minWriteBytes: 2 * KIB,
  /** A version that could not be stored counts with all its text, up to this, or each NOTIFY would fetch it again at once. */
  maxUnstoredBytes: 4096 * KIB,
} as const;

/** Lets a lone change through at once, and makes a zone that keeps changing wait, so that its changes coalesce. */
export class WriteBudget {
  /** Bytes written and not yet paid off. Busy zones pay off at equal rates. */
  readonly #debts = new Map<string, number>();
  #settledAt = 0;

  constructor(private readonly now: () => number) {}

  charge(zone: string, bytes: number): void {
    if (bytes === 0) return;
    this.#settle();
    this.#debts.set(zone, (this.#debts.get(zone) ?? 0) + Math.max(bytes, WRITE_BUDGET.minWriteBytes));
  }

  /** Milliseconds until the zone may write again. */
  waitFor(zone: string): number {
    if (!this.#debts.has(zone)) return 0;
    this.#settle();
    const burst = Math.min(WRITE_BUDGET.zoneBurstBytes, WRITE_BUDGET.totalBurstBytes / this.#debts.size);
    return Math.max(0, (((this.#debts.get(zone) ?? 0) - burst) / this.#rate) * 1000);
  }

  get #rate(): number {
    return Math.min(WRITE_BUDGET.zoneBytesPerSecond, WRITE_BUDGET.totalBytesPerSecond / this.#debts.size);
  }

  #settle(): void {
    const now = this.now();
    const paid = (Math.max(0, now - this.#settledAt) / 1000) * this.#rate;
    this.#settledAt = now;
    for (const [zone, debt] of this.#debts) {
      if (debt > paid) this.#debts.set(zone, debt - paid);
      else this.#debts.delete(zone);
    }
  }
}
