import type { Counts } from "../store/version.ts";

const MIB = 1024 * 1024;
const COREDNS_BASE_BYTES = 64 * MIB;
/** Large zones leave this share free, so that they cannot keep a small zone out. */
const RESERVE = 0.1;
const SMALL_SHARE = 0.01;

/** The least that CoreDNS needs for a zone. That is two copies, since a reload builds the new one beside the old. */
export function memoryFor({ records, bytes }: Counts): number {
  return 2 * (500 * records + bytes);
}

/**
 * Why a version must not be loaded. A CoreDNS that is killed for memory takes every zone with it, on every replica
 * at once. `others` is what all other zones need, and `before` what this one does now.
 */
export function memoryObjection(next: number, before: number, others: number, limit: number): string | undefined {
  const share = next <= limit * SMALL_SHARE ? 1 : 1 - RESERVE;
  const needed = (COREDNS_BASE_BYTES + others + next) / share;
  if (next <= before || needed <= limit) return undefined;
  const sizes = `at least ${Math.ceil(needed / MIB)} MiB, and its limit is ${Math.floor(limit / MIB)} MiB`;
  return `with this zone CoreDNS needs ${sizes}: raise coredns.resources.limits.memory (--coredns-memory)`;
}
