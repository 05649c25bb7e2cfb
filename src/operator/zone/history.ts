import { type Clock, dateOf } from "../../async/clock.ts";
import { ApiError, hasStatus } from "../../kube/errors.ts";
import { freshBlobs } from "../../store/backend.ts";
import { summarize } from "../../store/diff.ts";
import { headText } from "../../store/head.ts";
import { type Arrival, describeHead, describeVersion, type KeptVersion } from "../../store/kept.ts";
import type { Blob } from "../../store/part.ts";
import { DamageError, type Draft, type Snapshot, type Version } from "../../store/version.ts";
import type { Metrics } from "../metrics.ts";
import type { WriteBudget } from "../storage/write-budget.ts";
import type { AdmittedZone } from "./admit.ts";
import type { Observations } from "./observations.ts";
import type { Reporter } from "./reporter.ts";

export interface HistoryDeps extends Clock {
  budget: WriteBudget;
  metrics: Pick<Metrics, "stored">;
  reporter: Pick<Reporter, "notKept">;
}

/** What one zone's earlier versions may take, in text that no newer version has. The version before the last is exempt. */
export const HISTORY_BYTES = 32 * 1024 * 1024;
/** By then a version has reached the loaders, and the work on history is in nobody's way. */
export const SETTLE_MS = 100;
const RETRY_MS = 60_000;
const NEVER = Number.POSITIVE_INFINITY;

/** Two transfers of the same records give parts whose names differ only in the tag of the write. */
function contentOf(version: Version): string {
  return headText(version).replace(/^(\$INCLUDE \S+)-\w+/gm, "$1");
}

/**
 * Decides which versions of one Zone are kept, and when they are written. A zone that has changed before gets a copy of
 * each version soon after it is served, so that the next change has nothing to wait for.
 */
export class HistoryKeeper {
  #lastSeen: Version | undefined;
  /** The end of the wait for work that is left to do. */
  #waitsUntil: number | undefined;

  constructor(private readonly deps: HistoryDeps) {}

  /** Must end before the head is replaced. A refusal by policy or quota does not hold up the zone. */
  async keepCurrent(zone: AdmittedZone, observations: Observations, signal: AbortSignal): Promise<void> {
    if (!this.#lacksCopy(zone, zone.stored.kept.list())) return;
    await this.#copy(zone, observations, signal).catch((error: unknown) => {
      if (!(error instanceof ApiError && hasStatus(error, 403, 413, 422))) throw error;
      this.deps.reporter.notKept(zone.entry, error);
    });
  }

  /** Stores a version that a guard refused, for people to look at. */
  async hold(
    zone: AdmittedZone,
    base: Snapshot | undefined,
    { draft, why, source }: { draft: Draft; why: string; source: string | undefined },
    signal: AbortSignal,
  ): Promise<void> {
    const { entry, stored } = zone;
    try {
      const [last] = stored.kept.list();
      const isHeld = last?.held === why && last.storedAt > (stored.head?.state.storedAt ?? 0);
      const known = isHeld ? await stored.kept.open(last, signal).catch(() => undefined) : undefined;
      if (known && contentOf(known) === contentOf(draft)) return;
      const { added, removed } = base
        ? await summarize(base, draft, 0)
        : { added: draft.counts.records - 1, removed: 0 };
      const arrival: Arrival = { source, added, removed };
      const kept = describeVersion(draft, stored.nextTime(dateOf(this.deps)), arrival, why);
      await this.#add(zone, kept, draft, freshBlobs(draft), signal);
    } catch (error) {
      if (!(error instanceof ApiError || error instanceof DamageError)) throw error;
      this.deps.reporter.notKept(entry, error);
    }
  }

  /** Copies the current version, and deletes those that are no longer wanted. Gives the time at which there is more to do. */
  async tend(zone: AdmittedZone, observations: Observations, signal: AbortSignal): Promise<number> {
    const { entry, stored } = zone;
    const now = this.deps.now();
    const version = stored.head?.version;
    // A later version does not extend the wait, or a zone that never rests would keep every version.
    if (version !== this.#lastSeen) this.#waitsUntil = Math.min(this.#waitsUntil ?? NEVER, now + SETTLE_MS);
    this.#lastSeen = version;
    const all = stored.kept.list();
    if (all.length > 0 && this.#waitsUntil !== undefined && now < this.#waitsUntil) return this.#waitsUntil;
    this.#waitsUntil = undefined;
    if (all.length === 0) return NEVER;
    try {
      const unwanted = await this.#unwanted(zone, all, observations, signal);
      await stored.kept.remove(unwanted, signal);
      const hasChanged = all.some((kept) => !kept.held && !unwanted.includes(kept));
      if (hasChanged && this.#lacksCopy(zone, all)) await this.#copy(zone, observations, signal);
      return NEVER;
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      this.deps.reporter.notKept(entry, error);
      this.#waitsUntil = now + RETRY_MS;
      return this.#waitsUntil;
    }
  }

  async #unwanted(
    { spec, stored }: AdmittedZone,
    all: readonly KeptVersion[],
    { lastRefresh }: Observations,
    signal: AbortSignal,
  ): Promise<KeptVersion[]> {
    const storedAt = stored.head?.state.storedAt ?? 0;
    const wanted = new Set<KeptVersion | undefined>();
    if (!lastRefresh?.ok) wanted.add(all.find((kept) => kept.held && kept.storedAt > storedAt));
    const served = all.filter(({ held }) => !held);
    if (spec.historyLimit > 0) wanted.add(served.find((kept) => kept.storedAt === storedAt));

    const counted = new Set(stored.head?.version.parts.map(({ name }) => name));
    let room = HISTORY_BYTES;
    const earlier = served.filter((kept) => kept.storedAt !== storedAt).slice(0, spec.historyLimit);
    for (const kept of earlier) {
      room -= kept.headBytes;
      for (const [name, bytes] of await stored.kept.partsOf(kept, signal)) {
        if (!counted.has(name)) room -= bytes;
        counted.add(name);
      }
      if (room >= 0 || kept === earlier[0]) wanted.add(kept);
    }
    return all.filter((kept) => !wanted.has(kept));
  }

  #lacksCopy({ spec, stored }: AdmittedZone, all: readonly KeptVersion[]): boolean {
    const { head, damage } = stored;
    if (!head || damage || spec.historyLimit === 0) return false;
    return !all.some(({ held, storedAt }) => !held && storedAt === head.state.storedAt);
  }

  async #copy(zone: AdmittedZone, { lastTransfer }: Observations, signal: AbortSignal): Promise<void> {
    const { head } = zone.stored;
    if (head) await this.#add(zone, describeHead(head, lastTransfer), head.version, [], signal);
  }

  async #add(
    { entry, stored }: AdmittedZone,
    kept: KeptVersion,
    version: Version,
    blobs: readonly Blob[],
    signal: AbortSignal,
  ): Promise<void> {
    const bytes = await stored.kept.add(kept, version, blobs, signal);
    this.deps.metrics.stored(entry.name, bytes);
    this.deps.budget.chargeBytes(entry.uid, bytes);
  }
}
