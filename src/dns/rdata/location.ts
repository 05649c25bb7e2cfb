import { unexpected, type Words } from "../words.ts";
import type { Field } from "./field.ts";
import { MAX_U32 } from "./numbers.ts";

const EQUATOR = 2 ** 31;
const MILLISECONDS_A_DEGREE = 3_600_000;
/** Altitude counts from 100 km below the reference spheroid. */
const BASE_CENTIMETRES = 10_000_000;
/** Size, horizontal precision and vertical precision, where the text leaves them out. */
const DEFAULT_CENTIMETRES = [100, 1_000_000, 1000];

function readAngle(words: Words, maxDegrees: number, positive: string, negative: string): number {
  const wanted = `up to ${maxDegrees} degrees, then minutes, seconds and ${positive} or ${negative}`;
  const parts: string[] = [];
  do parts.push(words.next(wanted).toUpperCase());
  while (parts.length < 4 && /^\d/.test(parts[parts.length - 1]));
  const text = parts.join(" ");
  const [, degrees, minutes = 0, seconds = 0, side] =
    /^(\d+) (?:([0-5]?\d) (?:([0-5]?\d(?:\.\d{0,3})?) )?)?([A-Z])$/.exec(text) ?? [];
  const angle = Number(degrees) * MILLISECONDS_A_DEGREE + Number(minutes) * 60_000 + Math.round(Number(seconds) * 1000);
  if ((side !== positive && side !== negative) || angle > maxDegrees * MILLISECONDS_A_DEGREE) {
    throw unexpected(text, wanted);
  }
  return side === positive ? EQUATOR + angle : EQUATOR - angle;
}

function readCentimetres(words: Words, min: number, max: number): number {
  const word = words.next("metres");
  const value = Math.round(Number(/^([-+]?(?:\d+(?:\.\d{0,2})?|\.\d\d?))m?$/i.exec(word)?.[1]) * 100);
  if (!(value >= min && value <= max)) throw unexpected(word, `metres from ${min / 100} to ${max / 100}`);
  return value;
}

/** One digit and a power of ten, four bits each. */
function toPrecision(centimetres: number): number {
  const digits = String(centimetres);
  return (Number(digits[0]) << 4) | (digits.length - 1);
}

/** All of LOC (RFC 1876). Only version 0 has a known layout. */
export const LOCATION: Field = {
  size: (bytes, at, end) => (at < end && bytes[at] !== 0 ? end - at : 16),
  read(words, out) {
    const latitude = readAngle(words, 90, "N", "S");
    const longitude = readAngle(words, 180, "E", "W");
    const altitude = readCentimetres(words, -BASE_CENTIMETRES, MAX_U32 - BASE_CENTIMETRES) + BASE_CENTIMETRES;
    out.u8(0);
    for (const usual of DEFAULT_CENTIMETRES) out.u8(toPrecision(words.more() ? readCentimetres(words, 0, 9e9) : usual));
    out.u32(latitude).u32(longitude).u32(altitude);
  },
};
