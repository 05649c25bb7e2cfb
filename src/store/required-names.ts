import { CLASS } from "../dns/codes.ts";
import { hashName, type Name, namesEqual } from "../dns/name.ts";
import { formatName, nameKey } from "../dns/name-text.ts";
import { Rejection } from "../dns/sink.ts";
import { HashedLines } from "./hashed-lines.ts";
import { recordsOfText } from "./line-reader.ts";
import { joinLines, orderKey, splitLines } from "./lines.ts";
import { rangesOf } from "./ranges.ts";
import { partitionPoint } from "./search.ts";
import type { Snapshot } from "./version.ts";

const NAMED = 5;
/** It shares its reason with the guard against shrinking, so this is what tells the two apart. */
export const REQUIRED_NAME_MISSING = "a required name is missing";

function hasOwner(lines: readonly string[], name: Name): boolean {
  for (const { owner, class: recordClass } of recordsOfText(joinLines(lines))) {
    if (recordClass === CLASS.IN && namesEqual(owner, name)) return true;
  }
  return false;
}

/** The guard of the names that must have a record. It reads no part twice for a name, so most changes cost no read. */
export class RequiredNames {
  /** The parts in which each name was last found. */
  #foundIn = new Map<string, string>();

  async check(version: Snapshot, names: readonly Name[]): Promise<void> {
    if (names.length === 0) return;
    const [ranges, inline] = [rangesOf(version), splitLines(version.inline)];
    const foundIn = new Map<string, string>();
    const isThere = async (name: Name): Promise<boolean> => {
      if (namesEqual(name, version.origin)) return true;
      if (version.parts.length === 0) {
        const key = orderKey(`${formatName(name)} `);
        const startOf = (from: string): number => partitionPoint(inline.length, (at) => orderKey(inline[at]) < from);
        return hasOwner(inline.slice(startOf(key), startOf(`${key}\0`)), name);
      }
      const hash = hashName(name);
      const range = ranges[partitionPoint(ranges.length, (at) => ranges[at].to <= hash)];
      const parts = range.parts.map((part) => part.name).join();
      if (this.#foundIn.get(nameKey(name)) !== parts) {
        const lines = await HashedLines.read(version, range);
        const start = lines.seek(hash);
        if (!hasOwner(lines.between(start, lines.seek(hash + 1, start)), name)) return false;
      }
      foundIn.set(nameKey(name), parts);
      return true;
    };
    const missing: string[] = [];
    for (const name of names) if (!(await isThere(name))) missing.push(nameKey(name));
    this.#foundIn = foundIn;
    if (missing.length === 0) return;
    const more = missing.length > NAMED ? ` and ${missing.length - NAMED} more` : "";
    const lack = `it has no record for ${missing.slice(0, NAMED).join(", ")}${more}`;
    throw new Rejection(
      "ShrinkGuard",
      `${REQUIRED_NAME_MISSING}: ${lack}; add it on the primary, or take it out of spec.requiredNames`,
    );
  }
}
