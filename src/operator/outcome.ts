import type { ZoneSpec } from "../api/spec.ts";
import type { TransferStatus } from "../api/status.ts";
import { serialOf, timersOf } from "../dns/soa.ts";
import { labelOf } from "../xfr/client/primary.ts";
import type { PrimaryReport, Success } from "../xfr/client/refresh.ts";
import { expiryAfter, refreshDelay, retryDelay, type TimerBounds } from "../xfr/timers.ts";
import type { Context } from "./context.ts";
import type { Problem } from "./problem.ts";
import { timeText } from "./status/time.ts";
import type { Subject, ZoneState } from "./zone-state.ts";

function boundsOf({ timers }: ZoneSpec): TimerBounds {
  const { minRefreshSeconds, maxRefreshSeconds, minRetrySeconds, maxRetrySeconds } = timers;
  return {
    minRefresh: minRefreshSeconds,
    maxRefresh: maxRefreshSeconds,
    minRetry: minRetrySeconds,
    maxRetry: maxRetrySeconds,
  };
}

export function recordReports(state: ZoneState, reports: readonly PrimaryReport[], now: number): void {
  for (const { primary, serial, transferred, error } of reports) {
    const address = labelOf(primary);
    const result = error?.reason ?? (transferred ? "Transferred" : "UpToDate");
    const message = error && `${address} ${error.message}`;
    state.primaries.set(address, { address, result, message, serial, lastCheck: timeText(now) });
  }
}

export function recordSuccess(
  { state, spec }: Subject,
  { soa, expire, primary }: Success<unknown>,
  now: number,
  oldExpiry: number | undefined,
): void {
  const timers = timersOf(soa);
  const expiresAt = expiryAfter(now, timers, expire, oldExpiry);
  state.confirm(serialOf(soa), expiresAt);
  state.lastSuccess = now;
  state.lastCheck = {
    ok: true,
    reason: "UpToDate",
    message: `${labelOf(primary)} has serial ${serialOf(soa)}, as we do`,
  };
  state.failures = 0;
  state.luck = Math.random();
  state.dueAt = now + refreshDelay(timers, (expiresAt - now) / 1000, boundsOf(spec), state.luck);
}

/** `capMs` shortens the wait after a failure that is not the primary's. */
export function recordFailure(
  { state, spec, stored }: Subject,
  problem: Problem,
  context: Context,
  capMs = Infinity,
): void {
  const { reason, message } = problem;
  const timers = stored.head && timersOf(stored.head.version.soa);
  state.dueAt = context.now() + Math.min(capMs, retryDelay(timers, ++state.failures, boundsOf(spec), state.luck));
  if (state.lastCheck?.message !== message) context.log.warn({ zone: state.entry.name, reason }, message);
  state.lastCheck = { ok: false, reason, message };
  context.events.record(state.entry.object, "Warning", reason, message);
  context.metrics.checked(state.entry.name, reason);
}

export function announce(state: ZoneState, transfer: TransferStatus, context: Context): void {
  const { kind, primary, toSerial, recordsAdded, recordsRemoved, fallbackReason } = transfer;
  const why = fallbackReason ? `, since ${fallbackReason}` : "";
  const message = `serial ${toSerial} by ${kind} from ${primary}: ${recordsAdded} records added, ${recordsRemoved} removed${why}`;
  state.lastTransfer = transfer;
  context.log.info({ zone: state.entry.name, ...transfer, time: undefined }, "stored a new version");
  context.events.record(state.entry.object, "Normal", "Transferred", message);
  context.metrics.transferred(state.entry.name, transfer);
}
