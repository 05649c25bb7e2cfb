import { ByteWriter } from "./byte-writer.ts";
import { CLASS, TYPE } from "./codes.ts";
import { FormatError } from "./errors.ts";
import { expandName, lowerName, type Name } from "./name.ts";
import { WireRecord } from "./record.ts";

/** The fields of a TSIG record (RFC 8945 section 4.2). */
export interface Tsig {
  keyName: Name;
  algorithm: Name;
  /** Seconds since 1970. */
  time: number;
  fudge: number;
  mac: Buffer;
  originalId: number;
  error: number;
  other: Buffer;
}

export function readTsig(record: WireRecord): Tsig {
  const { rdata } = record;
  const algorithm = new ByteWriter();
  const at = expandName(rdata, 0, algorithm);
  const macEnd = at + 10 + (at + 10 <= rdata.length ? rdata.readUInt16BE(at + 8) : 0);
  if (macEnd + 6 > rdata.length || macEnd + 6 + rdata.readUInt16BE(macEnd + 4) !== rdata.length) {
    throw new FormatError("the length of the TSIG record does not fit its fields");
  }
  if (record.class !== CLASS.ANY || record.ttl !== 0) throw new FormatError("the TSIG record has a wrong class or TTL");
  return {
    keyName: record.owner,
    algorithm: algorithm.view(),
    time: rdata.readUIntBE(at, 6),
    fudge: rdata.readUInt16BE(at + 6),
    mac: rdata.subarray(at + 10, macEnd),
    originalId: rdata.readUInt16BE(macEnd),
    error: rdata.readUInt16BE(macEnd + 2),
    other: rdata.subarray(macEnd + 6),
  };
}

export function timeBytes(seconds: number): Buffer {
  const bytes = Buffer.alloc(6);
  bytes.writeUIntBE(seconds, 0, 6);
  return bytes;
}

/** What the MAC covers besides the message. From a stream's second reply on, that is the timers alone. */
export function signedFields(tsig: Tsig, timersOnly: boolean): Buffer {
  const out = new ByteWriter();
  if (!timersOnly) out.append(lowerName(tsig.keyName)).u16(CLASS.ANY).u32(0).append(lowerName(tsig.algorithm));
  out.append(timeBytes(tsig.time)).u16(tsig.fudge);
  if (!timersOnly) out.u16(tsig.error).u16(tsig.other.length).append(tsig.other);
  return out.view();
}

export function appendTsig(message: Buffer, tsig: Tsig): Buffer {
  const rdata = new ByteWriter().append(tsig.algorithm).append(timeBytes(tsig.time)).u16(tsig.fudge);
  rdata.u16(tsig.mac.length).append(tsig.mac).u16(tsig.originalId);
  rdata.u16(tsig.error).u16(tsig.other.length).append(tsig.other);
  const signed = Buffer.concat([message, WireRecord.of(tsig.keyName, TYPE.TSIG, CLASS.ANY, 0, rdata.view()).wire]);
  signed.writeUInt16BE(signed.readUInt16BE(10) + 1, 10);
  return signed;
}
