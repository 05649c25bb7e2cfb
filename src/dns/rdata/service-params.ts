import { ByteWriter } from "../byte-writer.ts";
import { FormatError } from "../errors.ts";
import { unexpected, type Words } from "../words.ts";
import { isIpv4Mapped, readIpv4, readIpv6, writeIpv4, writeIpv6 } from "./addresses.ts";
import { parseBase64 } from "./binary.ts";
import { type Field, itemsOf, SPACE, u16At } from "./field.ts";
import { parseNumber } from "./numbers.ts";
import { countedSize, unescaped, writeCounted } from "./strings.ts";

const COMMA = 44;

type ValueReader = (value: string, out: ByteWriter) => void;

interface Param {
  name: string;
  read: ValueReader;
  /** Whether the value is well formed, for the keys that CoreDNS looks into. */
  isValid?: (value: Buffer) => boolean;
  /** Only for keys that every CoreDNS knows by this name. False if the value has no plain text. */
  write?: (value: Buffer, out: ByteWriter) => boolean;
}

/** A list has a second layer of escapes, for commas within items (RFC 9460 appendix A.1). */
function listOf(readItem: ValueReader, mayBeEmpty = false): ValueReader {
  return (value, out) => {
    if (mayBeEmpty && value === "") return;
    let item = "";
    for (let at = 0; at <= value.length; at++) {
      if (at < value.length && value[at] !== ",") {
        if (value[at] === "\\" && at + 1 < value.length) at++;
        item += value[at];
        continue;
      }
      if (item === "") throw unexpected(value, "a list with no empty item");
      readItem(item, out);
      item = "";
    }
  };
}

const readRaw: ValueReader = (value, out) => out.latin1(value);
const readU16: ValueReader = (value, out) => out.u16(parseNumber(value, 0xffff));
const readCounted: ValueReader = (value, out) => writeCounted(Buffer.from(value, "latin1"), out);

function readNothing(value: string): void {
  if (value !== "") throw unexpected(value, "no value");
}

function readMandatory(value: string, out: ByteWriter): void {
  const keys = value.split(",").map(parseKey);
  for (const key of keys.sort((left, right) => left - right)) out.u16(key);
}

function readWeightedTransport(item: string, out: ByteWriter): void {
  const match = /^([^:]+):(\d+)$/.exec(item);
  if (!match) throw unexpected(item, "a transport and its weight, like dot:10");
  readCounted(match[1], out);
  out.u8(parseNumber(match[2], 100));
}

function offsets(value: Buffer, size: (bytes: Buffer, at: number) => number): number[] {
  const found: number[] = [];
  for (let at = 0; at < value.length; at += size(value, at)) found.push(at);
  return found;
}

function writeAlpn(value: Buffer, out: ByteWriter): boolean {
  const ids = offsets(value, countedSize).map((at) => value.toString("latin1", at + 1, at + 1 + value[at]));
  out.latin1(ids.join(","));
  return ids.length > 0 && ids.every((id) => /^[\w./-]+$/.test(id));
}

function hints(name: string, size: number, read: ValueReader, write: typeof writeIpv4): Param {
  const starts = (value: Buffer): number[] => offsets(value, () => size);
  return {
    name,
    read: listOf(read),
    isValid: (value) =>
      value.length > 0 &&
      value.length % size === 0 &&
      (size === 4 || !starts(value).some((at) => isIpv4Mapped(value, at))),
    write(value, out) {
      for (const at of starts(value)) write(value, at, at > 0 ? out.u8(COMMA) : out);
      return true;
    },
  };
}

const isEmpty = (value: Buffer): boolean => value.length === 0;

/** By key number. */
const PARAMS: readonly Param[] = [
  {
    name: "mandatory",
    read: readMandatory,
    isValid: (value) =>
      value.length % 2 === 0 && offsets(value, () => 2).every((at) => !at || u16At(value, at - 2) <= u16At(value, at)),
  },
  {
    name: "alpn",
    read: listOf(readCounted),
    isValid: (value) => offsets(value, countedSize).every((at) => value[at] > 0 && at + value[at] < value.length),
    write: writeAlpn,
  },
  { name: "no-default-alpn", read: readNothing, isValid: isEmpty },
  {
    name: "port",
    read: readU16,
    isValid: (value) => value.length === 2,
    write(value, out) {
      out.decimal(u16At(value, 0));
      return true;
    },
  },
  hints("ipv4hint", 4, readIpv4, writeIpv4),
  { name: "ech", read: (value, out) => out.append(parseBase64(value)) },
  hints("ipv6hint", 16, readIpv6, writeIpv6),
  { name: "dohpath", read: readRaw },
  { name: "ohttp", read: readNothing, isValid: isEmpty },
  { name: "tls-supported-groups", read: listOf(readU16) },
  { name: "docpath", read: listOf(readCounted, true) },
  { name: "pvd", read: readNothing },
  { name: "oots", read: listOf(readWeightedTransport) },
];

function parseKey(name: string): number {
  const key = PARAMS.findIndex((param) => param.name === name.toLowerCase());
  if (key >= 0) return key;
  if (!/^key\d+$/i.test(name)) throw unexpected(name, "a service parameter, like alpn or key65000");
  return parseNumber(name.slice(3), 0xffff);
}

function readParams(words: Words, out: ByteWriter): void {
  const values = new Map<number, Buffer>();
  while (words.more()) {
    const word = words.next("a service parameter");
    const [name] = word.split("=", 1);
    const text = word === `${name}=` && words.atQuote() ? words.next("a value") : word.slice(name.length + 1);
    const key = parseKey(name);
    if (values.has(key)) throw new FormatError(`the service parameter ${name} is given twice`);
    const value = new ByteWriter(32);
    // The value of a key that is given by number is its wire form (RFC 9460 section 2.1).
    (/^key/i.test(name) ? readRaw : PARAMS[key].read)(unescaped(text).toString("latin1"), value);
    values.set(key, value.view());
  }
  for (const [key, value] of [...values].sort(([left], [right]) => left - right)) {
    out.u16(key).u16(value.length).append(value);
  }
}

function paramSize(bytes: Buffer, at: number): number {
  return 4 + u16At(bytes, at + 2);
}

/** Whether CoreDNS takes these parameters and sends them unchanged. */
export function areParamsServable(bytes: Buffer, start: number, end: number): boolean {
  for (let at = start, last = -1; at < end; last = u16At(bytes, at), at += paramSize(bytes, at)) {
    const key = u16At(bytes, at);
    if (key <= last || key === 0xffff) return false;
    if (PARAMS[key]?.isValid?.(bytes.subarray(at + 4, at + paramSize(bytes, at))) === false) return false;
  }
  return true;
}

/** Longer values go in the generic form, whose words CoreDNS 1.10 can take. */
const MAX_TEXT_BYTES = 400;

/** The parameters of SVCB and HTTPS (RFC 9460 section 2.2). */
export const SERVICE_PARAMS: Field = {
  size: itemsOf(paramSize),
  read: readParams,
  write(bytes, start, end, out) {
    if (end - start > MAX_TEXT_BYTES || !areParamsServable(bytes, start, end)) return false;
    for (let at = start; at < end; at += paramSize(bytes, at)) {
      const param: Param | undefined = PARAMS[u16At(bytes, at)];
      const value = bytes.subarray(at + 4, at + paramSize(bytes, at));
      if (!param?.write?.(value, out.u8(SPACE).latin1(`${param.name}=`))) return false;
    }
    return true;
  },
};
