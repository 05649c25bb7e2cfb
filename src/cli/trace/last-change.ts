import { timeText } from "../../api/time.ts";
import { TYPE } from "../../dns/codes.ts";
import { parseLine } from "../../dns/line.ts";
import type { Name } from "../../dns/name.ts";
import { parseName } from "../../dns/name-text.ts";
import type { ZoneHistory } from "../../store/history.ts";
import { orderKey } from "../../store/lines.ts";
import { changesTo } from "../zone/changes.ts";
import { relevantNames, type StoredStep } from "./stored-answer.ts";

/** A change to a zone, with just the records that bear on one name. */
export interface Change {
  from: number;
  to: number;
  time: string;
  source?: string;
  kind?: string;
  removed: string[];
  added: string[];
}

/** The last change to the name or to what applies to it. For a name that is gone, also to what may have stood for it. */
export async function lastChange(history: ZoneHistory, origin: Name, step: StoredStep): Promise<Change | undefined> {
  const [name, owner] = [parseName(step.name), parseName(step.owner)];
  const below = step.encloser ? parseName(step.encloser).length : Number.POSITIVE_INFINITY;
  const lost = relevantNames(name, origin).filter(({ length }) => length > below);
  const bears = (line: string): boolean =>
    [step.name, step.owner].map(orderKey).includes(orderKey(line)) ||
    orderKey(line).endsWith("\0*\0") ||
    [TYPE.NS, TYPE.DNAME].some((type) => type === parseLine(line).type);
  for await (const change of changesTo(history, [name, owner, ...lost])) {
    const [removed, added] = [change.removed.filter(bears), change.added.filter(bears)];
    if (removed.length + added.length === 0) continue;
    const { serial, storedAt, source, kind } = change.after;
    return { from: change.before.serial, to: serial, time: timeText(storedAt), source, kind, removed, added };
  }
  return undefined;
}
