import { CLASS, OPCODE, rcodeName, TYPE } from "../../dns/codes.ts";
import type { TsigKey } from "../../dns/key.ts";
import { FLAG, type Message, parseMessage } from "../../dns/message.ts";
import { buildMessage } from "../../dns/message-builder.ts";
import { namesEqual } from "../../dns/name.ts";
import type { WireRecord } from "../../dns/record.ts";
import { TSIG_ERROR, TsigChain } from "../../dns/tsig.ts";
import { readTsig } from "../../dns/tsig-record.ts";
import type { Dialogue } from "../transport/dialogue.ts";
import { exchangeUdp, ForgeryError } from "../transport/udp.ts";

/** Five tries at growing intervals (RFC 1996 section 3.6). */
export const NOTIFY_WAITS_MS: readonly number[] = [1000, 3000, 9000, 27_000, 60_000];

export interface NotifyTarget {
  address: string;
  port: number;
  key?: TsigKey;
}

/** NOTAUTH alone would not tell an unknown zone from a wrong key. */
function resultOf({ rcode, tsig }: Message): string {
  const error = tsig && readTsig(tsig.record).error;
  const [fault] = Object.entries(TSIG_ERROR).find(([, value]) => value === error) ?? [];
  return fault ? `${rcodeName(rcode)} (${fault})` : rcodeName(rcode);
}

/** Sends NOTIFY until it is answered, and gives the answer's RCODE. Throws if the port is closed, or stays silent. */
export async function sendNotify(
  soa: WireRecord,
  target: NotifyTarget,
  now: () => number,
  signal: AbortSignal,
  waitsMs = NOTIFY_WAITS_MS,
): Promise<string> {
  const tsig = target.key && new TsigChain(target.key, now);
  const question = { name: soa.owner, type: TYPE.SOA, class: CLASS.IN };
  let result = "";
  const dialogue: Dialogue = {
    request(id) {
      const message = buildMessage({ id, opcode: OPCODE.NOTIFY, flags: FLAG.AA, question }, { answer: [soa] });
      return tsig?.sign(message) ?? message;
    },
    receive(bytes) {
      try {
        const reply = parseMessage(bytes);
        const echoes = reply.question ? namesEqual(reply.question.name, question.name) : reply.rcode !== 0;
        if (!(reply.flags & FLAG.QR) || !echoes) throw new Error("it answers another question");
        if (reply.rcode === 0) tsig?.verify(reply);
        result = resultOf(reply);
        return "done";
      } catch (error) {
        throw new ForgeryError(`is not to be trusted: ${(error as Error).message}`);
      }
    },
  };
  await exchangeUdp(target, dialogue, waitsMs, signal);
  return result;
}
