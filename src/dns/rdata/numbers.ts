import { unexpected } from "../words.ts";
import { type Field, SPACE } from "./field.ts";

export const MAX_U32 = 0xffffffff;

/** The value of a word of decimal digits, or -1 for any other word. */
export function digitsValue(word: string): number {
  let value = word === "" ? -1 : 0;
  for (let at = 0; at < word.length; at++) {
    const digit = word.charCodeAt(at) - 48;
    if (digit < 0 || digit > 9) return -1;
    value = value * 10 + digit;
  }
  return value;
}

export function parseNumber(word: string, max: number): number {
  const value = digitsValue(word);
  if (value < 0 || value > max) throw unexpected(word, `a number from 0 to ${max}`);
  return value;
}

const UNIT_SECONDS: Readonly<Record<string, number>> = { "": 1, s: 1, m: 60, h: 3600, d: 86400, w: 604800 };

/** Reads seconds, or a sum with units such as `1h30m`. */
export function parseDuration(word: string): number {
  let seconds = digitsValue(word);
  if (seconds < 0 && word.length < 64 && /^(?:\d+[smhdw])+\d*$/i.test(word)) {
    const terms = [...word.toLowerCase().matchAll(/(\d+)(\D?)/g)];
    seconds = terms.reduce((sum, [, count, unit]) => sum + Number(count) * UNIT_SECONDS[unit], 0);
  }
  if (seconds < 0 || seconds > MAX_U32) throw unexpected(word, `a time of up to ${MAX_U32} seconds, like 300 or 1h30m`);
  return seconds;
}

/** An unsigned integer of `size` bytes, which is written in decimal and read by `parse`. */
export function integer(size: 1 | 2 | 4, parse: (word: string, max: number) => number = parseNumber): Field {
  const max = 256 ** size - 1;
  return {
    size: () => size,
    read(words, out) {
      const value = parse(words.next("a number"), max);
      if (size === 1) out.u8(value);
      else if (size === 2) out.u16(value);
      else out.u32(value);
    },
    write(bytes, at, _end, out) {
      out.u8(SPACE).decimal(bytes.readUIntBE(at, size));
      return true;
    },
  };
}

/** An integer that text may also give by one of these mnemonics. */
export function named(size: 1 | 2, mnemonics: Readonly<Record<string, number>>): Field {
  const values = new Map(Object.entries(mnemonics));
  return integer(size, (word, max) => values.get(word.toUpperCase()) ?? parseNumber(word, max));
}

export const U8 = integer(1);
export const U16 = integer(2);
export const U32 = integer(4);
export const DURATION = integer(4, parseDuration);

function formatTime(milliseconds: number): string {
  return new Date(milliseconds).toISOString().replace(/\D/g, "").slice(0, 14);
}

function parseTime(word: string): number {
  if (word.length !== 14) return parseNumber(word, MAX_U32);
  const milliseconds = Date.parse(word.replace(/^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)$/, "$1-$2-$3T$4:$5:$6Z"));
  if (Number.isNaN(milliseconds) || formatTime(milliseconds) !== word) throw unexpected(word, "YYYYMMDDHHmmSS");
  return (milliseconds / 1000) >>> 0;
}

/** A signature's time (RFC 4034 section 3.2). Always taken to lie in 1970 to 2106, so that text needs no clock. */
export const TIME: Field = {
  ...integer(4, parseTime),
  write(bytes, at, _end, out) {
    out.u8(SPACE).latin1(formatTime(bytes.readUInt32BE(at) * 1000));
    return true;
  },
};
