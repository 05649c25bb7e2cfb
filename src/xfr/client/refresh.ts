import type { Name } from "../../dns/name.ts";
import type { WireRecord } from "../../dns/record.ts";
import { compareSerials, isNewer } from "../../dns/serial.ts";
import type { Receiver } from "../../dns/sink.ts";
import { serialOf } from "../../dns/soa.ts";
import { type FailureReason, isSilence, TransferError } from "../errors.ts";
import type { Timeouts } from "../transport/dialogue.ts";
import type { TransferClient } from "./client.ts";
import type { Traffic } from "./exchange.ts";
import { mayFallBack, transferNewer } from "./fallback.ts";
import { Link } from "./link.ts";
import { type IxfrOnlyCodes, labelOf, type Primary } from "./primary.ts";
import { noteRefusal, type Refusals, standingRefusal } from "./refusals.ts";
import { type Finding, Transfers } from "./transfers.ts";

export type { Refusals };

export interface RefreshRequest<Result> {
  origin: Name;
  primaries: readonly Primary[];
  receiver: Receiver<Result>;
  timeouts: Timeouts;
  /** The SOA of the version that we hold. Without it, the zone comes by AXFR, whatever its serial. */
  held?: WireRecord;
  /** Whether a lower serial is followed when no primary has ours or a higher one, as after expiry. */
  followLower?: boolean;
  /** Whether each primary is asked for its SOA first. That finds a dead one sooner, and a transfer tells as much. */
  querySoa: boolean;
  ixfrOnly: IxfrOnlyCodes & { fallback: boolean };
  /** The labels of the primaries at whose address a NOTIFY came. */
  notifiers?: ReadonlySet<string>;
  refusals?: Refusals;
  /** Cuts short the look at further primaries, once one has confirmed our serial. */
  hurry?: AbortSignal;
  onMessage?(traffic: Traffic): void;
}

export interface PrimaryReport {
  primary: Primary;
  serial?: number;
  transferred?: boolean;
  error?: TransferError;
}

export interface Success<Result> extends Finding<Result> {
  primary: Primary;
  /** All bytes that the primary sent. */
  bytes: number;
}

export type Refresh<Result> = { reports: PrimaryReport[] } & (
  | { success: Success<Result>; failure?: undefined }
  | { success?: undefined; failure: { reason: FailureReason; message: string } }
);

/** The notifier first (RFC 1996 section 3.11), and primaries that are down last. */
function inOrder<Result>(client: TransferClient, { primaries, notifiers }: RefreshRequest<Result>): Primary[] {
  const rank = (primary: Primary): number =>
    (notifiers?.has(labelOf(primary)) ? 0 : 2) + (client.memoryOf(primary).downSince === undefined ? 0 : 1);
  return primaries.toSorted((left, right) => rank(left) - rank(right));
}

function behind(serial: number, held: number): TransferError {
  const how = compareSerials(serial, held) === "older" ? "lower than" : "exactly half the number space from";
  const remedy = "raise its serial, or force a full transfer to follow it";
  return new TransferError("SerialBehind", `has serial ${serial}, which is ${how} our ${held}: ${remedy}`);
}

async function consult<Result>(
  transfers: Transfers<Result>,
  request: RefreshRequest<Result>,
  now: number,
): Promise<Finding<Result>> {
  const { held, refusals, notifiers } = request;
  const { primary, memory } = transfers.link;
  // One that has just sent a NOTIFY is up, and its reply to IXFR tells its serial a round trip sooner.
  const label = labelOf(primary);
  const isNotifier = notifiers?.size === 1 && notifiers.has(label);
  const ixfrTells = held && isNotifier && !refusals?.has(label) && primary.transfer === "ixfr" && !memory.lacks("ixfr");
  if ((request.querySoa && !ixfrTells) || (held && primary.transfer === "duxfr")) {
    // A primary may allow transfers and no queries, and its answer to the transfer explains more.
    const found = await transfers
      .soa()
      .catch((error: unknown) => (mayFallBack(error) ? undefined : Promise.reject(error)));
    if (found && held && !isNewer(serialOf(found.soa), serialOf(held))) return found;
    const refusal = refusals && standingRefusal(refusals, primary, transfers.serial, now);
    if (refusal) throw refusal;
  }
  if (!held) return transfers.axfr();
  try {
    return await transferNewer(transfers, held, request.ixfrOnly);
  } catch (error) {
    if (primary.transfer !== "ixfr-only" || !mayFallBack(error)) throw error;
    throw new TransferError("IncrementUnavailable", error.message, error.rcode);
  }
}

/** Brings a zone up to date from the first of its primaries that has something newer. */
export async function refresh<Result>(
  client: TransferClient,
  request: RefreshRequest<Result>,
  signal: AbortSignal,
): Promise<Refresh<Result>> {
  const { held, hurry } = request;
  const reports = new Map<Primary, PrimaryReport>();

  const attempt = async (
    primary: Primary,
    within: AbortSignal,
    work: (transfers: Transfers<Result>) => Promise<Finding<Result>>,
  ): Promise<Success<Result> | undefined> => {
    const link = new Link(client, primary, request.timeouts, within, request.onMessage);
    const transfers = new Transfers(link, request.origin, request.receiver);
    try {
      const finding = await work(transfers);
      const serial = serialOf(finding.soa);
      if (!finding.transfer && held && serial !== serialOf(held)) throw behind(serial, serialOf(held));
      reports.set(primary, { primary, serial, transferred: finding.transfer !== undefined });
      return { ...finding, primary, bytes: link.bytes };
    } catch (error) {
      if (!(error instanceof TransferError)) throw error;
      // A last resort that breaks off has not told the serial, which the first attempt did.
      const serial = transfers.serial ?? reports.get(primary)?.serial;
      reports.set(primary, { primary, serial, error });
      if (request.refusals && serial !== undefined) noteRefusal(request.refusals, primary, serial, error, client.now());
      return undefined;
    }
  };
  const done = (success: Success<Result>): Refresh<Result> => ({ reports: [...reports.values()], success });

  let current: Success<Result> | undefined;
  for (const primary of inOrder(client, request)) {
    if (current && (hurry?.aborted || client.memoryOf(primary).isHeldDown)) continue;
    const within = current && hurry ? AbortSignal.any([signal, hurry]) : signal;
    const found = await attempt(primary, within, (transfers) => consult(transfers, request, client.now())).catch(
      (error: unknown) => (within.aborted && !signal.aborted ? undefined : Promise.reject(error)),
    );
    if (found?.transfer) return done(found);
    current ??= found;
  }

  // Only now that no primary has an increment, or our serial, is any asked for a full zone that we would rather avoid.
  const lastResorts = [...reports.values()].flatMap(({ primary, error }) => {
    if (error?.reason === "IncrementUnavailable" && request.ixfrOnly.fallback) {
      return [{ primary, above: held, why: `no primary had an increment; this one ${error.message}` }];
    }
    const follow = error?.reason === "SerialBehind" && request.followLower && !current;
    return follow ? [{ primary, above: undefined, why: "the zone expired, and the primary's serial is lower" }] : [];
  });
  for (const { primary, above, why } of lastResorts.sort((left, right) => Number(!left.above) - Number(!right.above))) {
    const found = await attempt(primary, signal, (transfers) => transfers.axfr(above));
    if (found?.transfer) return done({ ...found, transfer: { ...found.transfer, fallback: why } });
  }

  const errors = [...reports.values()].flatMap(({ primary, error }) => (error ? [{ primary, error }] : []));
  // A primary that confirms our serial does not excuse another whose newer version we could not get.
  const missed = [...reports.values()].some(
    ({ serial, error }) => error && held && isNewer(serial ?? serialOf(held), serialOf(held)),
  );
  if (current && !missed) return done(current);
  const sentences = errors.map(({ primary, error }) => `${labelOf(primary)} ${error.message}`);
  const telling = errors.find(({ error }) => !isSilence(error)) ?? errors[0];
  const { reason } = telling.error;
  const lead = reason === "IncrementUnavailable" ? "IXFR was not possible: " : "";
  return { reports: [...reports.values()], failure: { reason, message: lead + sentences.join(". ") } };
}
