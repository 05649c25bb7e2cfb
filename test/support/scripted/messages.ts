import { createHmac } from "node:crypto";
import type { Key } from "../keys.ts";
import { encodeName, encodeRecords, typeCode, typeText, uint } from "./records.ts";

const RCODES = { NOERROR: 0, FORMERR: 1, SERVFAIL: 2, NXDOMAIN: 3, NOTIMP: 4, REFUSED: 5, NOTAUTH: 9, BADVERS: 16 };

export type Rcode = keyof typeof RCODES | number;

export interface Query {
  id: number;
  /** With its final dot. */
  name: string;
  /** "SOA", "AXFR", "IXFR", "IXFR-ONLY" (type 65280), "DUXFR" (opcode UPDATE) or "TYPEn". */
  kind: string;
  /** Of the SOA that it carries. */
  serial?: number;
  edns: boolean;
  /** Of its TSIG record. */
  mac?: Buffer;
  question: Buffer;
  bytes: Buffer;
}

export interface MessageOptions {
  id?: number;
  rcode?: Rcode;
  opcode?: number;
  /** In place of QR and AA, which are 0x8400. TC is 0x0200. */
  flags?: number;
  /** "name TYPE" in place of the query's, or none. */
  question?: string | false;
  /** Where the records go. DUXFR has its updates in the authority section, and that is its default. */
  section?: "answer" | "authority";
  /** Records for the answer section, when the others go to the authority section. */
  prerequisites?: string;
  /** An OPT record. `expire`, `ede` and a long RCODE bring one too. */
  opt?: boolean;
  expire?: number;
  ede?: [code: number, text: string];
  /** The last change before it is signed. */
  edit?(message: Buffer): Buffer;
  /** With a key: no TSIG, a spoiled one, or one that is an hour old. */
  tsig?: "none" | "wrong" | "stale";
}

function readName(bytes: Buffer, start: number): { text: string; end: number } {
  let [text, at] = ["", start];
  for (; bytes[at] > 0 && bytes[at] < 64; at += bytes[at] + 1) {
    text += `${bytes.toString("latin1", at + 1, at + 1 + bytes[at]).replace(/[.\\]/g, "\\$&")}.`;
  }
  return { text: text || ".", end: at + (bytes[at] > 0 ? 2 : 1) };
}

export function decodeQuery(bytes: Buffer): Query {
  const { text: name, end } = readName(bytes, 12);
  const type = bytes.readUInt16BE(end);
  const kind = bytes[2] >> 3 === 5 ? "DUXFR" : type === 65280 ? "IXFR-ONLY" : typeText(type);
  const question = bytes.subarray(12, end + 4);
  const query: Query = { id: bytes.readUInt16BE(), name, kind, edns: false, question, bytes };
  for (let at = end + 4; at < bytes.length; ) {
    const fixed = readName(bytes, at).end;
    at = fixed + 10 + bytes.readUInt16BE(fixed + 8);
    const recordType = typeText(bytes.readUInt16BE(fixed));
    if (recordType === "SOA") query.serial = bytes.readUInt32BE(at - 20);
    if (recordType === "OPT") query.edns = true;
    if (recordType === "TSIG") {
      const size = readName(bytes, fixed + 10).end + 8;
      query.mac = bytes.subarray(size + 2, size + 2 + bytes.readUInt16BE(size));
    }
  }
  return query;
}

function optRecord(rcode: number, { expire, ede }: MessageOptions): Buffer {
  const data = Buffer.concat([
    ...(expire === undefined ? [] : [uint(2, 9, 4), uint(4, expire)]),
    ...(ede ? [uint(2, 15, 2 + Buffer.byteLength(ede[1]), ede[0]), Buffer.from(ede[1])] : []),
  ]);
  return Buffer.concat([uint(1, 0), uint(2, 41, 1232), uint(1, rcode >> 4, 0), uint(2, 0, data.length), data]);
}

export function encodeReply(query: Query, text: string, options: MessageOptions): Buffer {
  const update = query.kind === "DUXFR";
  const { id = query.id, flags = 0x8400, opcode = update ? 5 : 0, section = update ? "authority" : "answer" } = options;
  const rcode = typeof options.rcode === "number" ? options.rcode : RCODES[options.rcode ?? "NOERROR"];
  const [name, type] = options.question ? options.question.split(" ") : [];
  const asked = name ? Buffer.concat([encodeName(name, query.name), uint(2, typeCode(type), 1)]) : query.question;
  const question = options.question === false ? [] : [asked];
  const answer = encodeRecords(section === "answer" ? text : (options.prerequisites ?? ""), query.name);
  const authority = encodeRecords(section === "answer" ? "" : text, query.name);
  const hasOpt = options.opt || options.ede || options.expire !== undefined || rcode > 15;
  const sections = [question, answer, authority, hasOpt ? [optRecord(rcode, options)] : []];
  const header = uint(2, id, flags | (opcode << 11) | (rcode & 15), ...sections.map(({ length }) => length));
  const message = Buffer.concat([header, ...sections.flat()]);
  return options.edit?.(message) ?? message;
}

/** Signs the messages of one reply, as RFC 8945 section 5.3.1 has it. */
export function signer(key: Key, requestMac: Buffer): (message: Buffer, how: MessageOptions["tsig"]) => Buffer {
  const owner = Buffer.concat([encodeName(key.name), uint(2, 250)]);
  const algorithm = encodeName(key.algorithm === "hmac-md5" ? "hmac-md5.sig-alg.reg.int" : key.algorithm);
  const [classAndTtl, noError] = [uint(2, 255, 0, 0), uint(2, 0, 0)];
  let covered = [uint(2, requestMac.length), requestMac];
  let first = true;
  return (message, how) => {
    covered.push(message);
    if (how === "none") return message;
    const timers = Buffer.concat([uint(6, Math.floor(Date.now() / 1000) - (how === "stale" ? 3600 : 0)), uint(2, 300)]);
    const variables = first ? [encodeName(key.name.toLowerCase()), classAndTtl, algorithm, timers, noError] : [timers];
    const mac = createHmac(key.algorithm.slice("hmac-".length), Buffer.from(key.secret, "base64"))
      .update(Buffer.concat([...covered, ...variables]))
      .digest();
    if (how === "wrong") mac[0] ^= 1;
    covered = [uint(2, mac.length), mac];
    first = false;
    const data = Buffer.concat([algorithm, timers, ...covered, message.subarray(0, 2), noError]);
    const signed = Buffer.concat([message, owner, classAndTtl, uint(2, data.length), data]);
    signed.writeUInt16BE(signed.readUInt16BE(10) + 1, 10);
    return signed;
  };
}
