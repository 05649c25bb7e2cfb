import { ByteWriter } from "./byte-writer.ts";
import { type Edns, optRecord } from "./edns.ts";
import { HEADER_BYTES, type Question } from "./message.ts";
import { nameEnd } from "./name.ts";
import { compressibleNames } from "./rdata/wire.ts";
import type { WireRecord } from "./record.ts";

export interface MessageHead {
  id: number;
  /** Bits of `FLAG`. */
  flags?: number;
  opcode?: number;
  /** A code above 15 needs `edns`. */
  rcode?: number;
  question?: Question;
  edns?: Edns;
}

export type SectionName = "answer" | "authority" | "additional";

const COUNT_OFFSET = { answer: 6, authority: 8, additional: 10 } as const;
const POINTER_REACH = 0x4000;
const FEW_RECORDS = 16;
/** Most replies. The engine keeps a table of so few labels on its own heap, which is quicker still. */
const SHORT = { records: 3, nameBytes: 64, bytes: 160, labels: 32 };

/** From Node's pool of buffers, which is far quicker than memory of its own. */
function labelTable(slots: number): Uint16Array {
  const { buffer, byteOffset } = Buffer.allocUnsafe(2 * slots);
  return new Uint16Array(buffer, byteOffset, slots).fill(0);
}

/** Packs records into one message, compressing names in a way that keeps their case (RFC 5936 section 3.4). */
export class MessageBuilder {
  readonly #out: ByteWriter;
  readonly #opt: WireRecord | undefined;
  readonly #room: number;
  /** An open-addressed table of the offsets of labels, found by the label and the offset of the name after it. */
  readonly #labels: Uint16Array;
  readonly #starts: number[] = [];
  #entries = 0;
  #full = false;

  /** `maxBytes` bounds the finished message. `records` is how many will be added, if that is known. */
  constructor(
    { id, flags = 0, opcode = 0, rcode = 0, question, edns }: MessageHead,
    maxBytes = 0xffff,
    records = Infinity,
  ) {
    this.#opt = edns && optRecord(edns, rcode);
    this.#room = maxBytes - (this.#opt?.end ?? 0);
    const isShort = records <= SHORT.records && (question?.name.length ?? 0) <= SHORT.nameBytes;
    this.#out = new ByteWriter(isShort ? SHORT.bytes : 512);
    this.#labels = isShort
      ? new Uint16Array(SHORT.labels)
      : labelTable(maxBytes > 4096 && records > FEW_RECORDS ? 4096 : 256);
    this.#out.u16(id).u16(flags | (opcode << 11) | (rcode & 15));
    this.#out.u16(Number(question !== undefined));
    this.#out.u16(0).u32(0);
    if (question) {
      this.#name(question.name, 0);
      this.#out.u16(question.type).u16(question.class);
    }
  }

  /** Adds a record; sections go in their order. After one record did not fit, no other is taken. */
  add(section: SectionName, record: WireRecord): boolean {
    if (this.#full) return false;
    const out = this.#out;
    const before = out.length;
    this.#name(record.bytes, record.start);
    const rdata = out.append(record.bytes, record.ownerEnd, record.rdataStart).length;
    let at = record.rdataStart;
    for (const name of compressibleNames(record)) {
      out.append(record.bytes, at, name);
      this.#name(record.bytes, name);
      at = nameEnd(record.bytes, name);
    }
    out.append(record.bytes, at, record.end);
    if (out.length > this.#room) {
      out.length = before;
      this.#full = true;
      return false;
    }
    out.bytes.writeUInt16BE(out.length - rdata, rdata - 2);
    this.#count(section);
    return true;
  }

  get size(): number {
    return this.#out.length;
  }

  finish(): Buffer {
    if (this.#opt) {
      this.#out.append(this.#opt.wire);
      this.#count("additional");
    }
    return this.#out.view();
  }

  #count(section: SectionName): void {
    const { bytes } = this.#out;
    bytes.writeUInt16BE(bytes.readUInt16BE(COUNT_OFFSET[section]) + 1, COUNT_OFFSET[section]);
  }

  #name(source: Buffer, start: number): void {
    const starts = this.#starts;
    let count = 0;
    let end = start;
    for (; source[end] > 0; end += source[end] + 1) starts[count++] = end;
    let suffix = 0;
    for (; count > 0; end = starts[--count]) {
      const found = this.#labels[this.#slot(source, starts[count - 1], suffix)];
      if (found === 0) break;
      suffix = found;
    }
    const shift = this.#out.length - start;
    this.#out.append(source, start, end);
    if (suffix > 0) this.#out.u16(0xc000 | suffix);
    else this.#out.u8(0);
    while (count > 0 && starts[count - 1] + shift < POINTER_REACH && this.#entries < this.#labels.length * 0.75) {
      const label = starts[--count];
      this.#labels[this.#slot(source, label, suffix)] = label + shift;
      this.#entries++;
      suffix = label + shift;
    }
  }

  /** The slot that holds this label followed by the name at `suffix`, or else the free slot for it. */
  #slot(source: Buffer, label: number, suffix: number): number {
    const length = source[label] + 1;
    const mask = this.#labels.length - 1;
    const written = this.#out.bytes;
    let hash = suffix;
    for (let index = 0; index < length; index++) hash = Math.imul(hash ^ source[label + index], 0x01000193);
    for (let slot = (hash >>> 12) & mask; ; slot = (slot + 1) & mask) {
      const offset = this.#labels[slot];
      if (offset < HEADER_BYTES) return slot;
      let same = 0;
      while (same < length && written[offset + same] === source[label + same]) same++;
      if (same < length) continue;
      const next = offset + length;
      const rest = written[next] >= 0xc0 ? written.readUInt16BE(next) & 0x3fff : written[next] && next;
      if (rest === suffix) return slot;
    }
  }
}

/** A whole message of a few records. */
export function buildMessage(head: MessageHead, records: Partial<Record<SectionName, WireRecord[]>> = {}): Buffer {
  const builder = new MessageBuilder(head);
  for (const section of ["answer", "authority", "additional"] as const) {
    for (const record of records[section] ?? []) {
      if (!builder.add(section, record)) throw new RangeError("the records do not fit one message");
    }
  }
  return builder.finish();
}
