import { type Clock, dateOf } from "../../async/clock.ts";
import { ApiError, isRefusal } from "../../kube/errors.ts";
import { summarize } from "../../store/diff.ts";
import { fold } from "../../store/fold.ts";
import { headText } from "../../store/head.ts";
import { describeHead, describeVersion, type KeptVersion } from "../../store/kept.ts";
import { type Retained, type Retention, retain } from "../../store/log/retention.ts";
import { DamageError, type Draft, type Snapshot, type Version } from "../../store/version.ts";
import { StoreFullError } from "../storage/errors.ts";
import type { AdmittedZone } from "./admit.ts";
import { hasSecondaries } from "./head-state.ts";
import type { Observations } from "./observations.ts";
import type { Reporter } from "./reporter.ts";

export interface HistoryDeps extends Clock {
  reporter: Pick<Reporter, "notKept">;
}

/** So many changes are kept for secondaries, whatever the Zone asks of its history. */
const SECONDARIES_CHANGES = 100;
/** It is no default in the CRD, which would show as a change in every Zone. */
const HISTORY_SECONDS = 86_400;
const RETRY_MS = 60_000;
const NEVER = Number.POSITIVE_INFINITY;

/** Two transfers of the same records give parts whose names differ only in the tag of the write. */
function contentOf(version: Version): string {
  return headText(version).replace(/^(\$INCLUDE \S+)-\w+/gm, "$1");
}

/** Decides which versions of one Zone are kept. */
export class HistoryKeeper {
  /** How far back history reaches, once that is known. */
  oldest: Retained["oldest"] | undefined;
  #retryAt = 0;

  constructor(private readonly deps: HistoryDeps) {}

  /**
   * Call before a checkpoint ends the log's chain. The current version is then stored whole, so that it and the
   * changes behind it can still be read. A refusal by policy or quota does not hold up the zone.
   */
  async keepCurrent({ entry, spec, stored }: AdmittedZone, seen: Observations, signal: AbortSignal): Promise<void> {
    if (!stored.head || stored.damage || spec.historyLimit === 0) return;
    try {
      await stored.fold(signal);
      await stored.log.seal(stored.checkpointAt, signal);
      const { head } = stored;
      if (
        !stored.unfolded &&
        !stored.kept.list().some(({ held, storedAt }) => !held && storedAt === head.state.storedAt)
      )
        await stored.kept.add(describeHead(head, seen.lastTransfer), head.version, signal);
    } catch (error) {
      if (!isRefusal(error) && !(error instanceof DamageError)) throw error;
      this.deps.reporter.notKept(entry, error as Error);
    }
  }

  /** Stores a version that a guard refused, for people to look at. */
  async hold(
    { entry, stored }: AdmittedZone,
    base: Snapshot | undefined,
    refused: { draft: Draft; why: string; source: string | undefined },
    signal: AbortSignal,
  ): Promise<void> {
    const { why, source } = refused;
    try {
      const draft = await fold(refused.draft);
      const [last] = stored.kept.list();
      const isHeld = last?.held === why && last.storedAt > (stored.head?.state.storedAt ?? 0);
      const known = isHeld ? await stored.kept.open(last, signal).catch(() => undefined) : undefined;
      if (known && contentOf(known) === contentOf(draft)) return;
      const counted = base ? await summarize(base, refused.draft) : { added: draft.counts.records - 1, removed: 0 };
      const kept = describeVersion(draft, stored.nextTime(dateOf(this.deps)), { source, ...counted }, why);
      await stored.writeAside(draft, () => stored.kept.add(kept, draft, signal), signal);
    } catch (error) {
      if (![ApiError, DamageError, StoreFullError].some((kind) => error instanceof kind)) throw error;
      this.deps.reporter.notKept(entry, error as Error);
    }
  }

  /** Drops what is no longer wanted. Gives the time at which there is more to do. */
  async prune(zone: AdmittedZone, { lastRefresh }: Observations, signal: AbortSignal): Promise<number> {
    const { entry, spec, stored } = zone;
    if (this.deps.now() < this.#retryAt) return this.#retryAt;
    const [all, segments] = [stored.kept.list(), stored.log.segments];
    const storedAt = stored.head?.state.storedAt;
    try {
      const retained = await this.#retained(zone, all, signal);
      const held = lastRefresh?.ok ? undefined : all.find((kept) => kept.held && kept.storedAt > (storedAt ?? 0));
      // With no head, or ahead of it, are those that a restore has brought first.
      const isAhead = (time: number): boolean => spec.historyLimit > 0 && time >= (storedAt ?? 0);
      const isWanted = (kept: KeptVersion): boolean =>
        kept.held ? kept === held : isAhead(kept.storedAt) || retained?.names.has(kept.id) === true;
      const unwanted = segments.filter(
        ({ name, to }) => retained && !retained.names.has(name) && to <= (storedAt ?? 0),
      );
      stored.log.unwanted = new Set(unwanted.map(({ name }) => name));
      if (spec.historyLimit === 0 && !hasSecondaries(spec)) stored.log.forgetFolded(stored.checkpointAt);
      this.oldest = spec.historyLimit > 0 ? retained?.oldest : undefined;
      await stored.kept.remove(
        all.filter((kept) => !isWanted(kept)),
        signal,
      );
      return NEVER;
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      this.deps.reporter.notKept(entry, error);
      this.#retryAt = this.deps.now() + RETRY_MS;
      return this.#retryAt;
    }
  }

  async #retained({ spec, stored }: AdmittedZone, all: readonly KeptVersion[], signal: AbortSignal) {
    const { head, serial, log, checkpointAt } = stored;
    if (!head || serial === undefined) return undefined;
    const counted = new Set(head.version.parts.map(({ name }) => name));
    const bytesOf = async (kept: KeptVersion): Promise<number> => {
      let bytes = kept.headBytes;
      for (const [name, size] of await stored.kept.partsOf(kept, signal)) {
        if (!counted.has(name)) bytes += size;
        counted.add(name);
      }
      return bytes;
    };
    const policy: Retention = {
      versions: spec.historyLimit,
      changes: hasSecondaries(spec) ? SECONDARIES_CHANGES : 0,
      since: spec.historyLimit > 0 ? dateOf(this.deps) - (spec.historySeconds ?? HISTORY_SECONDS) * 1000 : NEVER,
    };
    const current = { serial, storedAt: head.state.storedAt };
    const kept = all.filter(({ held }) => !held);
    return await retain({ current, tail: log.chain, checkpointAt, segments: log.segments, kept, bytesOf }, policy);
  }
}
