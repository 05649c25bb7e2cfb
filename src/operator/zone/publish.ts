import type { Logger } from "pino";
import type { Clock } from "../../async/clock.ts";
import type { Provenance } from "../../dns/provenance.ts";
import { serialOf } from "../../dns/soa.ts";
import { freshBlobs } from "../../store/backend.ts";
import { summarize } from "../../store/diff.ts";
import { headText } from "../../store/head.ts";
import { extendJournal, JOURNAL_LIMITS, reusedAfter } from "../../store/journal.ts";
import { DamageError, type Draft, type Snapshot } from "../../store/version.ts";
import type { Metrics } from "../metrics.ts";
import type { WriteBudget } from "../storage/write-budget.ts";
import type { AdmittedZone } from "./admit.ts";
import { desiredHeadState, hasSecondaries } from "./head-state.ts";

export interface PublishDeps extends Clock {
  budget: WriteBudget;
  metrics: Pick<Metrics, "stored">;
  log: Logger;
}

/** Stores a draft as the zone's version, and counts the records that came and went, the SOA aside. */
export async function publish(
  { entry, spec, stored }: AdmittedZone,
  base: Snapshot | undefined,
  { draft, provenance }: { draft: Draft; provenance: Provenance | undefined },
  keepCurrent: () => Promise<void>,
  { budget, metrics, log, now, offset }: PublishDeps,
  signal: AbortSignal,
): Promise<{ added: number; removed: number; storedAt: number }> {
  if (base && headText(base) === headText(draft)) return { added: 0, removed: 0, storedAt: now() };
  const { origin, soa, inline, parts, counts } = draft;
  const mark = (step: string): void =>
    log.debug({ zone: entry.name, serial: serialOf(soa), at: performance.timeOrigin + performance.now() }, step);
  mark("received a version");
  const compare = async (keepBytes: number) =>
    base &&
    summarize(base, draft, keepBytes).catch((error: unknown) =>
      error instanceof DamageError ? undefined : Promise.reject(error),
    );

  // Only a journal makes the write wait for the comparison.
  const old = hasSecondaries(spec) ? stored.head : undefined;
  const reused = old && reusedAfter(old.state.reused, old.version, draft, now() + offset());
  let change = old && !reused ? await compare(JOURNAL_LIMITS.bytes) : undefined;
  const extended =
    base && change?.lines && (await extendJournal(stored.head?.state.journal ?? [], base, draft, change.lines));
  const state = desiredHeadState(
    { owner: entry, storedAt: stored.nextTime(now() + offset()), journal: extended?.journal, reused, provenance },
    spec,
  );
  const isFirst = !stored.head;
  const version = { origin, soa: soa.copy(), inline, parts, counts };
  const blobs = [...freshBlobs(draft), ...(extended?.blobs ?? [])];
  const bytes = await stored.writeVersion(
    { version, state, signatures: draft.signatures },
    blobs,
    signal,
    keepCurrent(),
  );
  const storedAt = now();
  mark("wrote the ConfigMaps");
  metrics.stored(entry.name, bytes);
  if (!isFirst) budget.charge(entry.uid, bytes);

  change ??= await compare(0).catch(() => undefined);
  const { added, removed } = change ?? { added: counts.records - 1, removed: base ? base.counts.records - 1 : 0 };
  return { added, removed, storedAt };
}
