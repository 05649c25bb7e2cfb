import { exponentialDelay } from "../../async/backoff.ts";
import { ApiError } from "../../kube/errors.ts";
import { DamageError } from "../../store/version.ts";
import type { ZoneEntry } from "../cache/zones.ts";
import type { Metrics } from "../metrics.ts";
import type { StoredZone } from "../storage/stored-zone.ts";
import type { WriteBudget } from "../storage/write-budget.ts";
import { chainBytes } from "../storage/zone-log.ts";
import type { Reporter } from "./reporter.ts";

export interface UpkeepDeps {
  budget: WriteBudget;
  metrics: Pick<Metrics, "stored">;
  reporter: Pick<Reporter, "notFolded">;
  now(): number;
}

/** A zone is busy with more changes than this in a minute, once a fold for each would also cost more than these bytes. */
const BUSY = { changes: 5, bytes: 64 * 1024, withinMs: 60_000 } as const;
/** About a head with no records. */
const HEAD_BYTES = 1024;
export const FOLD_MS = {
  /** After an occasional change. By then it has reached the loaders, and the fold is in nobody's way. */
  occasional: 40,
  /** After a busy zone's last change. */
  quiet: 15_000,
  /** The most that a busy zone's head is behind, with a few seconds left for the fold. */
  inline: 55_000,
  parts: 280_000,
} as const;
/** A new replica replays the log, so one that reaches either of these is folded at once. */
export const MAX_UNFOLDED = { changes: 10_000, bytes: 4 * 1024 * 1024 } as const;
/** At a hundred changes a second, a segment for every few would cost more than a longer tail. */
const SEAL_GAP_MS = 250;
const RETRY_MS = { first: 500, max: 60_000 } as const;
const NEVER = Number.POSITIVE_INFINITY;

/** How often a zone changes, as far as status goes by it. */
export interface Pace {
  /** An occasional change is not in the head yet, so status must not show it. */
  readonly isSettling: boolean;
  /** When a busy zone last changed. Undefined for any other. */
  readonly busyAt: number | undefined;
}

/** Folds one Zone's log into its head, and seals and packs it. That runs beside the Zone's reconciles. */
export class Upkeep implements Pace {
  /** The times of the last few changes. */
  #changes: number[] = [];
  /** When the first change came that is not being folded. A new leader does not know, and folds at once. */
  #unfoldedSince: number | undefined;
  /** Of the changes since then. Adding up a long log at each change would cost more than the change. */
  #unfoldedBytes = 0;
  #sealedAt = -NEVER;
  #failure: { count: number; retryAt: number } | undefined;

  constructor(
    private readonly entry: ZoneEntry,
    private readonly stored: StoredZone | undefined,
    private readonly deps: UpkeepDeps,
  ) {}

  get busyAt(): number | undefined {
    const foldBytes = HEAD_BYTES + (this.stored?.head?.version.counts.bytes ?? 0);
    const occasional = Math.max(BUSY.changes, Math.floor(BUSY.bytes / foldBytes));
    const isBusy = (this.#changes.at(-1 - occasional) ?? -NEVER) > this.deps.now() - BUSY.withinMs;
    return isBusy ? this.#changes.at(-1) : undefined;
  }

  get isSettling(): boolean {
    const isDue = this.busyAt === undefined && !this.#failure && this.#foldAt() <= this.deps.now() + FOLD_MS.occasional;
    return isDue && this.#changes.length > 0;
  }

  get hasFailed(): boolean {
    return this.#failure !== undefined;
  }

  /** False once folding has fallen so far behind that the next version must be a checkpoint. */
  get canWait(): boolean {
    return this.#fullness < (this.#failure ? 1 : 2);
  }

  /** When `run` has something to do. */
  get dueAt(): number {
    return Math.max(Math.min(this.#foldAt(), this.#sealAt()), this.#failure?.retryAt ?? -NEVER);
  }

  /** Call when a change has been committed. */
  logged(): void {
    const now = this.deps.now();
    this.#changes = [...this.#changes.slice(-BUSY.bytes / HEAD_BYTES), now];
    const unfolded = this.stored?.unfolded ?? [];
    this.#unfoldedBytes += chainBytes(unfolded.slice(-2));
    if (unfolded.length !== 2) return;
    this.#unfoldedBytes = chainBytes(unfolded);
    this.#unfoldedSince = now;
    this.#failure = undefined;
  }

  async run(signal: AbortSignal): Promise<void> {
    const { entry, stored, deps } = this;
    const now = deps.now();
    if (!stored || now < this.dueAt) return;
    try {
      if (now >= this.#sealAt()) {
        this.#sealedAt = now;
        await stored.log.seal(stored.checkpointAt, signal);
        await stored.log.pack(signal);
      }
      if (now >= this.#foldAt()) {
        await stored.fold(signal);
        this.#unfoldedSince = now;
        this.#unfoldedBytes = chainBytes(stored.unfolded ?? []);
      }
      this.#failure = undefined;
    } catch (error) {
      if (signal.aborted || !(error instanceof ApiError || error instanceof DamageError)) throw error;
      const count = (this.#failure?.count ?? 0) + 1;
      this.#failure = { count, retryAt: deps.now() + exponentialDelay(count, RETRY_MS.first, RETRY_MS.max) };
      deps.reporter.notFolded(entry, error);
    } finally {
      const bytes = stored.writer.takeBytes();
      deps.metrics.stored(entry.name, bytes);
      // Apart from the zone's changes, which a large fold must not hold up.
      deps.budget.charge(`${entry.uid} upkeep`, bytes);
    }
  }

  /** How much of `MAX_UNFOLDED` the log has reached. */
  get #fullness(): number {
    const length = this.stored?.unfolded?.length;
    return length ? Math.max(length / MAX_UNFOLDED.changes, this.#unfoldedBytes / MAX_UNFOLDED.bytes) : 0;
  }

  #foldAt(): number {
    const { stored, deps } = this;
    const unfolded = stored?.unfolded;
    if (!stored || !unfolded || stored.damage) return NEVER;
    const [now, last] = [deps.now(), this.#changes.at(-1) ?? -NEVER];
    const longest = stored.head?.version.parts.length ? FOLD_MS.parts : FOLD_MS.inline;
    const whenBusy =
      this.#fullness >= 1 ? now : Math.min(last + FOLD_MS.quiet, (this.#unfoldedSince ?? -NEVER) + longest);
    const waitMs = deps.budget.waitFor(`${this.entry.uid} upkeep`);
    return Math.max(this.busyAt === undefined ? last + FOLD_MS.occasional : whenBusy, waitMs > 0 ? now + waitMs : 0);
  }

  #sealAt(): number {
    const { stored } = this;
    return stored?.log.isSealDue(stored.checkpointAt) ? Math.max(0, this.#sealedAt + SEAL_GAP_MS) : NEVER;
  }
}
