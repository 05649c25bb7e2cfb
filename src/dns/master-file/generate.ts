import { MAX_U32 } from "../rdata/numbers.ts";
import { unexpected } from "../words.ts";

/** The values that a `$GENERATE` counts through. */
export interface Range {
  first: number;
  step: number;
  count: number;
}

const MAX_WIDTH = 255;
const RADIX: Readonly<Record<string, number>> = { d: 10, o: 8, x: 16, n: 16 };

export function parseRange(word: string): Range {
  const match = /^(\d+)-(\d+)(?:\/(\d+))?$/.exec(word);
  const [first, last, step] = [match?.[1], match?.[2], match?.[3] ?? 1].map(Number);
  if (!(first <= last && last <= MAX_U32 && step > 0 && step <= MAX_U32)) {
    throw unexpected(word, "a range like 1-254 or 0-100/2");
  }
  return { first, step, count: Math.floor((last - first) / step) + 1 };
}

/** Applies `{offset,width,base}`. The bases n and N give reversed nibbles, whose dots count towards the width. */
function formatValue(counter: number, modifiers: string): string {
  const match = /^\{([-+]?\d{1,10})(?:,(\d+)(?:,([doxXnN]))?)?\}$/.exec(modifiers);
  const [, offset, widthText = "0", base = "d"] = match ?? [];
  const value = counter + Number(offset);
  const width = Number(widthText);
  if (!(value >= 0) || width > MAX_WIDTH) {
    throw unexpected(modifiers, `{offset,width,base} with no value below 0 and a width of up to ${MAX_WIDTH}`);
  }
  const digits = value.toString(RADIX[base.toLowerCase()]);
  const text =
    base.toLowerCase() === "n" ? [...digits].reverse().join(".").padEnd(width, ".0") : digits.padStart(width, "0");
  return base === "X" || base === "N" ? text.toUpperCase() : text;
}

/** Puts the counter in place of each `$` of a template, as BIND does. `$$` and `\$` are a dollar sign. */
export function substitute(template: string, counter: number): string {
  return template.replace(/\\.|\$\$|\$(\{[^}]*\}?)?/g, (found: string, modifiers: string | undefined) => {
    if (found === "$$") return "\\$";
    if (found.startsWith("\\")) return found;
    return modifiers === undefined ? String(counter) : formatValue(counter, modifiers);
  });
}
