import { RCODE } from "../../dns/codes.ts";
import { type Message, type Section, visitRecords } from "../../dns/message.ts";
import type { WireRecord } from "../../dns/record.ts";

export interface Answer {
  rcode: number;
  answer: WireRecord[];
  authority: WireRecord[];
}

export const SERVFAIL: Answer = { rcode: RCODE.SERVFAIL, answer: [], authority: [] };

export function recordsOf(message: Message, section: Section): WireRecord[] {
  const records: WireRecord[] = [];
  visitRecords(message, section, (record) => records.push(record.copy()));
  return records;
}

/** Throws on a reply that tells nothing about the name, so that another server is tried. */
export function answerOf(message: Message): Answer {
  const { rcode } = message;
  if (rcode !== RCODE.NOERROR && rcode !== RCODE.NXDOMAIN) throw new Error(`the server answered RCODE ${rcode}`);
  return { rcode, answer: recordsOf(message, message.answer), authority: recordsOf(message, message.authority) };
}
