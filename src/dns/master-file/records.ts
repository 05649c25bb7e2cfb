import { ByteWriter } from "../byte-writer.ts";
import { CLASS, TYPE } from "../codes.ts";
import { FormatError } from "../errors.ts";
import { identityOf } from "../identity.ts";
import type { Heading } from "../line.ts";
import { readRdata } from "../rdata/text.ts";
import { WireRecord } from "../record.ts";
import type { Words } from "../words.ts";

/** Builds the records of one master file and its includes, filling in the TTL and class that entries leave out. */
export class RecordBuilder {
  /** From `$TTL` (RFC 2308 section 4), or else from an SOA with no TTL of its own. */
  defaultTtl: number | undefined;
  private lastTtl: number | undefined;
  private lastClass: number = CLASS.IN;
  private firstSoa: string | undefined;
  private readonly out = new ByteWriter(1024);
  private readonly record = new WireRecord();

  /** Reads the RDATA in `words`. The result is valid until the next call. */
  build(owner: ByteWriter, heading: Heading, words: Words): WireRecord {
    const { type } = heading;
    this.lastClass = heading.class ?? this.lastClass;
    this.lastTtl = heading.ttl ?? this.lastTtl;
    const ttl = heading.ttl ?? this.defaultTtl ?? this.lastTtl;
    const out = this.out.clear().append(owner.bytes, 0, owner.length);
    readRdata(
      words,
      type,
      this.lastClass,
      out
        .u16(type)
        .u16(this.lastClass)
        .u32(ttl ?? 0),
    );
    words.endEntry();
    if (ttl === undefined) {
      if (type !== TYPE.SOA) throw new FormatError("the record has no TTL; give it one, or put $TTL before it");
      // Before RFC 2308 the SOA's minimum was the default, and files of Windows DNS still rely on that.
      this.defaultTtl = out.bytes.readUInt32BE(out.length - 4);
      out.bytes.writeUInt32BE(this.defaultTtl, owner.length + 4);
    }
    return this.record.moveTo(out.bytes, 0);
  }

  /** Whether this is the first SOA over again, with which a saved transfer ends. */
  isClosingSoa(record: WireRecord): boolean {
    if (record.type !== TYPE.SOA) return false;
    const identity = identityOf(record);
    if (this.firstSoa === identity) return true;
    this.firstSoa ??= identity;
    return false;
  }
}
