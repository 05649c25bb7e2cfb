import { hasStatus } from "./errors.ts";
import type { Resource } from "./resource.ts";
import type { Lease } from "./types.ts";

export interface Holder {
  identity: string;
  annotations: Record<string, string>;
}

/** One candidate's dealings with a Lease. Every write has the resourceVersion that was read, so only one can win. */
export class LeaseLock {
  readonly #leases: Resource<Lease>;
  readonly #name: string;
  readonly #self: Holder;
  readonly #seconds: number;
  /** The Lease as last seen, and when it runs out. Clocks differ between machines, so its own times are not used. */
  #seen: { lease: Lease; expiresAt: number } | undefined;

  constructor(leases: Resource<Lease>, name: string, self: Holder, leaseMs: number) {
    this.#leases = leases;
    this.#name = name;
    this.#self = self;
    this.#seconds = Math.ceil(leaseMs / 1000);
  }

  get holder(): Holder | undefined {
    if (!this.#seen || performance.now() >= this.#seen.expiresAt) return undefined;
    const { spec, metadata } = this.#seen.lease;
    return spec?.holderIdentity
      ? { identity: spec.holderIdentity, annotations: metadata.annotations ?? {} }
      : undefined;
  }

  /** Takes or renews the Lease, and gives false if another candidate has it. */
  async claim(signal: AbortSignal): Promise<boolean> {
    if (this.#isMine() && (await this.#write(this.#claimed(this.#seen?.lease), signal))) return true;
    // A write can also lose to someone who only added a label, so the Lease is read again before giving up.
    for (let attempt = 0; attempt < 3; attempt++) {
      const current = await this.#read(signal);
      if (this.holder && !this.#isMine()) return false;
      if (await this.#write(this.#claimed(current), signal)) return true;
    }
    return false;
  }

  async release(signal: AbortSignal): Promise<void> {
    // A renewal that was cut short may still land between the read and the write.
    for (let attempt = 0; attempt < 3; attempt++) {
      const current = await this.#read(signal);
      if (current?.spec?.holderIdentity !== this.#self.identity) return;
      const metadata = { ...current.metadata, annotations: {} };
      if (await this.#write({ metadata, spec: { ...current.spec, holderIdentity: "" } }, signal)) return;
    }
  }

  #isMine(): boolean {
    return this.holder?.identity === this.#self.identity;
  }

  /** A deleted Lease is not forgotten: its holder may not know yet, and has the rest of its time. */
  async #read(signal: AbortSignal): Promise<Lease | undefined> {
    const lease = await this.#leases.get(this.#name, signal);
    if (lease && lease.metadata.resourceVersion !== this.#seen?.lease.metadata.resourceVersion) this.#see(lease);
    return lease;
  }

  async #write(lease: Lease, signal: AbortSignal): Promise<boolean> {
    try {
      const metadata = await this.#leases[lease.metadata.resourceVersion ? "replace" : "create"](lease, signal);
      this.#see({ ...lease, metadata });
      return true;
    } catch (error) {
      if (hasStatus(error, 409) || (hasStatus(error, 404) && lease.metadata.resourceVersion)) return false;
      throw error;
    }
  }

  #see(lease: Lease): void {
    this.#seen = { lease, expiresAt: performance.now() + (lease.spec?.leaseDurationSeconds ?? this.#seconds) * 1000 };
  }

  #claimed(current: Lease | undefined): Lease {
    const { identity, annotations } = this.#self;
    // A MicroTime must have exactly six decimals.
    const now = new Date().toISOString().replace("Z", "000Z");
    const renewing = current?.spec?.holderIdentity === identity;
    return {
      metadata: { ...current?.metadata, name: this.#name, annotations },
      spec: {
        holderIdentity: identity,
        leaseDurationSeconds: this.#seconds,
        acquireTime: renewing ? current.spec?.acquireTime : now,
        renewTime: now,
        leaseTransitions: (current?.spec?.leaseTransitions ?? 0) + (current && !renewing ? 1 : 0),
      },
    };
  }
}
