import { StoreFullError } from "./errors.ts";

/** A quarter of etcd's default quota, which must also hold what was replaced until the next compaction. */
export const DEFAULT_MAX_STORED_BYTES = 512 * 1024 * 1024;
/** Looking for history to drop visits every ConfigMap, so one look that found too little stands for this long. */
const LOOK_AGAIN_MS = 10_000;

/** A zone, with its history and its garbage. */
export interface Tenant {
  spareBytes(): number;
  /** Frees at least so many bytes of that. */
  dropSpare(bytes: number, signal: AbortSignal): Promise<void>;
}

interface Victim {
  tenant: Tenant;
  bytes: number;
}

export interface SpaceDeps {
  limit: number;
  /** Of all zones' ConfigMaps in the namespace, as the watch shows them. */
  usedBytes(): number;
  /** Those that no reconcile is reading. */
  idleTenants(): Iterable<Tenant>;
  now(): number;
}

/** The limit on all that an install stores. */
export class StoreSpace {
  #reserved = 0;
  #lacked: { bytes: number; at: number } | undefined;

  constructor(private readonly deps: SpaceDeps) {}

  /**
   * Makes room for a write, at the cost of the oldest history of the zone that has the most. If that would not be enough, it drops nothing
   * and throws. Call the result once the write has ended.
   */
  async reserve(bytes: number, writer: Tenant, signal: AbortSignal): Promise<() => void> {
    const { limit, usedBytes } = this.deps;
    const excess = usedBytes() + this.#reserved + bytes - limit;
    const victims = excess > 0 ? this.#victims(excess, writer) : [];
    if (!victims) throw new StoreFullError(limit + excess, limit);
    this.#reserved += bytes;
    const release = (): void => {
      this.#reserved -= bytes;
    };
    // All at once, since each is idle only now.
    await Promise.all(victims.map((it) => it.tenant.dropSpare(it.bytes, signal))).catch((error: unknown) => {
      release();
      throw error;
    });
    return release;
  }

  #victims(excess: number, writer: Tenant): Victim[] | undefined {
    const now = this.deps.now();
    if (this.#lacked && excess >= this.#lacked.bytes && now < this.#lacked.at + LOOK_AGAIN_MS) return undefined;
    const spare = [...new Set([writer, ...this.deps.idleTenants()])].map((tenant) => ({
      tenant,
      bytes: tenant.spareBytes(),
    }));
    const victims: Victim[] = [];
    let missing = excess;
    for (const { tenant, bytes } of spare.sort((left, right) => right.bytes - left.bytes)) {
      victims.push({ tenant, bytes: Math.min(bytes, missing) });
      missing -= bytes;
      if (missing <= 0) return victims;
    }
    this.#lacked = { bytes: excess, at: now };
    return undefined;
  }
}
