import { Rejection } from "../dns/sink.ts";

export interface ZoneLimits {
  maxRecords: number;
  /** Bounds a zone's text, and also what all transfers in progress hold in memory together. */
  maxBytes: number;
}

export const DEFAULT_ZONE_LIMITS: ZoneLimits = { maxRecords: 5_000_000, maxBytes: 384 * 1024 * 1024 };

/** The records of one owner are compared in one go, which must not hold up the event loop. */
export const MAX_RECORDS_PER_NAME = 65_535;

export function tooManyRecords({ maxRecords }: ZoneLimits): Rejection {
  return new Rejection("LimitExceeded", `it has more than the limit of ${maxRecords} records; raise --max-records`);
}

export function tooManyBytes({ maxBytes }: ZoneLimits): Rejection {
  return new Rejection("LimitExceeded", `it takes more than the limit of ${maxBytes} bytes; raise --max-bytes`);
}

export function tooManyAtName(): Rejection {
  return new Rejection("LimitExceeded", `one name has more than the limit of ${MAX_RECORDS_PER_NAME} records`);
}

export interface Holder {
  readonly bytes: number;
  /** Frees the holder's memory; it must take no more. */
  evict(): void;
}

/** The memory of all transfers in progress. When it runs out the largest gives way, so an endless one harms no other. */
export class StagingPool {
  readonly #holders = new Set<Holder>();
  #bytes = 0;

  constructor(readonly limits: ZoneLimits) {}

  /** Call when `holder.bytes` has grown by `added`. */
  grew(holder: Holder, added: number): void {
    this.#holders.add(holder);
    this.#bytes += added;
    if (this.#bytes <= this.limits.maxBytes) return;
    [...this.#holders].reduce((largest, next) => (next.bytes > largest.bytes ? next : largest)).evict();
  }

  release(holder: Holder): void {
    if (this.#holders.delete(holder)) this.#bytes -= holder.bytes;
  }
}
