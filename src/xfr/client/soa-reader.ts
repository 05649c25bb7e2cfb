import { FLAG, findSoa, type Message } from "../../dns/message.ts";
import type { Name } from "../../dns/name.ts";
import type { WireRecord } from "../../dns/record.ts";
import { badResponse } from "../errors.ts";
import type { Progress } from "../transport/dialogue.ts";
import { checkSoa, type Reader } from "./reader.ts";

/** Reads the reply to an SOA query. A cached answer from a resolver does not count. */
export class SoaReader implements Reader<WireRecord> {
  outcome: WireRecord | undefined;

  constructor(private readonly origin: Name) {}

  read(message: Message): Progress {
    const soa = findSoa(message, message.answer);
    if (!soa || !(message.flags & FLAG.AA)) throw badResponse("it has no authoritative SOA");
    checkSoa(soa, this.origin);
    this.outcome = soa;
    return "done";
  }

  discard(): void {}
}
