import { ByteWriter } from "./byte-writer.ts";
import { CLASS, TYPE } from "./codes.ts";
import { type Edns, readEdns } from "./edns.ts";
import { FormatError } from "./errors.ts";
import { expandName, MAX_LABEL_BYTES, type Name } from "./name.ts";
import { expandRdata } from "./rdata/wire.ts";
import { FIXED_BYTES, type RecordVisitor, WireRecord } from "./record.ts";

export const HEADER_BYTES = 12;
export const FLAG = { QR: 0x8000, AA: 0x0400, TC: 0x0200, RD: 0x0100, RA: 0x0080, CD: 0x0010 } as const;

export interface Question {
  name: Name;
  type: number;
  class: number;
}

export interface Header {
  id: number;
  /** The header's second word, to be tested against `FLAG`. */
  flags: number;
  opcode: number;
  rcode: number;
}

export interface Section {
  offset: number;
  count: number;
}

/** A message whose sections are found but not yet read. `rcode` includes the bits from EDNS. */
export interface Message extends Header {
  bytes: Buffer;
  question?: Question;
  answer: Section;
  authority: Section;
  additional: Section;
  edns?: Edns;
  /** The TSIG record, and where it starts in `bytes`. */
  tsig?: { offset: number; record: WireRecord };
}

export function parseHeader(bytes: Buffer): Header {
  if (bytes.length < HEADER_BYTES) throw new FormatError("a message is shorter than its header");
  const flags = bytes.readUInt16BE(2);
  return { id: bytes.readUInt16BE(0), flags, opcode: (flags >>> 11) & 15, rcode: flags & 15 };
}

function skipRecord(bytes: Buffer, start: number): number {
  let at = start;
  while (bytes[at] > 0 && bytes[at] <= MAX_LABEL_BYTES) at += bytes[at] + 1;
  at += (bytes[at] > 0 ? 2 : 1) + FIXED_BYTES;
  if (at <= bytes.length) at += (bytes[at - 2] << 8) | bytes[at - 1];
  if (at > bytes.length) throw new FormatError("a record runs past the end of the message");
  return at;
}

function skipSection(bytes: Buffer, { offset, count }: Section): number {
  let at = offset;
  for (let index = 0; index < count; index++) at = skipRecord(bytes, at);
  return at;
}

/** Writes the record at `start` to `out`, uncompressed, and returns the offset after it. */
function expandRecord(bytes: Buffer, start: number, out: ByteWriter): number {
  const fixed = expandName(bytes, start, out.clear());
  const type = bytes.readUInt16BE(fixed);
  const recordClass = bytes.readUInt16BE(fixed + 2);
  const rdata = fixed + FIXED_BYTES;
  const end = rdata + bytes.readUInt16BE(fixed + 8);
  const written = out.append(bytes, fixed, rdata).length;
  // In an update, the classes ANY and NONE mark deletions from the zone's own class (RFC 2136 section 2.5).
  const deletion = recordClass === CLASS.ANY || recordClass === CLASS.NONE;
  if (type === TYPE.OPT || type === TYPE.TSIG || (recordClass === CLASS.ANY && end === rdata)) {
    out.append(bytes, rdata, end);
  } else {
    expandRdata(bytes, rdata, end, type, deletion ? CLASS.IN : recordClass, out);
  }
  if (out.length - written > 0xffff) throw new FormatError("a record's RDATA is over 65,535 bytes when uncompressed");
  out.bytes.writeUInt16BE(out.length - written, written - 2);
  return end;
}

/** For what is copied out again before `parseMessage` returns. A buffer for each message would keep the collector busy. */
const SCRATCH = new ByteWriter(512);

function readAdditional(message: Message): void {
  const { bytes, additional } = message;
  const out = SCRATCH;
  for (let index = 0, offset = additional.offset; index < additional.count; index++) {
    if (message.tsig) throw new FormatError("the TSIG record is not the last of its message");
    const next = skipRecord(bytes, offset);
    const type = bytes.readUInt16BE(expandName(bytes, offset, out.clear()));
    if (type === TYPE.OPT || type === TYPE.TSIG) {
      expandRecord(bytes, offset, out);
      const record = new WireRecord().moveTo(out.copy(), 0);
      if (type === TYPE.TSIG) message.tsig = { offset, record };
      else if (message.edns) throw new FormatError("a message has two OPT records");
      else {
        message.edns = readEdns(record);
        message.rcode |= (record.ttl >>> 24) << 4;
      }
    }
    offset = next;
  }
}

export function parseMessage(bytes: Buffer): Message {
  const { id, flags, opcode, rcode } = parseHeader(bytes);
  const questions = bytes.readUInt16BE(4);
  if (questions > 1) throw new FormatError(`a message has ${questions} questions`);
  let question: Question | undefined;
  let offset = HEADER_BYTES;
  if (questions === 1) {
    offset = expandName(bytes, offset, SCRATCH.clear()) + 4;
    if (offset > bytes.length) throw new FormatError("the question runs past the end of the message");
    const name = new ByteWriter(SCRATCH.length).append(SCRATCH.bytes, 0, SCRATCH.length).bytes;
    question = { name, type: bytes.readUInt16BE(offset - 4), class: bytes.readUInt16BE(offset - 2) };
  }
  const answer = { offset, count: bytes.readUInt16BE(6) };
  const authority = { offset: skipSection(bytes, answer), count: bytes.readUInt16BE(8) };
  const additional = { offset: skipSection(bytes, authority), count: bytes.readUInt16BE(10) };
  const message: Message = { id, flags, opcode, rcode, bytes, question, answer, authority, additional };
  if (additional.count > 0) readAdditional(message);
  return message;
}

/** Shows each record of a section to `visit`, checked and uncompressed, through one moving view. */
export function visitRecords(message: Message, section: Section, visit: RecordVisitor): void {
  const out = new ByteWriter(1024);
  const view = new WireRecord();
  for (let index = 0, offset = section.offset; index < section.count; index++) {
    offset = expandRecord(message.bytes, offset, out);
    visit(view.moveTo(out.bytes, 0));
  }
}

/** The first SOA record of a section. */
export function findSoa(message: Message, section: Section): WireRecord | undefined {
  let soa: WireRecord | undefined;
  visitRecords(message, section, (record) => {
    if (record.type === TYPE.SOA && record.end > record.rdataStart) soa ??= record.copy();
  });
  return soa;
}
