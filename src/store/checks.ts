import { CLASS, TYPE } from "../dns/codes.ts";
import { parseLine } from "../dns/line.ts";
import { hashName, namesEqual } from "../dns/name.ts";
import { type Receiver, Rejection, type Sink } from "../dns/sink.ts";
import { unmarked } from "./lines.ts";
import { linesAt } from "./read.ts";
import { DamageError, type Draft, type Snapshot } from "./version.ts";

export const RETRANSFER = "force a full transfer with zonesync.dev/retransfer";

/** Runs `check` on each draft before anyone else sees it. The check refuses by throwing a `Rejection`. */
export function checked<Result>(receiver: Receiver<Draft>, check: (draft: Draft) => Promise<Result>): Receiver<Result> {
  const wrap = (sink: Sink<Draft>): Sink<Result> => ({ ...sink, finish: (soa) => sink.finish(soa).then(check) });
  return { full: () => wrap(receiver.full()), change: () => wrap(receiver.change()) };
}

/** It goes by the net loss, so that signing a zone anew, which replaces most records, passes. */
export function checkShrinking(before: number, after: number, maxPercent: number, what: string): void {
  if ((before - after) * 100 <= before * maxPercent) return;
  const loss = `it would shrink from ${before} to ${after} ${what}, more than maxShrinkPercent (${maxPercent})`;
  throw new Rejection("ShrinkGuard", `${loss}; if that is meant, ${RETRANSFER}`);
}

function isNs(line: string, { origin }: Snapshot): boolean {
  const record = line.includes(" IN NS ") ? parseLine(unmarked(line)) : undefined;
  return record?.type === TYPE.NS && record.class === CLASS.IN && namesEqual(record.owner, origin);
}

async function hasApexNs(version: Snapshot): Promise<boolean> {
  const [lines] = await linesAt(version, [hashName(version.origin)]);
  return lines.some((line) => isNs(line, version));
}

/** Holds a version that loses the last NS record of its apex. A small change that removes none costs no read. */
export async function checkApex(before: Snapshot, after: Draft, remedy: string): Promise<void> {
  const removed = after.change?.base === before ? after.change.difference.removed : undefined;
  if (removed?.every((line) => !isNs(line, after)) || (await hasApexNs(after))) return;
  const hadOne = await hasApexNs(before).catch((error: unknown) =>
    error instanceof DamageError ? true : Promise.reject(error),
  );
  if (hadOne)
    throw new Rejection("ShrinkGuard", `it has lost the last NS record of its apex; if that is meant, ${remedy}`);
}
