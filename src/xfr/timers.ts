import { exponentialDelay } from "../async/backoff.ts";
import type { SoaTimers } from "../dns/soa.ts";

/** In seconds. */
export interface TimerBounds {
  minRefresh: number;
  maxRefresh: number;
  minRetry: number;
  maxRetry: number;
}

function clamp(value: number, low: number, high: number): number {
  return Math.max(low, Math.min(high, value));
}

/** Takes up to a tenth off, so that zones loaded together drift apart, and none is refreshed later than its SOA says. */
function jittered(seconds: number, floor: number, jitter: number): number {
  return Math.max(floor, seconds * (1 - jitter / 10)) * 1000;
}

/** Milliseconds until the refresh after a success. `jitter` is in [0, 1). A copy that expires soon is refreshed sooner. */
export function refreshDelay(soa: SoaTimers, secondsLeft: number, bounds: TimerBounds, jitter: number): number {
  const seconds = clamp(Math.min(soa.refresh, secondsLeft / 2), bounds.minRefresh, bounds.maxRefresh);
  return jittered(seconds, bounds.minRefresh, jitter);
}

/** The SOA retry of a zone that has no SOA yet. */
const FIRST_LOAD_RETRY = 60;

/**
 * Milliseconds until the refresh after `failures` failures in a row. It doubles from the lower bound to the SOA's retry.
 * With one `jitter` for the whole series, retries never speed up (RFC 5936 section 2.3).
 */
export function retryDelay(soa: SoaTimers | undefined, failures: number, bounds: TimerBounds, jitter: number): number {
  const ceiling = clamp(soa?.retry ?? FIRST_LOAD_RETRY, bounds.minRetry, bounds.maxRetry);
  return jittered(exponentialDelay(failures, bounds.minRetry, ceiling), bounds.minRetry, jitter);
}

/**
 * When a zone that a primary has just sent or confirmed expires. A primary that is itself a secondary says how long its
 * copy has left. After an SOA query that never shortens the expiry that we had `before`; after a transfer it is the
 * new expiry, so leave that out (RFC 7314 section 4).
 */
export function expiryAfter(now: number, soa: SoaTimers, ednsExpire: number | undefined, before = 0): number {
  const longest = now + soa.expire * 1000;
  return ednsExpire === undefined ? longest : Math.min(longest, Math.max(before, now + ednsExpire * 1000));
}
