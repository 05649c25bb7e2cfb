/** Bytes a second by which UDP replies may exceed their requests, and how many seconds' worth may be saved up. */
const RATE = { perAddress: 4 * 1024, overall: 64 * 1024, burstSeconds: 4 } as const;
const MAX_ADDRESSES = 4096;

/** The source of a datagram can be forged, so replies that are larger than their requests are rationed. */
export class AmplificationGuard {
  /** When each address, and all together, will have paid off what was sent to them. */
  readonly #paidAt = new Map<string, number>();
  #allPaidAt = 0;

  constructor(private readonly now: () => number) {}

  allows(address: string, excessBytes: number): boolean {
    if (excessBytes <= 0) return true;
    const now = this.now();
    const own = Math.max(now, this.#paidAt.get(address) ?? 0) + (excessBytes / RATE.perAddress) * 1000;
    const all = Math.max(now, this.#allPaidAt) + (excessBytes / RATE.overall) * 1000;
    if (Math.max(own, all) - now > RATE.burstSeconds * 1000) return false;
    if (this.#paidAt.size >= MAX_ADDRESSES) this.#paidAt.clear();
    this.#paidAt.set(address, own);
    this.#allPaidAt = all;
    return true;
  }
}
