import type { ZoneSpec } from "../api/spec.ts";
import type { TransferStatus } from "../api/status.ts";
import { REQUEST } from "../api/zone.ts";
import type { Name } from "../dns/name.ts";
import { serialOf, timersOf } from "../dns/soa.ts";
import { checked, checkShrinking } from "../store/checks.ts";
import { draftReceiver } from "../store/receiver.ts";
import type { Draft } from "../store/version.ts";
import { checkZonemd } from "../store/zonemd.ts";
import { labelOf } from "../xfr/client/primary.ts";
import { type PrimaryReport, refresh, type Success } from "../xfr/client/refresh.ts";
import { expiryAfter, refreshDelay, retryDelay, type TimerBounds } from "../xfr/timers.ts";
import { checkMemberLoss } from "./catalog/read.ts";
import type { Context } from "./context.ts";
import { Problem } from "./problem.ts";
import { publish } from "./publish.ts";
import { timeText } from "./status/time.ts";
import type { StoredZone } from "./storage/stored-zone.ts";
import type { ZoneState } from "./zone-state.ts";

/** A Zone that was admitted: it has an origin, a valid spec, and its storage. */
export interface Subject {
  state: ZoneState;
  origin: Name;
  spec: ZoneSpec;
  stored: StoredZone;
}

interface Verified {
  draft: Draft;
  zonemd: string | undefined;
}

function boundsOf({ timers }: ZoneSpec): TimerBounds {
  const { minRefreshSeconds, maxRefreshSeconds, minRetrySeconds, maxRetrySeconds } = timers;
  return {
    minRefresh: minRefreshSeconds,
    maxRefresh: maxRefreshSeconds,
    minRetry: minRetrySeconds,
    maxRetry: maxRetrySeconds,
  };
}

async function verify(
  draft: Draft,
  { state, spec, stored }: Subject,
  forced: boolean,
  context: Context,
): Promise<Verified> {
  const limit = forced ? undefined : spec.maxShrinkPercent;
  if (limit !== undefined && spec.catalog) await checkMemberLoss(draft, state.entry, limit, context.zones);
  else if (limit !== undefined && stored.head) {
    checkShrinking(stored.head.version.counts.records, draft.counts.records, limit, "records");
  }
  return { draft, zonemd: await checkZonemd(draft, spec.zonemd) };
}

function recordReports(state: ZoneState, reports: readonly PrimaryReport[], now: number): void {
  for (const { primary, serial, transferred, error } of reports) {
    const address = labelOf(primary);
    const result = error?.reason ?? (transferred ? "Transferred" : "UpToDate");
    const message = error && `${address} ${error.message}`;
    state.primaries.set(address, { address, result, message, serial, lastCheck: timeText(now) });
  }
}

function recordSuccess(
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

function announce(state: ZoneState, transfer: TransferStatus, context: Context): void {
  const { kind, primary, toSerial, recordsAdded, recordsRemoved, fallbackReason } = transfer;
  const why = fallbackReason ? `, since ${fallbackReason}` : "";
  const message = `serial ${toSerial} by ${kind} from ${primary}: ${recordsAdded} records added, ${recordsRemoved} removed${why}`;
  state.lastTransfer = transfer;
  context.log.info({ zone: state.entry.name, ...transfer, time: undefined }, "stored a new version");
  context.events.record(state.entry.object, "Normal", "Transferred", message);
  context.metrics.transferred(state.entry.name, transfer);
}

/** Asks the primaries for something newer, and stores it. Throws a `Problem` if that fails. */
export async function check(
  subject: Subject,
  context: Context,
  signal: AbortSignal,
  hurry: AbortSignal,
): Promise<void> {
  const { state, origin, spec, stored } = subject;
  const { entry, notified } = state;
  const startedAt = context.now();
  // A NOTIFY that comes from here on may tell of a version that this check misses, so it gets a check of its own.
  state.notified = undefined;
  const annotations = entry.object.metadata.annotations ?? {};
  const retransfer = annotations[REQUEST.retransfer];
  const forced = retransfer !== undefined && retransfer !== state.handled.retransfer;
  const { primaries, problem } = await context.peers.of(spec);
  if (problem) throw problem;

  const base = stored.snapshot(signal);
  const { damage } = stored;
  const { connectSeconds, idleSeconds, transferSeconds } = spec.timeouts;
  const { reports, success, failure } = await refresh(
    context.transfers,
    {
      origin,
      primaries,
      receiver: checked(draftReceiver(origin, base, context.staging), (draft) =>
        verify(draft, subject, forced, context),
      ),
      timeouts: { connect: connectSeconds * 1000, idle: idleSeconds * 1000, transfer: transferSeconds * 1000 },
      held: forced ? undefined : base?.soa,
      followLower: state.isExpired(startedAt),
      querySoa: true,
      ixfrOnly: { ...spec.ixfrOnly, cannotIxfr: spec.ixfrOnly.cannotIxfrCode },
      notifiers: notified?.by,
      refusals: state.refusals,
      hurry,
    },
    signal,
  );
  recordReports(state, reports, context.now());
  state.handled.reconcile = annotations[REQUEST.reconcile] ?? state.handled.reconcile;
  for (const { primary, error } of reports)
    if (error) context.metrics.transferFailed(entry.name, base && !forced ? primary.transfer : "axfr", error.reason);
  if (failure) throw new Problem(failure.reason, failure.message);

  const { transfer, primary, soa, bytes } = success;
  // Once a new version is stored, the state would give it the SOA's whole expire, whatever the primary has left.
  const oldExpiry = state.expiresAt;
  if (transfer) {
    const { draft, zonemd } = transfer.result;
    if (notified) state.awaited = { serial: serialOf(soa), notifiedAt: notified.at };
    const { added, removed, storedAt } = await publish({ entry, spec, stored, base, draft }, context, signal);
    const cause = damage
      ? `the stored version was damaged: ${damage}`
      : forced && base
        ? "a full transfer was forced"
        : undefined;
    state.zonemd = zonemd;
    state.refusals.clear();
    if (forced) state.handled.retransfer = retransfer;
    announce(
      state,
      {
        time: timeText(storedAt),
        kind: transfer.kind.toUpperCase(),
        transport: primary.tls ? "TLS" : transfer.udp ? "UDP" : "TCP",
        primary: labelOf(primary),
        fallbackReason: transfer.fallback ?? cause,
        fromSerial: base && serialOf(base.soa),
        toSerial: serialOf(soa),
        recordsAdded: added,
        recordsRemoved: removed,
        bytes,
        milliseconds: Math.max(0, storedAt - startedAt),
      },
      context,
    );
  }
  recordSuccess(subject, success, context.now(), oldExpiry);
  context.metrics.checked(entry.name, transfer ? "Transferred" : "UpToDate");
}
