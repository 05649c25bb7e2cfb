import { type Answer, failure } from "../dns/answer.ts";
import { CLASS, isMetaType, OPCODE, RCODE, TYPE } from "../dns/codes.ts";
import { type Edns, type ExtendedError, UDP_SIZE } from "../dns/edns.ts";
import { FormatError } from "../dns/errors.ts";
import { FLAG, HEADER_BYTES, type Header, parseHeader, parseMessage, type Question } from "../dns/message.ts";
import { MessageBuilder } from "../dns/message-builder.ts";
import { namesEqual } from "../dns/name.ts";
import type { WireRecord } from "../dns/record.ts";
import { MAX_REPLY_BYTES } from "./node.ts";

const PLAIN_UDP_SIZE = 512;
/** With the longest question, an error's text of this length still fits the smallest reply. */
const MAX_ERROR_TEXT = 200;
/** A query is parsed before its client's share is known, so that must be cheap. Real ones are far below both. */
const MAX_QUERY = { bytes: 4096, records: 16 };
const MAILB = 253;
const MAILA = 254;

/** A query that the zones can answer, or else one with the `refusal` that it gets. */
export type Query = Header & { edns?: Edns } & (
    | { question: Question; refusal?: undefined }
    | { question?: Question; refusal: Answer }
  );

export interface ReplyOptions {
  tcp: boolean;
  /** Sets RA. */
  recursive: boolean;
  /** A forwarder asked over UDP for a client that may take more. TC has it ask again, wherever a record is left out. */
  isForwarded?: boolean;
}

function refusalOf({ type, class: recordClass }: Question, edns: Edns | undefined): number | undefined {
  if (edns?.version) return RCODE.BADVERS;
  // Transfers are the operator's, which knows who may have them.
  if (recordClass !== CLASS.IN || type === TYPE.AXFR || type === TYPE.IXFR) return RCODE.REFUSED;
  if (type === MAILA || type === MAILB) return RCODE.NOTIMP;
  return type !== TYPE.ANY && isMetaType(type) ? RCODE.FORMERR : undefined;
}

function isTooLarge(bytes: Buffer): boolean {
  const records = bytes.readUInt16BE(6) + bytes.readUInt16BE(8) + bytes.readUInt16BE(10);
  return bytes.length > MAX_QUERY.bytes || records > MAX_QUERY.records;
}

/** Undefined for what gets no reply: a scrap, or a reply, which two servers could bounce between them for ever. */
export function readQuery(bytes: Buffer): Query | undefined {
  if (bytes.length < HEADER_BYTES) return undefined;
  const { id, flags, opcode, rcode } = parseHeader(bytes);
  if (flags & FLAG.QR) return undefined;
  let question: Question | undefined;
  let edns: Edns | undefined;
  try {
    if (!isTooLarge(bytes)) ({ question, edns } = parseMessage(bytes));
    // A query may wait in a queue, and must not take its error's text there.
    if (edns?.error) edns.error = undefined;
  } catch (error) {
    if (!(error instanceof FormatError)) throw error;
  }
  const refused = opcode !== OPCODE.QUERY ? RCODE.NOTIMP : question && refusalOf(question, edns);
  if (question && refused === undefined) return { id, flags, opcode, rcode, edns, question };
  return { id, flags, opcode, rcode, edns, question, refusal: failure(refused ?? RCODE.FORMERR) };
}

function shortened({ code, text }: ExtendedError): ExtendedError {
  return { code, text: text.slice(0, MAX_ERROR_TEXT).replace(/[^ -~]/g, "?") };
}

/** Where the RRset starts that `records[index]` belongs to or signs. */
function rrsetStart(records: readonly WireRecord[], index: number): number {
  let at = index;
  while (at > 0 && records[at].type === TYPE.RRSIG) at--;
  const { type, owner } = records[at];
  while (at > 0 && records[at - 1].type === type && namesEqual(records[at - 1].owner, owner)) at--;
  return at;
}

export function replySize({ edns }: Query, tcp: boolean): number {
  return tcp ? MAX_REPLY_BYTES : Math.min(UDP_SIZE, edns?.udpSize ?? PLAIN_UDP_SIZE);
}

/**
 * Additional records that do not fit are left out by whole RRsets, in silence (RFC 2181 section 9), but for glue
 * (RFC 9471). A truncated reply keeps what fits: CoreDNS would take an empty one for no data at the end of a CNAME.
 */
export function writeReply(query: Query, answer: Answer, options: ReplyOptions): Buffer {
  const { id, opcode, question, edns } = query;
  const { rcode, error, additional } = answer;
  const flags =
    FLAG.QR |
    (query.flags & (FLAG.RD | FLAG.CD)) |
    (answer.authoritative ? FLAG.AA : 0) |
    (options.recursive ? FLAG.RA : 0);
  const opt = edns && { udpSize: UDP_SIZE, dnssecOk: edns.dnssecOk, error: error && shortened(error) };
  const size = replySize(query, options.tcp);
  const records = answer.answer.length + answer.authority.length + additional.length;
  const builder = new MessageBuilder({ id, flags, opcode, rcode, question, edns: opt }, size, records);
  let fits =
    answer.answer.every((record) => builder.add("answer", record)) &&
    answer.authority.every((record) => builder.add("authority", record));
  const misfit = fits ? additional.findIndex((record) => !builder.add("additional", record)) : -1;
  if (misfit >= 0) {
    if (answer.authority[0]?.type !== TYPE.NS && (options.tcp || !options.isForwarded)) {
      return writeReply(query, { ...answer, additional: additional.slice(0, rrsetStart(additional, misfit)) }, options);
    }
    fits = false;
  }
  const reply = builder.finish();
  if (!fits) reply.writeUInt16BE(reply.readUInt16BE(2) | FLAG.TC, 2);
  return reply;
}
