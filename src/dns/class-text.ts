import { CLASS } from "./codes.ts";
import { parseNumber } from "./rdata/numbers.ts";

const CODES: ReadonlyMap<string, number> = new Map(Object.entries({ ...CLASS, CH: 3, HS: 4 }));
const NAMES: ReadonlyMap<number, string> = new Map([...CODES].map(([name, code]) => [code, name]));

export function className(code: number): string {
  return code === CLASS.IN ? "IN" : (NAMES.get(code) ?? `CLASS${code}`);
}

/** The class that a mnemonic or `CLASSnnn` stands for, in any case; nothing for any other word. */
export function classOf(word: string): number | undefined {
  if (word === "IN") return CLASS.IN;
  const upper = word.toUpperCase();
  return upper.startsWith("CLASS") ? parseNumber(upper.slice(5), 0xffff) : CODES.get(upper);
}
