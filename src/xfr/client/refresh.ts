import type { TsigKey } from "../../dns/key.ts";
import { serialOf } from "../../dns/soa.ts";
import { type FailureReason, isSilence, type TransferError } from "../errors.ts";
import { type Attempt, ask, isMissed, type Success } from "./attempt.ts";
import type { TransferClient } from "./client.ts";
import { consult } from "./consult.ts";
import { labelOf, type Primary } from "./primary.ts";
import type { Refusals } from "./refusals.ts";
import type { RefreshRequest } from "./request.ts";

export type { RefreshRequest, Refusals, Success };

export interface PrimaryReport {
  primary: Primary;
  serial?: number;
  /** The key that it took. */
  key?: TsigKey;
  transferred?: boolean;
  error?: TransferError;
}

interface Failure {
  reason: FailureReason;
  message: string;
}

export type Refresh<Result> = { reports: PrimaryReport[] } & (
  | { success: Success<Result>; failure?: undefined }
  | { success?: undefined; failure: Failure }
);

/** Neither our own limits and guards nor a gap in its journal is a cause to leave the primary that we follow. */
const NO_CAUSE_TO_SWITCH: readonly FailureReason[] = ["Busy", "LimitExceeded", "ShrinkGuard", "IncrementUnavailable"];

/** The one that we stay with first, then the notifier (RFC 1996 section 3.11), and primaries that are down last. */
function inOrder<Result>(client: TransferClient, { primaries, notifiers, history }: RefreshRequest<Result>): Primary[] {
  const rank = (primary: Primary): number =>
    (history.follows(primary) ? 0 : 4) +
    (notifiers?.has(labelOf(primary)) ? 0 : 2) +
    (client.memoryOf(primary).downSince === undefined ? 0 : 1);
  return primaries.toSorted((left, right) => rank(left) - rank(right));
}

/** The full zones that we would rather avoid, and take only when no primary has an increment, or our serial. */
function lastResorts<Result>(
  reports: readonly PrimaryReport[],
  { held, ixfrOnly, followLower }: RefreshRequest<Result>,
  isConfirmed: boolean,
): { primary: Primary; above?: number; why: string }[] {
  const failedBy = (reason: FailureReason): PrimaryReport[] => reports.filter(({ error }) => error?.reason === reason);
  const newer = (ixfrOnly.fallback ? failedBy("IncrementUnavailable") : []).map(({ primary, error }) => ({
    primary,
    above: held && serialOf(held),
    why: `no primary had an increment; this one ${error?.message}`,
  }));
  const lower = followLower && !isConfirmed ? failedBy("SerialBehind") : [];
  const why = "the zone expired, and the primary's serial is lower";
  return [...newer, ...lower.map(({ primary }) => ({ primary, why }))];
}

/** Of two primaries that confirm our serial, the first, with the time that the better copy has left (RFC 7314 section 4). */
function longerLived<Result>(first: Success<Result>, other: Success<Result>): Success<Result> {
  const isUnlimited = first.expire === undefined || other.expire === undefined;
  return { ...first, expire: isUnlimited ? undefined : Math.max(first.expire ?? 0, other.expire ?? 0) };
}

function failureOf(reports: readonly PrimaryReport[]): Failure {
  const errors = reports.flatMap(({ primary, error }) => (error ? [{ primary, error }] : []));
  const sentences = errors.map(({ primary, error }) => `${labelOf(primary)} ${error.message}`);
  const { reason } = (errors.find(({ error }) => !isSilence(error)) ?? errors[0]).error;
  const lead = reason === "IncrementUnavailable" ? "IXFR was not possible: " : "";
  return { reason, message: lead + sentences.join(". ") };
}

/** Brings a zone up to date from the first of its primaries that has something newer. */
export async function refresh<Result>(
  client: TransferClient,
  request: RefreshRequest<Result>,
  signal: AbortSignal,
): Promise<Refresh<Result>> {
  const { primaries, held, history, hurry } = request;
  const reports = new Map<Primary, PrimaryReport>();
  const attempt = async (
    primary: Primary,
    probe: AbortSignal,
    work: Attempt<Result>["work"],
  ): Promise<Success<Result> | undefined> => {
    const signals = { probe, transfer: signal };
    const { serial, key, success, error } = await ask({ client, request, primary, signals, work });
    // A last resort that breaks off has not told the serial, which the first attempt did.
    const known = serial ?? reports.get(primary)?.serial;
    reports.set(primary, { primary, serial: known, key, error, transferred: success && Boolean(success.transfer) });
    return success;
  };
  const done = (success: Success<Result>): Refresh<Result> => ({ reports: [...reports.values()], success });
  const isOut = (primary: Primary): boolean =>
    reports.get(primary)?.error !== undefined || client.memoryOf(primary).downSince !== undefined;

  let current: Success<Result> | undefined;
  for (const primary of inOrder(client, request)) {
    if (current && (hurry?.aborted || (client.memoryOf(primary).isHeldDown && !request.expectsNewer))) continue;
    const probe = current && hurry ? AbortSignal.any([signal, hurry]) : signal;
    const isPreferred = history.isIndependent || primaries.slice(0, primaries.indexOf(primary)).every(isOut);
    const found = await attempt(primary, probe, (transfers) =>
      consult(transfers, request, { now: client.now(), isPreferred }),
    ).catch((error: unknown) => (probe.aborted && !signal.aborted ? undefined : Promise.reject(error)));
    if (found && (found.transfer || history.isIndependent)) return done(found);
    const reason = reports.get(primary)?.error?.reason;
    if (history.follows(primary) && reason && NO_CAUSE_TO_SWITCH.includes(reason)) break;
    if (found) current = longerLived(current ?? found, found);
  }

  for (const { primary, above, why } of lastResorts([...reports.values()], request, current !== undefined)) {
    const found = await attempt(primary, signal, (transfers) => transfers.axfr(above));
    if (found?.transfer) return done({ ...found, transfer: { ...found.transfer, fallback: why } });
  }

  const all = [...reports.values()];
  // A primary that confirms our serial does not excuse another whose newer version we could not get.
  if (current && !all.some((report) => isMissed(report, held))) return done(current);
  return { reports: all, failure: failureOf(all) };
}
