import { match } from "../../answer/match.ts";
import { loadZone } from "../../answer/zone-data.ts";
import { TYPE } from "../../dns/codes.ts";
import { formatLine } from "../../dns/line.ts";
import { MAX_NAME_BYTES, type Name, parentOf, wildcardAt } from "../../dns/name.ts";
import { nameKey } from "../../dns/name-text.ts";
import { isForeignLine, joinLines, orderKey, splitLines } from "../../store/lines.ts";
import type { Snapshot } from "../../store/version.ts";
import { keyOfName, linesOf } from "../zone/changes.ts";
import { textOfParts } from "../zone/parts.ts";

/** What one zone has for one name. */
export interface StoredStep {
  name: string;
  /** `nodata` is a name that exists, with no record of the type. */
  kind: "answer" | "cname" | "dname" | "delegation" | "nodata" | "absent";
  /** The name whose records apply: the name itself, a wildcard, or a cut or DNAME above it. */
  owner: string;
  /** For `nodata`, the owner's other records. */
  records: string[];
  /** Where a CNAME or DNAME leads. */
  target?: string;
  /** For a name that does not exist itself, the closest one above it that does. */
  encloser?: string;
}

/** The name, those above it in the zone, and the wildcards that could stand for it. */
export function relevantNames(name: Name, origin: Name): Name[] {
  const names = [name];
  for (let above = parentOf(name); above.length >= origin.length; above = parentOf(above)) {
    names.push(above, wildcardAt(above));
  }
  return names;
}

/** For each name that has any, one line from below it. Owners are spread by hash, so this reads every part. */
async function linesBelow(
  version: Snapshot,
  names: readonly Name[],
  onPart: (done: number) => void,
): Promise<string[]> {
  const open = new Map(names.map((name) => [keyOfName(name), `.${nameKey(name)} `]));
  const lines: string[] = [];
  let done = 0;
  for await (const { text } of textOfParts(version)) {
    onPart(done++);
    const lowered = text.toLowerCase();
    for (const [key, suffix] of open) {
      if (!lowered.includes(suffix)) continue;
      const below = splitLines(text).find(
        (line) => orderKey(line).startsWith(key) && !isForeignLine(line, version.origin),
      );
      if (below && open.delete(key)) lines.push(below);
    }
    if (open.size === 0) break;
  }
  return lines;
}

/** Matches the name as a loader does, in a zone of only the lines that bear on it. */
export async function storedStep(
  version: Snapshot,
  name: Name,
  type: number,
  onPart: (done: number) => void,
): Promise<StoredStep> {
  const names = relevantNames(name, version.origin);
  const matchIn = async (lines: string[]) =>
    match(await loadZone({ ...version, parts: [], overlay: undefined, inline: joinLines([...new Set(lines)]) }), name);
  const lines = await linesOf(version, names);
  let found = await matchIn(lines);
  if (found.kind === "absent" || found.kind === "wildcard") {
    // A name with no record still exists if one below it has any (RFC 4592 section 2.2.2).
    const { encloser } = found;
    const owners = new Set(lines.map(orderKey));
    const doubtful = names.filter((it) => it.length > encloser.length && !owners.has(keyOfName(it)));
    found = await matchIn([...lines, ...(await linesBelow(version, doubtful, onPart))]);
  }

  const text = nameKey(name);
  const encloser = "encloser" in found ? nameKey(found.encloser) : undefined;
  if (found.kind === "absent") return { name: text, kind: "absent", owner: text, records: [], encloser };
  const { node } = found;
  const owner = nameKey(found.kind === "wildcard" ? wildcardAt(found.encloser) : (node?.owner ?? name));
  const all = node?.records() ?? [];
  const ofType = (wanted: number) => all.filter((record) => record.type === wanted);
  const step = (kind: StoredStep["kind"], records: typeof all, target?: Name): StoredStep => {
    return { name: text, kind, owner, records: records.map(formatLine), target: target && nameKey(target), encloser };
  };
  if (found.kind === "cut" && !(type === TYPE.DS && owner === text)) return step("delegation", ofType(TYPE.NS));
  if (found.kind === "dname") {
    const [dname] = ofType(TYPE.DNAME);
    const target = Buffer.concat([name.subarray(0, name.length - found.node.ownerBytes), dname.rdata]);
    return step("dname", [dname], target.length > MAX_NAME_BYTES ? undefined : target);
  }
  const answer = type === TYPE.ANY ? all : ofType(type);
  if (answer.length > 0) return step("answer", answer);
  const [cname] = ofType(TYPE.CNAME);
  return cname ? step("cname", [cname], cname.rdata) : step("nodata", all);
}
