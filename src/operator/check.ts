import { REQUEST } from "../api/zone.ts";
import { Rejection } from "../dns/sink.ts";
import { serialOf } from "../dns/soa.ts";
import { checked, checkShrinking } from "../store/checks.ts";
import { draftReceiver } from "../store/receiver.ts";
import type { Draft, Snapshot } from "../store/version.ts";
import { checkZonemd } from "../store/zonemd.ts";
import { labelOf } from "../xfr/client/primary.ts";
import { refresh } from "../xfr/client/refresh.ts";
import { checkMemberLoss } from "./catalog/read.ts";
import type { Context } from "./context.ts";
import { announce, recordReports, recordSuccess } from "./outcome.ts";
import { Problem } from "./problem.ts";
import { publish } from "./publish.ts";
import { timeText } from "./status/time.ts";
import type { Subject } from "./zone-state.ts";

interface Verified {
  draft: Draft;
  zonemd: string | undefined;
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

/** A version that was stored under a laxer `spec.zonemd` is checked under the new one. It is served either way. */
async function verifyStored(base: Snapshot, { state, spec }: Subject): Promise<void> {
  if (spec.zonemd === "off" || state.zonemd?.startsWith("Verified")) return;
  if (state.zonemd !== undefined && spec.zonemd === "verify") return;
  try {
    state.zonemd = await checkZonemd(base, spec.zonemd);
  } catch (error) {
    if (!(error instanceof Rejection)) throw error;
    throw new Problem(error.reason, `the stored version fails spec.zonemd: ${error.message}`);
  }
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
  } else if (base) await verifyStored(base, subject);
  recordSuccess(subject, success, context.now(), oldExpiry);
  context.metrics.checked(entry.name, transfer ? "Transferred" : "UpToDate");
}
