import type { FailureReason, TransferError } from "../errors.ts";
import { labelOf, type Primary } from "./primary.ts";

/** The version that we last refused of each primary, so that not every retry transfers it (RFC 5936 section 6). */
export type Refusals = Map<string, { serial: number; error: TransferError; at: number; pauseMs: number }>;

const REFUSED_VERSIONS: readonly FailureReason[] = ["LimitExceeded", "ShrinkGuard", "DigestFailed"];

/** The cause may pass with no new serial: the limit on bytes, for one, is shared with other zones' transfers. */
const FIRST_PAUSE_MS = 60_000;
const LONGEST_PAUSE_MS = 6 * 3_600_000;

export function noteRefusal(
  refusals: Refusals,
  primary: Primary,
  serial: number,
  error: TransferError,
  now: number,
): void {
  const last = refusals.get(labelOf(primary));
  if (!REFUSED_VERSIONS.includes(error.reason) || last?.error === error) return;
  const pauseMs = last?.serial === serial ? Math.min(2 * last.pauseMs, LONGEST_PAUSE_MS) : FIRST_PAUSE_MS;
  refusals.set(labelOf(primary), { serial, error, at: now, pauseMs });
}

/** Why this serial is not to be transferred now, if it is not. */
export function standingRefusal(
  refusals: Refusals,
  primary: Primary,
  serial: number | undefined,
  now: number,
): TransferError | undefined {
  const last = refusals.get(labelOf(primary));
  return last && last.serial === serial && now - last.at < last.pauseMs ? last.error : undefined;
}
