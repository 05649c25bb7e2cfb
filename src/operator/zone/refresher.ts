import { timersOf } from "../../dns/soa.ts";
import { RequiredNames } from "../../store/required-names.ts";
import type { Refusals } from "../../xfr/client/refresh.ts";
import { primaryLabelsOf } from "../cache/peers.ts";
import type { AdmittedZone } from "./admit.ts";
import { afterRefresh, missedSerials, type RefreshResult } from "./observations.ts";
import { type RefreshDeps, refresh } from "./refresh.ts";
import type { StateDeps, ZoneState } from "./state.ts";

/** Runs one Zone's refreshes when they are due, and records what came of each. */
export class Refresher {
  readonly #refusals: Refusals = new Map();
  readonly #required = new RequiredNames();
  /** Cuts short the SOA queries of the refresh in progress. */
  #hurry: AbortController | undefined;
  /** Whether a NOTIFY cut the last refresh short. The next then runs to its end, or some primary might never be asked. */
  #wasHurried = false;

  constructor(
    private readonly state: ZoneState,
    private readonly deps: RefreshDeps & StateDeps,
  ) {}

  /** Call when a NOTIFY has made another refresh due. */
  hurry(): void {
    this.#hurry?.abort();
  }

  /** Call when the spec or a Secret has changed, which may let in a version that was refused. */
  reset(): void {
    this.#refusals.clear();
  }

  /** Refreshes if the schedule and the write budget allow it. Gives the time at which to try next. */
  async refreshIfDue(zone: AdmittedZone, queuedAt: number | undefined, signal: AbortSignal): Promise<number> {
    const { budget, now } = this.deps;
    const { schedule, sources, observations } = this.state;
    const { announced } = schedule;
    const { entry, spec, stored } = zone;
    const waitMs = schedule.waitMs() || budget.waitFor(entry.uid);
    if (waitMs > 0) return now() + waitMs;

    this.#hurry = this.#wasHurried ? undefined : new AbortController();
    const { due, expectsNewer } = announced;
    const notification = schedule.started();
    const [before, followed] = [stored.head?.version, sources.provenanceOf(stored.head)?.primary];
    const inputs = {
      zone,
      observations,
      notification,
      expectsNewer,
      dueSince: notification || expectsNewer ? undefined : queuedAt,
      sources,
      keeper: this.state.keeper,
      upkeep: this.state.upkeep,
      required: this.#required,
      refusals: this.#refusals,
      hurry: this.#hurry?.signal,
    };
    const result = await refresh(inputs, this.deps, signal);
    this.#hurry = undefined;
    this.#wasHurried = inputs.hurry?.aborted === true && !result.confirmation?.transfer;
    const silent = result.primaries.flatMap(({ address, serial }) => (serial === undefined ? address : []));
    if (!this.#wasHurried) announced.tried(due, spec.timers, silent);
    this.#settleAnnounced(zone, result, followed);
    this.#record(zone, result);
    if (before && stored.head) this.deps.reporter.replaced(entry, before, stored.head.version);
    // A pin that waited for the first load is due.
    return spec.pin && stored.head ? now() : now() + schedule.waitMs();
  }

  #record({ entry, spec, stored }: AdmittedZone, result: RefreshResult): void {
    const { state } = this;
    const { confirmation, error } = result;
    this.deps.reporter.refreshed(entry, result, state.observations);
    state.observations = afterRefresh(state.observations, result);
    const soa = stored.head && timersOf(stored.head.version.soa);
    // What was altered as it was written is tried again like a failure.
    if (error || stored.damage) state.schedule.failed(soa, spec.timers, error ?? { isTransient: false });
    else state.schedule.succeeded(timersOf(confirmation.soa), confirmation.expiresAt, spec.timers);
    if (!confirmation?.transfer) return;
    this.#refusals.clear();
    state.schedule.changed();
  }

  /** Drops the serials that we have reached or that mean nothing any more, and adds those that a primary withheld. */
  #settleAnnounced({ spec, stored }: AdmittedZone, result: RefreshResult, followedBefore: string | undefined): void {
    const { schedule, sources, observations } = this.state;
    const { announced } = schedule;
    if (!spec.independentSerials) {
      const missed = missedSerials(observations, result, primaryLabelsOf(spec)).map((serial) => announced.add(serial));
      announced.tried(missed, spec.timers);
    } else if (followedBefore !== sources.provenanceOf(stored.head)?.primary) announced.forgetSerials();
    if (stored.serial !== undefined) announced.reached(stored.serial);
  }
}
