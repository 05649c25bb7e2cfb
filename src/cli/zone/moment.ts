import { type Flag, integer } from "../flags.ts";

/** Names a version: the newest with a serial, or the one that was current at a time. */
export type Moment = { serial: number } | { time: number };

const UNIT_MS: Record<string, number> = { s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };
const TIME = /^(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d)(:\d\d)?(\.\d+)?(Z|[+-]\d\d:\d\d)?$/i;

export function parseMoment(text: string, now = Date.now()): Moment {
  if (/^\d+$/.test(text)) return { serial: integer(0, 2 ** 32 - 1)(text) };
  if (/^(\d{1,6}[smhd]){1,4}$/.test(text)) {
    const spans = [...text.matchAll(/(\d+)(.)/g)].map(([, count, unit]) => Number(count) * UNIT_MS[unit]);
    return { time: spans.reduce((time, span) => time - span, now) };
  }
  const [, date, minute, second = ":00", fraction, offset = ""] = TIME.exec(text) ?? [];
  const time = Date.parse(`${date}T${minute}${second}${fraction ?? ""}${offset.toUpperCase()}`);
  // `Date` takes February 30 for a day in March.
  if (!date || Number.isNaN(time) || !new Date(date).toISOString().startsWith(date)) {
    throw new RangeError(
      `${JSON.stringify(text)} is not a whole number for a serial, a time such as 2026-03-01T14:30:00Z, or an age such as 15m`,
    );
  }
  // `history` shows whole seconds, and a time from there must find the version on its line.
  return { time: fraction ? time : time + 999 };
}

export function momentFlag(help: string): Flag<Moment | undefined> {
  // An empty value comes from an unset variable, and must not stand for the default version.
  return { value: "WHEN", help, read: (given) => given.map((text) => parseMoment(text)).at(-1) };
}

export const MOMENT_HELP = "WHEN is a serial, a time such as 2026-03-01T14:30:00Z, or an age such as 15m.";
