import type { TsigKey } from "../../dns/key.ts";
import type { Provenance } from "../../dns/provenance.ts";
import type { WireRecord } from "../../dns/record.ts";
import { compareSerials, isNewer } from "../../dns/serial.ts";
import { serialOf } from "../../dns/soa.ts";
import { type FailureReason, isSilence, TransferError } from "../errors.ts";
import type { TransferClient } from "./client.ts";
import { Link, type LinkSignals } from "./link.ts";
import { keysOf, type Primary } from "./primary.ts";
import { noteRefusal } from "./refusals.ts";
import type { RefreshRequest } from "./request.ts";
import { type Finding, Transfers } from "./transfers.ts";

export interface Success<Result> extends Finding<Result> {
  primary: Primary;
  /** All bytes that the primary sent. */
  bytes: number;
  /** Of the version that it sent, if it did. */
  provenance?: Provenance;
}

/** What came of asking one primary. */
export interface Outcome<Result> {
  serial?: number;
  /** The key under which it succeeded. */
  key?: TsigKey;
  success?: Success<Result>;
  error?: TransferError;
}

export interface Attempt<Result> {
  client: TransferClient;
  request: RefreshRequest<Result>;
  primary: Primary;
  signals: LinkSignals;
  work(transfers: Transfers<Result>): Promise<Finding<Result>>;
}

/** A primary may know a key and not yet allow it, and PowerDNS answers any fault of TSIG with a plain NOTAUTH. */
const OF_ONE_KEY: readonly FailureReason[] = ["TsigBadKey", "TsigBadSignature", "Refused", "NotAuthoritative"];

function behind(serial: number, held: number): TransferError {
  const how = compareSerials(serial, held) === "older" ? "lower than" : "exactly half the number space from";
  const remedy = "raise its serial, or force a full transfer to follow it";
  return new TransferError("SerialBehind", `has serial ${serial}, which is ${how} our ${held}: ${remedy}`);
}

/** Whether it has a newer version that we could not get. */
export function isMissed({ serial, error }: Outcome<unknown>, held: WireRecord | undefined): boolean {
  return error !== undefined && serial !== undefined && held !== undefined && isNewer(serial, serialOf(held));
}

async function overLink<Result>(link: Link, { client, request, work }: Attempt<Result>): Promise<Outcome<Result>> {
  const { held, history, refusals } = request;
  const { primary, key } = link;
  const transfers = new Transfers(link, request.origin, request.receiver);
  try {
    const finding = await work(transfers).finally(() => transfers.sawMismatch && history.sawMismatch(link));
    const serial = serialOf(finding.soa);
    if (!finding.transfer && held && serial !== serialOf(held)) {
      history.sawSerial(link, serial);
      throw behind(serial, serialOf(held));
    }
    link.memory.goodAddress = link.address;
    if (finding.transfer && history.isPast(serial) && history.relationOf(link).kind === "shared") {
      if (!(await request.equalsHeld(finding.transfer.result))) history.sawMismatch(link);
    }
    const provenance = finding.transfer && history.provenanceAfter(link, serial);
    return { serial, key, success: { ...finding, primary, bytes: link.bytes, provenance } };
  } catch (error) {
    if (!(error instanceof TransferError)) throw error;
    const { serial } = transfers;
    if (refusals && serial !== undefined) noteRefusal(refusals, primary, serial, error, client.now());
    return { serial, error };
  }
}

/** Sets of addresses to try in turn. Those of one set are dialled together, and the first to connect is asked. */
async function addressSets<Result>({ client, request, primary, signals }: Attempt<Result>): Promise<string[][]> {
  const memory = client.memoryOf(primary);
  const { epoch, goodAddress } = memory;
  const addresses = await client.resolver.reachable(primary.host, signals.probe).catch((error: unknown) => {
    if (error instanceof TransferError && isSilence(error)) memory.noteSilent(error, epoch);
    throw error;
  });
  const followed = request.history.addressOf(primary);
  const others = addresses.filter((address) => address !== followed);
  others.sort((left, right) => Number(right === goodAddress) - Number(left === goodAddress));
  return [addresses.filter((address) => address === followed), others];
}

async function* outcomesOf<Result>(attempt: Attempt<Result>): AsyncGenerator<Outcome<Result>> {
  const { client, request, primary, signals } = attempt;
  for (let addresses of await addressSets(attempt)) {
    while (addresses.length > 0) {
      let asked: string[] | undefined;
      for (const key of keysOf(primary)) {
        const link = new Link(client, { primary, key, addresses: asked ?? addresses }, request, signals);
        const outcome = await overLink(link, attempt);
        yield outcome;
        const reason = outcome.error?.reason;
        asked = reason === "Unreachable" ? link.addresses : link.addresses.slice(0, 1);
        if (!reason || !OF_ONE_KEY.includes(reason)) break;
      }
      addresses = addresses.filter((address) => !asked?.includes(address));
    }
  }
}

/** Asks one primary: at each address of its host and under each of its keys, until one will do. */
export async function ask<Result>(attempt: Attempt<Result>): Promise<Outcome<Result>> {
  const { held, expectsNewer, history, dueSince } = attempt.request;
  const known = dueSince === undefined ? undefined : attempt.client.memoryOf(attempt.primary).failureAfter(dueSince);
  if (known) return { error: known };
  const outcomes: Outcome<Result>[] = [];
  try {
    for await (const outcome of outcomesOf(attempt)) {
      if (outcome.success?.transfer || (outcome.success && history.isIndependent)) return outcome;
      outcomes.push(outcome);
      if ((outcome.success && !expectsNewer) || outcome.error?.reason === "Busy") break;
    }
  } catch (error) {
    if (!(error instanceof TransferError)) throw error;
    outcomes.push({ error });
  }
  return (
    outcomes.find((outcome) => isMissed(outcome, held)) ??
    outcomes.find(({ success }) => success) ??
    outcomes.find(({ serial }) => serial !== undefined) ??
    outcomes.find(({ error }) => error && !isSilence(error)) ??
    outcomes[0]
  );
}
