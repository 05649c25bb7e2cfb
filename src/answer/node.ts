import { TYPE } from "../dns/codes.ts";
import { type Name, nameEnd } from "../dns/name.ts";
import { u16At } from "../dns/rdata/field.ts";
import { COMPRESSED, describeType } from "../dns/rdata/types.ts";
import { FIXED_BYTES, WireRecord } from "../dns/record.ts";
import { minimumOf } from "../dns/soa.ts";

export const MAX_TTL = 2 ** 31 - 1;
export const MAX_REPLY_BYTES = 0xffff;

/** The least that a record takes in a message, where each of its names may shrink to a byte or two. */
export function leastBytes(record: WireRecord): number {
  const shrinks = (describeType(record.type, record.class)?.traits ?? 0) & COMPRESSED;
  return 1 + FIXED_BYTES + (shrinks ? 1 : record.end - record.rdataStart);
}

/** Whether no message of this size can hold the records. */
export function overflows(records: readonly WireRecord[], size: number): boolean {
  let bytes = 0;
  return records.some((record) => {
    bytes += leastBytes(record);
    return bytes > size;
  });
}

/** RFC 2181 section 8. */
export function usableTtl(ttl: number): number {
  return ttl > MAX_TTL ? 0 : ttl;
}

/** RFC 2308 section 3. */
export function denialTtl(soa: WireRecord): number {
  return Math.min(usableTtl(soa.ttl), usableTtl(minimumOf(soa)));
}

export function withTtl(record: WireRecord, ttl: number): WireRecord {
  return record.ttl === ttl ? record : WireRecord.of(record.owner, record.type, record.class, ttl, record.rdata);
}

/** RFC 2181 section 5.2. */
function withLowestTtl(records: WireRecord[]): WireRecord[] {
  let lowest = MAX_TTL;
  for (const { ttl } of records) lowest = Math.min(lowest, usableTtl(ttl));
  for (let index = 0; index < records.length; index++) records[index] = withTtl(records[index], lowest);
  return records;
}

/** A view of the records of one owner, which stand one after another at `bytes[start, end)` in wire form. */
export class Node {
  readonly ownerBytes: number;

  constructor(
    readonly bytes: Buffer,
    readonly start: number,
    readonly end: number,
  ) {
    this.ownerBytes = nameEnd(bytes, start) - start;
  }

  get owner(): Name {
    return this.bytes.subarray(this.start, this.start + this.ownerBytes);
  }

  has(type: number): boolean {
    for (let at = this.start; at < this.end; at = this.#next(at)) if (this.#type(at) === type) return true;
    return false;
  }

  /** The node holds nothing but NSEC3, so its name counts as absent (RFC 5155 section 7.2.8). */
  get isHashed(): boolean {
    for (let at = this.start; at < this.end; at = this.#next(at)) {
      const type = this.#type(at);
      if ((type === TYPE.RRSIG ? this.#covered(at) : type) !== TYPE.NSEC3) return false;
    }
    return true;
  }

  /** The type of its first RRset that is not there for DNSSEC's sake. */
  get firstType(): number | undefined {
    return this.records().find(({ type }) => type !== TYPE.RRSIG && type !== TYPE.NSEC)?.type;
  }

  /** The types that have signatures. */
  get signedTypes(): readonly number[] {
    return [...new Set(this.rrset(TYPE.RRSIG).map(({ bytes, rdataStart }) => u16At(bytes, rdataStart)))];
  }

  /** Every record, with the TTL that it was stored with. */
  records(): WireRecord[] {
    return this.#select(() => true);
  }

  /** Of an RRset that cannot fit a reply of `size` bytes, it may give only as many records as show that. */
  rrset(type: number, _size?: number): WireRecord[] {
    return withLowestTtl(this.#select((at) => this.#type(at) === type));
  }

  signatures(covered: number, _size?: number): WireRecord[] {
    return withLowestTtl(this.#select((at) => this.#type(at) === TYPE.RRSIG && this.#covered(at) === covered));
  }

  /** An RRset, and its signatures if they are wanted. */
  signed(type: number, dnssecOk: boolean, size?: number): WireRecord[] {
    const records = this.rrset(type, size);
    return dnssecOk && records.length > 0 ? records.concat(this.signatures(type, size)) : records;
  }

  #select(matches: (at: number) => boolean): WireRecord[] {
    const records: WireRecord[] = [];
    for (let at = this.start; at < this.end; at = this.#next(at)) {
      if (matches(at)) records.push(new WireRecord().moveTo(this.bytes, at));
    }
    return records;
  }

  #type(at: number): number {
    return u16At(this.bytes, at + this.ownerBytes);
  }

  #covered(at: number): number {
    return u16At(this.bytes, at + this.ownerBytes + FIXED_BYTES);
  }

  #next(at: number): number {
    const rdata = at + this.ownerBytes + FIXED_BYTES;
    return rdata + u16At(this.bytes, rdata - 2);
  }
}
