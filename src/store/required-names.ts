import { CLASS } from "../dns/codes.ts";
import { hashName, type Name, namesEqual } from "../dns/name.ts";
import { nameKey } from "../dns/name-text.ts";
import { Rejection } from "../dns/sink.ts";
import { recordsOfText } from "./line-reader.ts";
import { joinLines } from "./lines.ts";
import { editAt } from "./overlay.ts";
import { rangeAt, rangesOf } from "./ranges.ts";
import { linesAt } from "./read.ts";
import type { Difference, Snapshot } from "./version.ts";

const NAMED = 5;
/** It shares its reason with the guard against shrinking, so this is what tells the two apart. */
export const REQUIRED_NAME_MISSING = "a required name is missing";

function hasOwner(lines: readonly string[], name: Name): boolean {
  for (const { owner, class: recordClass } of recordsOfText(joinLines(lines))) {
    if (recordClass === CLASS.IN && namesEqual(owner, name)) return true;
  }
  return false;
}

/** The guard of the names that must have a record. It reads no lines twice for a name, so most changes cost no read. */
export class RequiredNames {
  /** What each name's lines were made of, when it was last found. */
  #foundIn = new Map<string, { text: string; edit: Difference | undefined }>();

  async check(version: Snapshot, names: readonly Name[]): Promise<void> {
    if (names.length === 0) return;
    const ranges = rangesOf(version);
    const foundIn = new Map<string, { text: string; edit: Difference | undefined }>();
    const missing: string[] = [];
    for (const name of names.filter((it) => !namesEqual(it, version.origin))) {
      const [key, hash] = [nameKey(name), hashName(name)];
      const text =
        version.inline ||
        rangeAt(ranges, hash)
          .parts.map((part) => part.name)
          .join();
      const [edit, known] = [editAt(version.overlay, hash), this.#foundIn.get(key)];
      const isThere =
        (known?.text === text && known.edit === edit) || hasOwner((await linesAt(version, [hash]))[0], name);
      if (isThere) foundIn.set(key, { text, edit });
      else missing.push(key);
    }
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
