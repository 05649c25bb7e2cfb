import { ByteWriter } from "../dns/byte-writer.ts";
import { parseLine } from "../dns/line.ts";
import type { WireRecord } from "../dns/record.ts";
import { applyEdits } from "./edit.ts";
import { tooManyBytes, tooManyRecords, type ZoneLimits } from "./limits.ts";
import { unmarked, writeStoredLine } from "./lines.ts";
import { withDifference } from "./overlay.ts";
import { linesAt } from "./read.ts";
import type { Run } from "./staging.ts";
import { Tally } from "./tally.ts";
import type { Draft, Snapshot } from "./version.ts";

/** Applies a few edits as an overlay, and rewrites no text. Undefined if they turn out to move much. */
export async function editOwners(
  base: Snapshot,
  runs: readonly Run[],
  soa: WireRecord,
  limits: ZoneLimits,
): Promise<Draft | undefined> {
  const { origin, fetch } = base;
  const held = await linesAt(
    base,
    runs.map(({ hash }) => hash),
  );
  const tally = new Tally();
  const out = new ByteWriter();
  for (const [index, run] of runs.entries()) {
    const records = held[index].map((line) => parseLine(unmarked(line)));
    out.clear();
    for (const record of applyEdits(records, run, origin)) writeStoredLine(record, origin, out);
    tally.replace(held[index], out.view());
  }
  const change = tally.changeOf(base);
  if (!change) return undefined;
  const version = withDifference(base, soa, change.difference);
  if (version.counts.records > limits.maxRecords) throw tooManyRecords(limits);
  if (version.counts.bytes > limits.maxBytes) throw tooManyBytes(limits);
  return { ...version, fetch, fresh: new Map(), change };
}
