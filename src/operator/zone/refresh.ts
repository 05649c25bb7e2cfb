import type { PrimaryStatus, TransferStatus } from "../../api/status.ts";
import { timeText } from "../../api/time.ts";
import { REQUEST } from "../../api/zone.ts";
import { dateOf } from "../../async/clock.ts";
import { Rejection } from "../../dns/sink.ts";
import { serialOf, timersOf } from "../../dns/soa.ts";
import { checked } from "../../store/checks.ts";
import { haveSameRecords } from "../../store/compare.ts";
import type { StagingPool } from "../../store/limits.ts";
import { draftReceiver } from "../../store/receiver.ts";
import type { RequiredNames } from "../../store/required-names.ts";
import type { Draft, Snapshot } from "../../store/version.ts";
import type { TransferClient } from "../../xfr/client/client.ts";
import { labelOf } from "../../xfr/client/primary.ts";
import {
  type PrimaryReport,
  type Refresh,
  type Refusals,
  refresh as refreshFromPrimaries,
  type Success,
} from "../../xfr/client/refresh.ts";
import { expiryAfter } from "../../xfr/timers.ts";
import type { PeerCache } from "../cache/peers.ts";
import type { ZoneEntry } from "../cache/zones.ts";
import type { Metrics } from "../metrics.ts";
import type { AdmittedZone } from "./admit.ts";
import { ReconcileError, refreshError } from "./errors.ts";
import type { HistoryKeeper } from "./history.ts";
import { type Confirmation, expiryOf, isExpired, type Observations, type RefreshResult } from "./observations.ts";
import { type PublishDeps, publish } from "./publish.ts";
import type { Notification } from "./schedule.ts";
import type { ZoneSources } from "./sources.ts";
import type { Upkeep } from "./upkeep.ts";
import { type Verified, type VerifyDeps, verifyDraft, verifyStored } from "./verify.ts";

export interface RefreshDeps extends VerifyDeps, PublishDeps {
  peers: Pick<PeerCache, "of">;
  transfers: TransferClient;
  staging: StagingPool;
  metrics: Pick<Metrics, "stored" | "transferFailed">;
  /** Called just before a version that a NOTIFY brought is stored. */
  onNotifiedVersion(entry: ZoneEntry, serial: number, notifiedAt: number): void;
}

export interface RefreshInputs {
  zone: AdmittedZone;
  observations: Observations;
  notification: Notification | undefined;
  /** Whether a newer serial has been announced. */
  expectsNewer: boolean;
  /** When the refresh joined the queue, unless it must ask every primary afresh. */
  dueSince: number | undefined;
  sources: ZoneSources;
  keeper: HistoryKeeper;
  upkeep: Upkeep;
  required: RequiredNames;
  /** The transfer client's note of versions that a guard refused, so that it does not fetch them again. */
  refusals: Refusals;
  /** Cuts short the look at further primaries, once one has confirmed our serial. */
  hurry: AbortSignal | undefined;
}

interface Attempt extends RefreshInputs {
  startedAt: number;
  /** The stored version, unless there is none or it is damaged. */
  base: Snapshot | undefined;
  isForced: boolean;
  /** The last version that a guard refused. */
  refused?: { draft: Draft; rejection: Rejection };
}

/** Asks the primaries for something newer, and stores it. A failure is a result too: only `signal` makes it throw. */
export async function refresh(inputs: RefreshInputs, deps: RefreshDeps, signal: AbortSignal): Promise<RefreshResult> {
  const { entry, stored } = inputs.zone;
  const { [REQUEST.reconcile]: reconcile, [REQUEST.retransfer]: retransfer } = entry.object.metadata.annotations ?? {};
  let { handled } = inputs.observations;
  let primaries: PrimaryStatus[] = [];
  const isForced = retransfer !== undefined && retransfer !== handled.retransfer;
  const attempt: Attempt = { ...inputs, startedAt: deps.now(), base: stored.snapshot(signal), isForced };
  try {
    const { reports, success, failure } = await askPrimaries(attempt, deps, signal);
    primaries = reports.map((report) => primaryStatus(report, dateOf(deps)));
    handled = { ...handled, reconcile: reconcile ?? handled.reconcile };
    if (failure) {
      await holdRefused(attempt, reports, signal);
      throw new ReconcileError(failure.reason, failure.message);
    }
    const confirmation = await accept(success, attempt, deps, signal);
    if (isForced && confirmation.transfer) handled = { ...handled, retransfer };
    return { primaries, handled, confirmation };
  } catch (error) {
    if (signal.aborted) throw error;
    return { primaries, handled, error: refreshError(error) };
  }
}

async function guard(draft: Draft, attempt: Attempt, deps: RefreshDeps): Promise<Verified> {
  try {
    return await verifyDraft(draft, attempt.zone, attempt, deps);
  } catch (error) {
    if (error instanceof Rejection) attempt.refused = { draft, rejection: error };
    throw error;
  }
}

async function holdRefused(attempt: Attempt, reports: readonly PrimaryReport[], signal: AbortSignal): Promise<void> {
  if (!attempt.refused) return;
  const { draft, rejection } = attempt.refused;
  const sender = reports.findLast(({ error }) => error?.reason === rejection.reason)?.primary;
  const held = { draft, why: rejection.message, source: sender && labelOf(sender) };
  await attempt.keeper.hold(attempt.zone, attempt.base, held, signal);
}

async function askPrimaries(attempt: Attempt, deps: RefreshDeps, signal: AbortSignal): Promise<Refresh<Verified>> {
  const { zone, base, isForced } = attempt;
  const { entry, origin, spec, stored } = zone;
  const { primaries, error } = await deps.peers.of(spec);
  if (error) throw error;
  const { connectSeconds, idleSeconds, transferSeconds } = spec.timeouts;
  const held = isForced ? undefined : base?.soa;
  const history = attempt.sources.historyFor(stored.head, spec, primaries, attempt.observations);
  const outcome = await refreshFromPrimaries(
    deps.transfers,
    {
      origin,
      primaries,
      receiver: checked(draftReceiver(origin, base, deps.staging), (draft) => guard(draft, attempt, deps)),
      timeouts: { connect: connectSeconds * 1000, idle: idleSeconds * 1000, transfer: transferSeconds * 1000 },
      held,
      history,
      equalsHeld: async ({ draft }) => base !== undefined && haveSameRecords(base, draft),
      followLower: isExpired(attempt.observations, stored.head, attempt.startedAt),
      querySoa: true,
      ixfrOnly: { ...spec.ixfrOnly, cannotIxfr: spec.ixfrOnly.cannotIxfrCode },
      notifiers: attempt.notification?.primaries,
      expectsNewer: attempt.expectsNewer,
      dueSince: attempt.dueSince,
      refusals: attempt.refusals,
      hurry: attempt.hurry,
    },
    signal,
  ).finally(() => attempt.sources.learn(stored.head, history.provenance));
  for (const { primary, error } of outcome.reports) {
    if (error) deps.metrics.transferFailed(entry.name, held ? primary.transfer : "axfr", error.reason);
  }
  return outcome;
}

/** Stores the version that a primary sent, or looks again at the stored one that it confirmed. */
async function accept(
  { transfer, primary, soa, expire, bytes, provenance }: Success<Verified>,
  attempt: Attempt,
  deps: RefreshDeps,
  signal: AbortSignal,
): Promise<Confirmation> {
  const { zone, observations, notification, base } = attempt;
  // An expiry that no primary gave, as after a restore, is not worth keeping.
  const oldExpiry = transfer || !observations.lastSuccess ? undefined : expiryOf(observations, zone.stored.head);
  const confirm = (zonemd: string | undefined, stored?: TransferStatus): Confirmation => {
    const at = deps.now();
    const expiresAt = expiryAfter(at, timersOf(soa), expire, oldExpiry);
    return { primary: labelOf(primary), soa, at, expiresAt, zonemd, transfer: stored };
  };
  if (!transfer) return confirm(base ? await verifyStored(base, zone, observations.zonemd) : observations.zonemd);

  const fallbackReason = transfer.fallback ?? causeOfFullTransfer(attempt);
  if (notification) deps.onNotifiedVersion(zone.entry, serialOf(soa), notification.at);
  const kind = transfer.kind.toUpperCase();
  const received = { draft: transfer.result.draft, provenance, source: labelOf(primary), kind };
  const { added, removed, storedAt } = await publish(attempt, received, deps, signal);
  // A version that equals the stored one is not written, but has a new source all the same.
  attempt.sources.learn(zone.stored.head, provenance);
  return confirm(transfer.result.zonemd, {
    time: timeText(storedAt + deps.offset()),
    kind,
    transport: primary.tls ? "TLS" : transfer.udp ? "UDP" : "TCP",
    primary: labelOf(primary),
    fallbackReason,
    fromSerial: base && serialOf(base.soa),
    toSerial: serialOf(soa),
    recordsAdded: added,
    recordsRemoved: removed,
    bytes,
    milliseconds: Math.max(0, storedAt - attempt.startedAt),
  });
}

function causeOfFullTransfer({ zone: { stored }, base, isForced }: Attempt): string | undefined {
  if (base) return isForced ? "a full transfer was forced" : undefined;
  return stored.damage && `the stored version was damaged: ${stored.damage}`;
}

function primaryStatus({ primary, serial, key, transferred, error }: PrimaryReport, date: number): PrimaryStatus {
  const address = labelOf(primary);
  const result = error?.reason ?? (transferred ? "Transferred" : "UpToDate");
  const message = error && `${address} ${error.message}`;
  return { address, result, message, serial, tsigSecretName: key?.label, lastCheck: timeText(date) };
}
