import { conditionOf, type PrimaryStatus, type TransferStatus } from "../../api/status.ts";
import { parseTime } from "../../api/time.ts";
import type { Clock } from "../../async/clock.ts";
import type { WireRecord } from "../../dns/record.ts";
import { isNewer } from "../../dns/serial.ts";
import { serialOf, timersOf } from "../../dns/soa.ts";
import type { Head } from "../../store/head.ts";
import type { Zone } from "../cache/zones.ts";
import type { ReconcileError } from "./errors.ts";

/** The values of the request annotations that were acted on. */
export interface HandledRequests {
  reconcile?: string;
  retransfer?: string;
}

/** What came of a Zone's `spec.pin`. */
export interface PinOutcome {
  reason: "Pinned" | "Pending" | "NotKept" | "VersionDamaged";
  message: string;
}

/** What the refreshes of one Zone have seen so far. Times that are numbers are on the monotonic clock. */
export interface Observations {
  readonly lastRefresh?: { ok: boolean; reason: string; message: string };
  readonly lastSuccess?: number;
  readonly lastTransfer?: TransferStatus;
  /** The serial that a primary last confirmed, and until when that holds. */
  readonly confirmed?: { serial: number; expiresAt: number };
  /** Only a primary or a pin ends this. An edit of the spec does not. */
  readonly hasExpired?: boolean;
  readonly zonemd?: string;
  readonly handled: HandledRequests;
  /** By address. */
  readonly primaries: ReadonlyMap<string, PrimaryStatus>;
}

/** A primary has the version that is now stored. */
export interface Confirmation {
  primary: string;
  soa: WireRecord;
  at: number;
  expiresAt: number;
  zonemd: string | undefined;
  /** If the version is new. */
  transfer?: TransferStatus;
}

/** What one refresh saw. `primaries` has only those that it asked. */
export type RefreshResult = { primaries: readonly PrimaryStatus[]; handled: HandledRequests } & (
  | { confirmation: Confirmation; error?: undefined }
  | { confirmation?: undefined; error: ReconcileError }
);

/** A leader starts from the Zone's status, so a restart or an election loses little. */
export function observationsFrom({ status = {}, metadata }: Zone, { now, offset }: Clock): Observations {
  const synced = conditionOf(status, "Synced");
  // That reason is no failure of a refresh, and comes back from `announcedSerials`.
  const isVerdict = synced && synced.status !== "Unknown" && synced.reason !== "SerialAnnounced";
  const isCurrent = isVerdict && synced.observedGeneration === metadata.generation;
  const { serial } = status;
  const [expiresAt, lastSuccess] = [parseTime(status.expiresAt), parseTime(status.lastSuccess)];
  return {
    lastRefresh: isCurrent
      ? { ok: synced.status === "True", reason: synced.reason, message: synced.message }
      : undefined,
    lastSuccess: lastSuccess && Math.min(lastSuccess - offset(), now()),
    lastTransfer: status.lastTransfer,
    confirmed:
      serial === undefined || expiresAt === undefined ? undefined : { serial, expiresAt: expiresAt - offset() },
    hasExpired: conditionOf(status, "Expired")?.status === "True",
    zonemd: status.zonemd,
    handled: { reconcile: status.lastHandledReconcile, retransfer: status.lastHandledRetransfer },
    primaries: new Map(status.primaries?.map((primary) => [primary.address, primary])),
  };
}

/**
 * The store holds a version that this leader did not write. If no status says when a primary last confirmed it, as
 * after a restore, its expire time starts now: when it last changed says nothing of that.
 */
export function afterFinding(before: Observations, { version: { soa }, state }: Head, now: number): Observations {
  const serial = serialOf(soa);
  const isKnown = before.confirmed?.serial === serial;
  const hasExpired = state.withdrawn === "expired" || (isKnown && before.hasExpired);
  // The last leader's date may have been ahead of ours.
  const latest = hasExpired ? now : now + timersOf(soa).expire * 1000;
  const expiresAt = Math.min(latest, (isKnown && before.confirmed?.expiresAt) || latest);
  const after = { ...before, hasExpired, confirmed: { serial, expiresAt } };
  return isKnown ? after : { ...after, lastRefresh: undefined, lastSuccess: undefined, zonemd: undefined };
}

export function afterRefresh(before: Observations, result: RefreshResult): Observations {
  const { handled, confirmation, error } = result;
  const primaries = new Map(before.primaries);
  // The last serial outlasts an outage, so that a primary which comes back from a backup is noticed.
  for (const { serial, ...primary } of result.primaries) {
    primaries.set(primary.address, { ...primary, serial: serial ?? primaries.get(primary.address)?.serial });
  }
  if (error) {
    return { ...before, handled, primaries, lastRefresh: { ok: false, reason: error.reason, message: error.message } };
  }
  const { primary, soa, at, expiresAt, zonemd, transfer } = confirmation;
  const serial = serialOf(soa);
  return {
    handled,
    primaries,
    lastRefresh: { ok: true, reason: "UpToDate", message: `${primary} has serial ${serial}, as we do` },
    lastSuccess: at,
    lastTransfer: transfer ?? before.lastTransfer,
    confirmed: { serial, expiresAt },
    zonemd,
  };
}

/** A primary has announced the serial that we hold. It is not asked, but a lower one from it will be a step back. */
export function afterNotify(before: Observations, address: string, serial: number): Observations {
  const last = before.primaries.get(address) ?? { address, result: "NotAsked" };
  return { ...before, primaries: new Map(before.primaries).set(address, { ...last, serial }) };
}

/**
 * A pin stands in for the primaries, so the zone does not expire, here or at our secondaries. The expiry moves on only
 * once a quarter of it has passed, since each move is written to status.
 */
export function whilePinned(before: Observations, head: Head, now: number): { after: Observations; renewAt: number } {
  const { soa } = head.version;
  const lifeMs = Math.max(4, timersOf(soa).expire) * 1000;
  const known = expiryOf(before, head) ?? now;
  const expiresAt = known - now > 0.75 * lifeMs ? known : now + lifeMs;
  const after = {
    ...before,
    lastRefresh: undefined,
    hasExpired: false,
    confirmed: { serial: serialOf(soa), expiresAt },
  };
  return { after, renewAt: expiresAt - 0.75 * lifeMs };
}

/** The newer serials that primaries showed and did not send, if this refresh succeeded without them. */
export function missedSerials(before: Observations, result: RefreshResult, listed: readonly string[]): number[] {
  if (!result.confirmation) return [];
  const ours = serialOf(result.confirmation.soa);
  const wasFailing = before.lastRefresh?.ok === false;
  const known = afterRefresh(before, result).primaries;
  const primaries = wasFailing ? listed.flatMap((address) => known.get(address) ?? []) : result.primaries;
  return primaries.flatMap(({ serial }) => (serial !== undefined && isNewer(serial, ours) ? [serial] : []));
}

/** Undefined for a version that is being stored, until its refresh has ended. */
export function expiryOf({ confirmed }: Observations, head: Head | undefined): number | undefined {
  return head && confirmed?.serial === serialOf(head.version.soa) ? confirmed.expiresAt : undefined;
}

/** A zone expires only while refreshes fail: our own downtime, or our own bounds on the timers, are no cause. */
export function isExpired(observations: Observations, head: Head | undefined, now: number): boolean {
  const { hasExpired, lastRefresh } = observations;
  // Until the head is read, what the last leader said stands.
  if (!head) return hasExpired ?? false;
  const expiresAt = expiryOf(observations, head);
  return expiresAt !== undefined && (hasExpired || (lastRefresh?.ok === false && now >= expiresAt));
}
