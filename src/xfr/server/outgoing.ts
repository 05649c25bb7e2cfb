import { CLASS, RCODE } from "../../dns/codes.ts";
import { FLAG } from "../../dns/message.ts";
import { WireRecord } from "../../dns/record.ts";
import { isNewer } from "../../dns/serial.ts";
import { serialOf } from "../../dns/soa.ts";
import type { TransferKind } from "../client/primary.ts";
import type { Reply } from "./reply.ts";
import type { Increment, ZoneSource } from "./zone.ts";

export type TransferRequest = { kind: "axfr" } | { kind: Exclude<TransferKind, "axfr">; serial: number };

async function* fullZone(source: ZoneSource, signal: AbortSignal): AsyncGenerator<Iterable<WireRecord>> {
  yield [source.soa];
  yield* source.records(signal);
  yield [source.soa];
}

function* asIxfr({ from, removed, added }: Increment, soa: WireRecord): Generator<WireRecord> {
  yield* [soa, from];
  yield* removed;
  yield soa;
  yield* added;
  yield soa;
}

function deletion(record: WireRecord): WireRecord {
  return WireRecord.of(record.owner, record.type, CLASS.NONE, 0, record.rdata);
}

/** The new SOA comes last, and only there, since that is how a client knows the end. */
function* asUpdates({ from, removed, added }: Increment, soa: WireRecord): Generator<WireRecord> {
  // An update cannot name a record of another class.
  for (const record of removed) if (record.class === CLASS.IN) yield deletion(record);
  for (const record of added) if (record.class === CLASS.IN) yield record;
  yield* [deletion(from), soa];
}

/** Our SOA alone: the answer to a query, "you are current", or over UDP "ask again over TCP". */
export async function sendSoa(reply: Reply, { soa }: ZoneSource): Promise<void> {
  if (!(await reply.single("answer", [soa]))) await reply.empty(RCODE.NOERROR, FLAG.AA | FLAG.TC);
}

/** Answers a transfer request. Gives the kind of transfer that went out, if one did. */
export async function sendTransfer(
  reply: Reply,
  request: TransferRequest,
  source: ZoneSource,
  cannotIxfr: number,
  signal: AbortSignal,
): Promise<TransferKind | undefined> {
  const { soa } = source;
  const udp = reply.peer.transport === "udp";
  if (request.kind !== "axfr") {
    const isBehind = isNewer(serialOf(soa), request.serial);
    const increment = isBehind ? await source.incrementFrom(request.serial, signal) : undefined;
    if (increment && !(increment.exceedsZone && request.kind === "ixfr")) {
      if (request.kind === "duxfr") await reply.stream("authority", [asUpdates(increment, soa)]);
      else if (!udp) await reply.stream("answer", [asIxfr(increment, soa)]);
      else if (!(await reply.single("answer", asIxfr(increment, soa))))
        return sendSoa(reply, source).then(() => undefined);
      return request.kind;
    }
    if (isBehind && request.kind !== "ixfr") {
      await reply.empty(request.kind === "duxfr" ? RCODE.REFUSED : cannotIxfr, FLAG.AA);
      return undefined;
    }
    if (!isBehind || udp) return sendSoa(reply, source).then(() => undefined);
  }
  await reply.stream("answer", fullZone(source, signal));
  return "axfr";
}
