import { CLASS, isMetaType, TYPE } from "../../dns/codes.ts";
import type { Message } from "../../dns/message.ts";
import { type Name, namesEqual } from "../../dns/name.ts";
import { formatName } from "../../dns/name-text.ts";
import { typeName } from "../../dns/rdata/types.ts";
import type { WireRecord } from "../../dns/record.ts";
import type { Sink } from "../../dns/sink.ts";
import { badResponse } from "../errors.ts";
import type { Progress } from "../transport/dialogue.ts";

/** A state machine over the messages of one reply. It has no sockets, and throws at the first broken rule. */
export interface Reader<Outcome> {
  read(message: Message): Progress;
  /** Set once `read` has said that the reply is over. */
  readonly outcome: Outcome | undefined;
  /** Frees what a reply that came to nothing has left. */
  discard(): void;
}

export type TransferOutcome<Result> =
  /** The primary has nothing newer than what we hold. */
  | { kind: "unchanged"; soa: WireRecord }
  /** All records are in `sink`, which is not finished yet. */
  | { kind: "full" | "change"; soa: WireRecord; sink: Sink<Result> };

export function checkSoa(record: WireRecord, origin: Name): void {
  if (!namesEqual(record.owner, origin)) {
    throw badResponse(`it has an SOA away from the apex, at ${formatName(record.owner)}`);
  }
  if (record.class !== CLASS.IN) throw badResponse("its SOA is not of class IN");
}

export function checkZoneData(record: WireRecord): void {
  if (isMetaType(record.type) || record.class === CLASS.ANY || record.class === CLASS.NONE || record.class === 0) {
    const what = `${typeName(record.type)} record of class ${record.class}`;
    throw badResponse(`no zone can hold the ${what} at ${formatName(record.owner)}`);
  }
}

export function isSoa(record: WireRecord): boolean {
  return record.type === TYPE.SOA;
}
