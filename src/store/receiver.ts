import { setImmediate } from "node:timers/promises";
import type { Name } from "../dns/name.ts";
import type { WireRecord } from "../dns/record.ts";
import { type Receiver, Rejection, type Sink } from "../dns/sink.ts";
import { distinct } from "./edit.ts";
import { editOwners } from "./edit-owners.ts";
import type { StagingPool } from "./limits.ts";
import { writeStoredLine } from "./lines.ts";
import { packChange } from "./pack-change.ts";
import { Packer } from "./packer.ts";
import { partSizes } from "./part.ts";
import { rangesOf } from "./ranges.ts";
import { type Run, Staging } from "./staging.ts";
import { DamageError, type Draft, type Snapshot } from "./version.ts";

const RUNS_PER_TURN = 4096;

async function packFull(runs: Iterable<Run>, packer: Packer, origin: Name, base?: Snapshot): Promise<void> {
  const boundaries = base ? rangesOf(base).map((range) => range.from) : [];
  let next = 1;
  let done = 0;
  for (const run of runs) {
    while (next < boundaries.length && boundaries[next] <= run.hash) packer.boundary(boundaries[next++]);
    packer.advance(run.hash);
    for (const record of distinct(run.records)) writeStoredLine(record, origin, packer.out);
    if (packer.isBacklogged) await packer.drain();
    if (++done % RUNS_PER_TURN === 0) await setImmediate();
  }
}

/**
 * Turns transfers into drafts of the next version. `base` is the version that is held, if any:
 * a change applies to it, and a full transfer keeps those of its parts that are still right.
 */
export function draftReceiver(origin: Name, base: Snapshot | undefined, pool: StagingPool): Receiver<Draft> {
  // A change that meets a damaged part is followed by a full transfer, which must then trust no old part.
  let trusted = base;

  const packerFor = (staging: Staging, heldBytes: number): Packer =>
    new Packer(origin, trusted, partSizes(heldBytes + staging.wireBytes, staging.hasSignatures), pool.limits);

  const sink = (maxEntries: number, draft: (staging: Staging, soa: WireRecord) => Promise<Draft>): Sink<Draft> => {
    const staging = new Staging(pool, maxEntries);
    return {
      take: (edit, record) => staging.take(edit, record),
      discard: () => staging.discard(),
      async finish(soa) {
        try {
          return await draft(staging, soa);
        } catch (error) {
          if (!(error instanceof DamageError)) throw error;
          trusted = undefined;
          throw new Rejection("ChangeMismatch", `the stored version is damaged: ${error.message}`);
        } finally {
          staging.discard();
        }
      },
    };
  };

  const { maxRecords } = pool.limits;
  return {
    full: () =>
      sink(maxRecords, async (staging, soa) => {
        const packer = packerFor(staging, 0);
        await packFull(staging.runs(), packer, origin, trusted);
        return await packer.finish(soa);
      }),
    change() {
      if (!base) throw new Error("a change needs a version to apply to");
      return sink(2 * maxRecords, async (staging, soa) => {
        const few = staging.few();
        const edited = few && (await editOwners(base, few, soa, pool.limits));
        if (edited) return edited;
        const packer = packerFor(staging, base.counts.bytes);
        const change = await packChange(staging.runs(), packer, base);
        return { ...(await packer.finish(soa)), change };
      });
    },
  };
}
