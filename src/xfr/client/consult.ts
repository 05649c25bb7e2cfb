import type { WireRecord } from "../../dns/record.ts";
import { isNewer } from "../../dns/serial.ts";
import { serialOf } from "../../dns/soa.ts";
import { TransferError } from "../errors.ts";
import { mayFallBack, transferNewer } from "./fallback.ts";
import type { Relation } from "./history.ts";
import { labelOf } from "./primary.ts";
import { standingRefusal } from "./refusals.ts";
import type { RefreshRequest } from "./request.ts";
import type { Finding, Transfers } from "./transfers.ts";

export interface Turn {
  now: number;
  /** Whether no primary that is listed earlier could still answer, so that this one decides what our serial holds. */
  isPreferred: boolean;
}

/** One that has just sent a NOTIFY is up, and its reply to IXFR tells its serial a round trip sooner. */
function ixfrTellsSerial<Result>({ link }: Transfers<Result>, request: RefreshRequest<Result>): boolean {
  const { held, history, refusals, notifiers } = request;
  const label = labelOf(link.primary);
  const isNotifier = notifiers?.size === 1 && notifiers.has(label);
  if (!held || !isNotifier || refusals?.has(label) || history.relationOf(link).kind !== "shared") return false;
  return link.primary.transfer === "ixfr" && !link.memory.lacks("ixfr");
}

/** The full zone of a source whose increments may not fit ours. */
async function transferUnshared<Result>(
  transfers: Transfers<Result>,
  request: RefreshRequest<Result>,
  held: WireRecord,
  { kind, why }: Exclude<Relation, { kind: "shared" }>,
  isPreferred: boolean,
): Promise<Finding<Result>> {
  const { link } = transfers;
  if (link.primary.transfer === "ixfr-only" && !request.ixfrOnly.fallback) {
    throw new TransferError("IncrementUnavailable", `must send the full zone, since ${why}: force a full transfer`);
  }
  const serial = serialOf(held);
  const found = await transfers.axfr(kind === "unproven" ? (serial - 1) >>> 0 : undefined);
  if (!found.transfer) return found;
  if (kind === "unproven" && serialOf(found.soa) === serial) {
    if (await request.equalsHeld(found.transfer.result)) {
      request.history.sawEqualZone(link);
      return { soa: found.soa, expire: found.expire };
    }
    if (!isPreferred) {
      const remedy = "make the primaries agree, or say that they count their own serials";
      throw new TransferError("Diverged", `has other records than we have under serial ${serial}: ${remedy}`);
    }
  }
  return { ...found, transfer: { ...found.transfer, fallback: why } };
}

/** Finds out what one source has, and transfers that if we should have it. */
export async function consult<Result>(
  transfers: Transfers<Result>,
  request: RefreshRequest<Result>,
  { now, isPreferred }: Turn,
): Promise<Finding<Result>> {
  const { held, history, refusals } = request;
  const { link } = transfers;
  const { primary } = link;
  if ((request.querySoa && !ixfrTellsSerial(transfers, request)) || (held && primary.transfer === "duxfr")) {
    // A primary may allow transfers and no queries, and its answer to the transfer explains more.
    const found = await transfers
      .soa()
      .catch((error: unknown) => (mayFallBack(error) ? undefined : Promise.reject(error)));
    if (found && held) {
      const [theirs, ours] = [serialOf(found.soa), serialOf(held)];
      history.sawSerial(link, theirs);
      const { kind } = history.relationOf(link);
      if (kind !== "unrelated" && !isNewer(theirs, ours) && (kind === "shared" || theirs !== ours)) return found;
    }
    const refusal = refusals && standingRefusal(refusals, primary, transfers.serial, now);
    if (refusal && !(isPreferred && refusal.reason === "Diverged")) throw refusal;
  }
  if (!held) return transfers.axfr();
  const relation = history.relationOf(link);
  if (relation.kind !== "shared") return transferUnshared(transfers, request, held, relation, isPreferred);
  try {
    return await transferNewer(transfers, held, request.ixfrOnly);
  } catch (error) {
    if (primary.transfer !== "ixfr-only" || !mayFallBack(error)) throw error;
    throw new TransferError("IncrementUnavailable", error.message, error.rcode);
  }
}
