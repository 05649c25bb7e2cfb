import type { ByteWriter } from "../byte-writer.ts";
import { unexpected } from "../words.ts";
import { type Field, SPACE, u16At } from "./field.ts";

const DOT = 46;
const COLON = 58;
const HEX_DIGITS = "0123456789abcdef";
const MAPPED_PREFIX = Buffer.from("00000000000000000000ffff", "hex");

const HEX_VALUES = Int8Array.from({ length: 128 }, (_, code) =>
  HEX_DIGITS.indexOf(String.fromCharCode(code).toLowerCase()),
);

export function readIpv4(word: string, out: ByteWriter): void {
  let at = 0;
  for (let part = 0; part < 4; part++, at++) {
    const start = at;
    let value = 0;
    for (; at < word.length; at++) {
      const digit = word.charCodeAt(at) - 48;
      if (digit < 0 || digit > 9) break;
      value = value * 10 + digit;
    }
    const ended = part === 3 ? at === word.length : word.charCodeAt(at) === DOT;
    if (!ended || at === start || at - start > 3 || value > 255) throw unexpected(word, "an IPv4 address");
    out.u8(value);
  }
}

export function readIpv6(word: string, out: ByteWriter): void {
  out.reserve(16);
  const start = out.length;
  let gap = word.startsWith("::") ? start : -1;
  for (let at = gap < 0 ? 0 : 2; at < word.length; ) {
    const first = at;
    let value = 0;
    for (; at < word.length && HEX_VALUES[word.charCodeAt(at)] >= 0; at++) {
      value = (value << 4) | HEX_VALUES[word.charCodeAt(at)];
    }
    if (at < word.length && word.charCodeAt(at) === DOT) {
      readIpv4(word.slice(first), out);
      break;
    }
    if (at === first || at - first > 4) throw unexpected(word, "an IPv6 address");
    out.u16(value);
    if (at === word.length) break;
    if (word.charCodeAt(at++) !== COLON || at === word.length) throw unexpected(word, "an IPv6 address");
    if (gap < 0 && word.charCodeAt(at) === COLON) {
      gap = out.length;
      at++;
    }
  }
  const missing = start + 16 - out.length;
  if (gap < 0 ? missing !== 0 : missing <= 0) throw unexpected(word, "an IPv6 address");
  if (gap < 0) return;
  const wire = out.bytes;
  for (let to = start + 15; to >= gap; to--) wire[to] = to - missing >= gap ? wire[to - missing] : 0;
  out.length = start + 16;
}

export function writeIpv4(bytes: Buffer, at: number, out: ByteWriter): void {
  out.reserve(16);
  const text = out.bytes;
  let to = out.length;
  for (let index = 0; index < 4; index++) {
    const byte = bytes[at + index];
    if (byte >= 100) text[to++] = 48 + ((byte / 100) | 0);
    if (byte >= 10) text[to++] = 48 + (((byte / 10) | 0) % 10);
    text[to++] = 48 + (byte % 10);
    text[to++] = DOT;
  }
  out.length = to - 1;
}

export function isIpv4Mapped(bytes: Buffer, at: number): boolean {
  return bytes[at] === 0 && MAPPED_PREFIX.compare(bytes, at, at + MAPPED_PREFIX.length) === 0;
}

/** Writes the one spelling of RFC 5952. */
export function writeIpv6(bytes: Buffer, at: number, out: ByteWriter): void {
  if (isIpv4Mapped(bytes, at)) {
    writeIpv4(bytes, at + MAPPED_PREFIX.length, out.latin1("::ffff:"));
    return;
  }
  let gapStart = -1;
  let gapEnd = -1;
  for (let group = 0, run = 0; group < 8; group++) {
    run = u16At(bytes, at + group * 2) === 0 ? run + 1 : 0;
    if (run < 2 || run <= gapEnd - gapStart) continue;
    gapEnd = group + 1;
    gapStart = gapEnd - run;
  }
  out.reserve(40);
  const text = out.bytes;
  let to = out.length;
  for (let group = 0; group < 8; group++) {
    if (group === gapStart) {
      text[to++] = COLON;
      text[to++] = COLON;
      group = gapEnd - 1;
      continue;
    }
    if (group > 0 && group !== gapEnd) text[to++] = COLON;
    const value = u16At(bytes, at + group * 2);
    for (let shift = 12; shift >= 0; shift -= 4) {
      if (shift === 0 || value >> shift > 0) text[to++] = HEX_DIGITS.charCodeAt((value >> shift) & 15);
    }
  }
  out.length = to;
}

export const IPV4: Field = {
  size: () => 4,
  read: (words, out) => readIpv4(words.next("an IPv4 address"), out),
  write(bytes, at, _end, out) {
    writeIpv4(bytes, at, out.u8(SPACE));
    return true;
  },
};

export const IPV6: Field = {
  size: () => 16,
  read: (words, out) => readIpv6(words.next("an IPv6 address"), out),
  write(bytes, at, _end, out) {
    writeIpv6(bytes, at, out.u8(SPACE));
    return true;
  },
};
