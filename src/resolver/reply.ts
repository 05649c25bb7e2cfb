import { TYPE } from "../dns/codes.ts";
import type { ExtendedError } from "../dns/edns.ts";
import { type Message, type Section, visitRecords } from "../dns/message.ts";
import { isWithin, type Name } from "../dns/name.ts";
import type { WireRecord } from "../dns/record.ts";

/** What another server said. */
export interface Reply {
  rcode: number;
  flags: number;
  answer: WireRecord[];
  authority: WireRecord[];
  additional: WireRecord[];
}

/** How one step outside our zones ended. */
export type StepResult = { reply: Reply } | { error: ExtendedError };

export type Sections = Pick<Reply, "answer" | "authority" | "additional">;

export function recordCount({ answer, authority, additional }: Sections): number {
  return answer.length + authority.length + additional.length;
}

/** Throws if a record is malformed. */
export function readReply(message: Message): Reply {
  const recordsOf = (section: Section): WireRecord[] => {
    const records: WireRecord[] = [];
    visitRecords(message, section, (record) => {
      if (record.class === message.question?.class && record.type !== TYPE.OPT) records.push(record.copy());
    });
    return records;
  };
  const { rcode, flags, answer, authority, additional } = message;
  return {
    rcode,
    flags,
    answer: recordsOf(answer),
    authority: recordsOf(authority),
    additional: recordsOf(additional),
  };
}

/** A server is believed only on the names that were delegated to it (RFC 5452 section 6). */
export function inBailiwick(reply: Reply, zone: Name): Reply {
  const keep = (records: WireRecord[]): WireRecord[] => records.filter(({ owner }) => isWithin(zone, owner));
  const { answer, authority, additional } = reply;
  return { ...reply, answer: keep(answer), authority: keep(authority), additional: keep(additional) };
}

/** Whether the reply has the SOA of a zone that could hold `name`, as a denial does (RFC 2308 section 3). */
export function hasSoaFor(reply: Reply, name: Name): boolean {
  return reply.authority.some(({ type, owner }) => type === TYPE.SOA && isWithin(owner, name));
}
