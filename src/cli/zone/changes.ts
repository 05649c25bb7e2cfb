// What the changes in a zone's history did to some names.
import { hashName, type Name } from "../../dns/name.ts";
import { formatName } from "../../dns/name-text.ts";
import type { ZoneHistory } from "../../store/history.ts";
import type { VersionFacts } from "../../store/kept.ts";
import { orderKey, unmarked } from "../../store/lines.ts";
import { condense } from "../../store/overlay.ts";
import { linesAt } from "../../store/read.ts";
import type { Difference, Snapshot } from "../../store/version.ts";

export const keyOfName = (name: Name): string => orderKey(formatName(name));

/** The lines of these owners, from just the parts that can hold them. */
export async function linesOf(version: Snapshot, names: readonly Name[]): Promise<string[]> {
  const keys = new Set(names.map(keyOfName));
  const lines = await linesAt(version, [...new Set(names.map((name) => hashName(name)))]);
  return lines.flat().filter((line) => keys.has(orderKey(line)));
}

export interface NamedChange extends Difference {
  before: VersionFacts;
  after: VersionFacts;
}

/** The changes that touched any of the names, newest first, with just their records. */
export async function* changesTo(history: ZoneHistory, names: readonly Name[]): AsyncGenerator<NamedChange> {
  const { versions, open } = history;
  const keys = new Set(names.map(keyOfName));
  const own = (lines: readonly string[]): string[] => lines.filter((line) => keys.has(orderKey(line))).map(unmarked);
  for (const [index, before] of versions.slice(1).entries()) {
    const after = versions[index];
    const change =
      history.changeOf(after) ??
      condense([
        { removed: await linesOf(await open(before), names), added: [] },
        { removed: [], added: await linesOf(await open(after), names) },
      ]);
    const [removed, added] = [own(change.removed), own(change.added)];
    if (removed.length + added.length > 0) yield { before, after, removed, added };
  }
}
