import { RCODE } from "./codes.ts";
import type { ExtendedError } from "./edns.ts";
import type { Question } from "./message.ts";
import type { Name } from "./name.ts";
import type { WireRecord } from "./record.ts";

/** The most CNAMEs that one answer follows, those made from DNAMEs included. A longer chain is SERVFAIL. */
export const MAX_CHAIN = 32;

/** What a reply says, before it is fitted into a message. */
export interface Answer {
  rcode: number;
  /** The AA bit, which speaks of the question's own name alone (RFC 1035 section 4.1.1). */
  authoritative: boolean;
  answer: WireRecord[];
  authority: WireRecord[];
  additional: WireRecord[];
  error?: ExtendedError;
}

/** A zone cut, as the parent zone has it. */
export interface Delegation {
  /** The origin of the parent zone. */
  parent: Name;
  cut: Name;
  servers: Name[];
  /** The A and AAAA records that the parent has for those servers. */
  glue: WireRecord[];
}

/** The name at which the zones that we hold leave an answer open: the question's own, or the end of its CNAMEs. */
export type OpenEnd =
  /** No zone of ours holds the name. */
  | { kind: "outside"; name: Name }
  | { kind: "delegated"; name: Name; delegation: Delegation }
  /** A zone with `fallthrough` has no record at the name. */
  | { kind: "fallthrough"; name: Name };

/** The answer of a server that is only authoritative. A resolver keeps its `answer`, and goes on from `openEnd`. */
export interface LocalAnswer extends Answer {
  /** The origin of the zone that holds the question's own name. */
  zone?: Name;
  openEnd?: OpenEnd;
}

/** `size` is that of the reply, beyond which no record is looked up. */
export type LocalLookUp = (question: Question, dnssecOk: boolean, size?: number) => LocalAnswer;

/** An answer with no records. */
export function failure(rcode: number = RCODE.SERVFAIL, error?: ExtendedError): Answer {
  return { rcode, authoritative: false, answer: [], authority: [], additional: [], error };
}
