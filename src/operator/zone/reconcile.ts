import { onAbort } from "../../async/wait.ts";
import type { ZoneEntry } from "../cache/zones.ts";
import type { Collector } from "../storage/collector.ts";
import type { StoredZone } from "../storage/stored-zone.ts";
import { type AdmitDeps, type AdmittedZone, admit } from "./admit.ts";
import { terminalError } from "./errors.ts";
import { writeHeadState } from "./head-state.ts";
import { handleNotify } from "./notify.ts";
import { holdAtPin } from "./pin.ts";
import type { RefreshDeps } from "./refresh.ts";
import { Refresher } from "./refresher.ts";
import type { Reporter } from "./reporter.ts";
import { NEVER, ZoneState, type ZoneView } from "./state.ts";

export interface ReconcileDeps extends AdmitDeps, RefreshDeps {
  reporter: Reporter;
  /** Called whenever the view may have changed. */
  onChange(zone: ZoneView): void;
}

/** An older Zone of another operator can go without our watch seeing it. */
const STALL_RETRY_MS = 60_000;
/** Pruning and collecting look at all of a zone's ConfigMaps, which a busy zone must not do for each change. */
const BUSY_TIDY_MS = 1000;

/** One Zone's state, and the steps that bring the Zone to its spec. */
export class ZoneReconciler extends ZoneState {
  readonly #refresher: Refresher;
  /** Ends the reconcile in progress. */
  #stop: AbortController | undefined;
  #tidiedAt = Number.NEGATIVE_INFINITY;

  constructor(
    entry: ZoneEntry,
    stored: StoredZone | undefined,
    private readonly collector: Collector,
    private readonly deps: ReconcileDeps,
  ) {
    super(entry, stored, deps);
    this.#refresher = new Refresher(this, deps);
  }

  get isReconciling(): boolean {
    return this.#stop !== undefined;
  }

  /** Takes an accepted NOTIFY, and tells whether it calls for a refresh. */
  notified(serial: number | undefined, primaries: readonly string[]): boolean {
    const isDue = handleNotify(this, serial, primaries);
    if (isDue) this.#refresher.hurry();
    return isDue;
  }

  /** Ends the reconcile in progress, drops what was learned under the old spec or Secrets, and makes a refresh due. */
  reset(): void {
    this.schedule.reset();
    this.#refresher.reset();
    this.#stop?.abort();
  }

  /** Brings the Zone a step nearer to its spec. Gives the time at which it next needs that, or nothing if cut short. */
  async reconcile(signal: AbortSignal, queuedAt?: number): Promise<number | undefined> {
    const stop = new AbortController();
    const unlisten = onAbort(signal, () => stop.abort());
    this.#stop = stop;
    try {
      return await this.#steps(queuedAt, stop.signal);
    } catch (error) {
      if (stop.signal.aborted) return undefined;
      throw error;
    } finally {
      // If the spec changed during a refresh, refresh again now.
      if (stop.signal.aborted) this.schedule.reset();
      this.#stop = undefined;
      unlisten();
      // What a new version wrote has been charged. This is the rest: pins, held versions and repairs.
      const bytes = this.stored?.writer.takeBytes() ?? 0;
      if (bytes > 0) this.deps.metrics.stored(this.entry.name, bytes);
      this.deps.budget.charge(this.entry.uid, bytes);
      this.deps.onChange(this);
    }
  }

  /** Each step gives the time at which it has more to do. */
  async #steps(queuedAt: number | undefined, signal: AbortSignal): Promise<number> {
    const { deps, collector } = this;
    const zone = await this.#admit(signal);
    if (!zone) {
      const collectAt = await collector.collect(undefined, deps.now(), signal);
      return Math.min(deps.now() + STALL_RETRY_MS, this.noteSignatures(), collectAt);
    }
    // Status need not wait for a refresh, which may take long.
    deps.onChange(this);

    const { spec, stored } = zone;
    const refreshAt =
      (await holdAtPin(zone, this, deps, signal)) ??
      (spec.suspend ? NEVER : await this.#refresher.refreshIfDue(zone, queuedAt, signal));
    const [expireAt, signaturesAt] = [this.noteExpiry(), this.noteSignatures()];
    const withdrawal = spec.onExpire === "withdraw" && this.isExpired ? "expired" : undefined;
    await writeHeadState(stored, spec, withdrawal, signal, this.sources.toStore(stored.head));
    return Math.min(refreshAt, spec.suspend ? NEVER : expireAt, signaturesAt, await this.#tidy(zone, signal));
  }

  async #tidy(zone: AdmittedZone, signal: AbortSignal): Promise<number> {
    const { deps, collector } = this;
    const { stored } = zone;
    if (this.pace.busyAt !== undefined && deps.now() < this.#tidiedAt + BUSY_TIDY_MS)
      return this.#tidiedAt + BUSY_TIDY_MS;
    this.#tidiedAt = deps.now();
    const historyAt = await this.keeper.prune(zone, this.observations, signal);
    const references = await stored.references(signal);
    const collectAt = await collector.collect(references, deps.now(), signal);
    const adoptAt = stored.head && (await collector.adopt(references ?? [], signal)) ? deps.now() : NEVER;
    return Math.min(historyAt, collectAt, adoptAt);
  }

  /** Gives nothing if the Zone is stalled. */
  async #admit(signal: AbortSignal): Promise<AdmittedZone | undefined> {
    const { generation } = this.entry.object.metadata;
    try {
      const zone = await admit(this.entry, this.stored, this.deps, signal);
      this.admitted(generation, undefined);
      return zone;
    } catch (error) {
      const stall = terminalError(error);
      if (!stall) throw error;
      this.admitted(generation, stall);
      return undefined;
    }
  }
}
