import type { Logger } from "pino";
import { type Clock, dateOf } from "../../async/clock.ts";
import { formatLine } from "../../dns/line.ts";
import type { Provenance } from "../../dns/provenance.ts";
import { isNewer } from "../../dns/serial.ts";
import { serialOf } from "../../dns/soa.ts";
import { isRefusal } from "../../kube/errors.ts";
import { smallDifference, summarize } from "../../store/diff.ts";
import { fold } from "../../store/fold.ts";
import { arrivalOf } from "../../store/kept.ts";
import { bytesOf } from "../../store/log/entry.ts";
import { reusedAfter } from "../../store/log/increments.ts";
import { MAX_CHANGE_BYTES } from "../../store/log/tail.ts";
import { DamageError, type Difference, type Draft, type Snapshot } from "../../store/version.ts";
import type { Metrics } from "../metrics.ts";
import { WRITE_BUDGET, type WriteBudget } from "../storage/write-budget.ts";
import type { AdmittedZone } from "./admit.ts";
import { desiredHeadState, hasSecondaries } from "./head-state.ts";
import type { HistoryKeeper } from "./history.ts";
import type { Observations } from "./observations.ts";
import type { Upkeep } from "./upkeep.ts";

export interface PublishDeps extends Clock {
  budget: WriteBudget;
  metrics: Pick<Metrics, "stored">;
  log: Logger;
}

export interface Received {
  draft: Draft;
  provenance: Provenance | undefined;
  /** The primary that sent it, and the kind of transfer. */
  source: string;
  kind: string;
}

export interface PublishInputs {
  zone: AdmittedZone;
  /** The stored version, unless there is none or it is damaged. */
  base: Snapshot | undefined;
  observations: Observations;
  keeper: HistoryKeeper;
  upkeep: Pick<Upkeep, "canWait" | "logged">;
}

const unlessDamaged = (error: unknown): undefined => {
  if (!(error instanceof DamageError)) throw error;
  return undefined;
};

/** Stores a draft as the zone's version, and counts the records that came and went, the SOA aside. */
export async function publish(
  inputs: PublishInputs,
  received: Received,
  deps: PublishDeps,
  signal: AbortSignal,
): Promise<{ added: number; removed: number; storedAt: number }> {
  const { zone, base } = inputs;
  const { entry, stored } = zone;
  const { draft } = received;
  const receivedAt = performance.now();
  const difference = base && (await smallDifference(base, draft, MAX_CHANGE_BYTES).catch(unlessDamaged));
  const counted = difference && { added: difference.added.length, removed: difference.removed.length };
  if (base && counted?.added === 0 && counted.removed === 0 && formatLine(base.soa) === formatLine(draft.soa))
    return { ...counted, storedAt: deps.now() };

  let isFree = !stored.head;
  let unstored = 0;
  try {
    // Serials only go up along the log, so that one serial names one version in it.
    const isChange = base && difference && isNewer(serialOf(draft.soa), serialOf(base.soa));
    const fits = isChange && stored.canLog(bytesOf(difference)) && inputs.upkeep.canWait;
    const isLogged = fits && (await writeChange(inputs, received, difference, deps, signal));
    if (!isLogged) await writeCheckpoint(inputs, received, deps, signal);
  } catch (error) {
    isFree = false;
    unstored = Math.min(difference ? bytesOf(difference) : draft.counts.bytes, WRITE_BUDGET.maxUnstoredBytes);
    throw error;
  } finally {
    const bytes = stored.writer.takeBytes();
    deps.metrics.stored(entry.name, bytes);
    if (!isFree) deps.budget.charge(entry.uid, Math.max(bytes, unstored));
  }
  const storedAt = deps.now();
  const mark = (step: string, at: number): void =>
    deps.log.debug({ zone: entry.name, serial: serialOf(draft.soa), at: performance.timeOrigin + at }, step);
  mark("received a version", receivedAt);
  mark("wrote the ConfigMaps", performance.now());
  const summary = counted ?? (base && (await summarize(base, draft).catch(() => undefined)));
  return { added: draft.counts.records - 1, removed: base ? base.counts.records - 1 : 0, ...summary, storedAt };
}

function reusedOf({ spec, stored: { head } }: AdmittedZone, draft: Draft, date: number) {
  return head && hasSecondaries(spec) ? reusedAfter(head.state.reused, head.version, draft, date) : undefined;
}

/** False if the log cannot take it. A quota or a policy that refuses the tail may still allow the head. */
async function writeChange(
  { zone, observations, upkeep }: PublishInputs,
  { draft, provenance, source, kind }: Received,
  difference: Difference,
  deps: PublishDeps,
  signal: AbortSignal,
): Promise<boolean> {
  const { stored } = zone;
  const { head } = stored;
  if (!head) return false;
  const reused = reusedOf(zone, draft, dateOf(deps));
  const entry = {
    ...{ storedAt: stored.nextTime(dateOf(deps)), appliesTo: head.state.storedAt },
    ...{ serial: serialOf(draft.soa), soa: formatLine(draft.soa), records: draft.counts.records },
    ...{ source, kind, added: difference.added.length, removed: difference.removed.length },
    isReused: reused && true,
    difference,
  };
  try {
    await stored.writeChange(entry, { provenance, reused }, arrivalOf(head, observations.lastTransfer), signal);
  } catch (error) {
    if (isRefusal(error)) return false;
    throw error;
  }
  upkeep.logged();
  return true;
}

async function writeCheckpoint(
  { zone, observations, keeper }: PublishInputs,
  { draft, provenance }: Received,
  deps: PublishDeps,
  signal: AbortSignal,
): Promise<void> {
  const { entry, spec, stored } = zone;
  const date = dateOf(deps);
  const state = { owner: entry, storedAt: stored.nextTime(date), reused: reusedOf(zone, draft, date), provenance };
  const keepCurrent = (): Promise<void> => keeper.keepCurrent(zone, observations, signal);
  await stored.writeCheckpoint(await fold(draft), desiredHeadState(state, spec), keepCurrent, signal);
}
