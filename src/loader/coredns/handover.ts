import { setImmediate } from "node:timers/promises";
import type { ZoneData } from "../../answer/zone-data.ts";
import type { HeldZone, ZoneTable } from "../../answer/zone-table.ts";
import { Signal } from "../../async/signal.ts";
import { pause } from "../../async/wait.ts";
import type { Name } from "../../dns/name.ts";
import { serialOf } from "../../dns/soa.ts";
import { writeFailure } from "../files.ts";
import type { Placement } from "../frontend.ts";
import type { Monitor } from "./monitor.ts";
import { whyNotPlain } from "./plain.ts";
import type { ZoneFiles } from "./zone-files.ts";

const NOT_LOADED = "CoreDNS did not load its file: see its log";
/** Between tries at a folder that cannot be written. */
const FOLDER_RETRY_MS = 2000;
/** CoreDNS reads a file whole, and only every so often. The loader applies each change as it comes. */
const BUSY = { versions: 4, withinMs: 30_000, reason: "it changes too often for a file" } as const;
const ZONES_PER_TURN = 100;
/** A review looks at every zone, so one that took long is followed by a longer rest. */
const REST_PER_REVIEW = 10;

export interface HandoverOptions {
  files: ZoneFiles;
  table: ZoneTable;
  coredns: Pick<Monitor, "isUp">;
  maxFiles: number;
  /** Whether a plain zone keeps its file however often it changes. */
  keepsBusyFiles?: boolean;
  /** How long a version whose file CoreDNS did not load is left with the loader. */
  retryMs: number;
}

interface Decision {
  /** Why the zone is to have no file. */
  reason: string | undefined;
  isReached: boolean;
}

function isSame(left: Decision, right: Decision | undefined): boolean {
  return left.reason === right?.reason && left.isReached === right?.isReached;
}

/** Decides which zones CoreDNS serves from files. A question that no file answers falls through to the loader. */
export class Handover {
  /** By the very buffer that is a zone's origin. The decision is absent while it is not carried out. */
  readonly #zones = new Map<Name, { zone: HeldZone; decision?: Decision }>();
  readonly #failures = new WeakMap<ZoneData, { reason: string; until: number }>();
  /** When each zone got its last few serials from the log. */
  readonly #arrivals = new WeakMap<Name, { serial: number; times: number[] }>();
  readonly #changed = new Signal();
  #isStale = false;
  #retry: NodeJS.Timeout | undefined;

  constructor(private readonly options: HandoverOptions) {}

  /** One call at a time for each zone. */
  async place(zone: HeldZone, signal: AbortSignal): Promise<Placement | undefined> {
    const { files } = this.options;
    const { origin } = zone;
    this.#noteArrival(zone);
    const before = { isKnown: this.#zones.delete(origin), hadFile: files.serialOf(origin) !== undefined };
    // A zone that has a file may no longer be plain beside this one.
    if (!before.isKnown) this.review();
    let [decision, stuck]: [Decision, string | undefined] = [this.#decide(zone), undefined];
    for (let done: Decision | undefined; !isSame(decision, done); decision = this.#decide(zone)) {
      stuck = await this.#carryOut(zone, decision.reason, signal);
      done = decision;
    }
    this.#zones.set(origin, { zone, decision: stuck ? undefined : decision });
    const serial = files.serialOf(origin);
    if (before.hadFile !== (serial !== undefined)) this.review();
    if (!decision.isReached) return undefined;
    if (stuck) return { answeredBy: "coredns", serial, message: stuck };
    return decision.reason ? { answeredBy: "loader", reason: decision.reason } : { answeredBy: "coredns" };
  }

  async withdraw(origin: Name, signal: AbortSignal): Promise<string | undefined> {
    this.#zones.delete(origin);
    const stuck = await this.#takeBack(origin, signal);
    this.review();
    return stuck;
  }

  /** Call when something has changed that may decide who answers for any zone. */
  review(): void {
    this.#isStale = true;
    this.#changed.notify();
  }

  /** Wakes each zone for which the decision would now be another. */
  async run(wake: (origin: Name) => void, signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      const startedAt = performance.now();
      this.#isStale = false;
      let seen = 0;
      for (const origin of [...this.#zones.keys()]) {
        const placed = this.#zones.get(origin);
        const isDue = placed && !isSame(this.#decide(placed.zone), placed.decision);
        if (isDue) wake(origin);
        // A zone that was woken takes its file before the next is looked at, which then finds no room.
        if (isDue || ++seen % ZONES_PER_TURN === 0) await setImmediate();
      }
      await pause(Math.min(1000, REST_PER_REVIEW * (performance.now() - startedAt)), signal);
      if (!this.#isStale) await this.#changed.wait(signal);
    }
  }

  #decide(zone: HeldZone): Decision {
    const { table, files, coredns } = this.options;
    return {
      reason: this.#whyBusy(zone) ?? whyNotPlain(zone, table) ?? this.#whyNoFile(zone),
      isReached: coredns.isUp && !files.hides(zone.origin),
    };
  }

  /** The operator folds an occasional change at once, so only a busy zone has one unfolded version after another. */
  #noteArrival(zone: HeldZone): void {
    const { origin, data } = zone;
    if (!data || data.version.parts.length > 0 || this.options.keepsBusyFiles) return;
    if (!data.version.overlay) {
      if (!this.#whyBusy(zone)) this.#arrivals.delete(origin);
      return;
    }
    const [serial, last] = [serialOf(data.version.soa), this.#arrivals.get(origin)];
    if (serial === last?.serial) return;
    this.#arrivals.set(origin, { serial, times: [...(last?.times ?? []), performance.now()].slice(-BUSY.versions) });
  }

  /** Once busy, a zone must be calm for twice as long, so that it does not go back and forth. */
  #whyBusy({ origin }: HeldZone): string | undefined {
    const { times = [] } = this.#arrivals.get(origin) ?? {};
    const hasFile = this.options.files.serialOf(origin) !== undefined;
    if (times.length < BUSY.versions || performance.now() - times[0] > BUSY.withinMs * (hasFile ? 1 : 2))
      return undefined;
    this.#retryLater();
    return BUSY.reason;
  }

  #whyNoFile({ origin, data }: HeldZone): string | undefined {
    const { files, coredns, maxFiles } = this.options;
    const failure = data && this.#failures.get(data);
    if (failure && performance.now() < failure.until) {
      this.#retryLater();
      return failure.reason;
    }
    if (files.serialOf(origin) !== undefined) return undefined;
    // It may be about to reload its Corefile, and `auto` can deadlock in that if it has files.
    if (!coredns.isUp) return "CoreDNS does not answer";
    return files.size < maxFiles ? undefined : `CoreDNS is given no more than ${maxFiles} zones (--max-files)`;
  }

  /** Gives the cause if CoreDNS is left with a file that it should not have. */
  async #carryOut(zone: HeldZone, reason: string | undefined, signal: AbortSignal): Promise<string | undefined> {
    const { origin, data } = zone;
    if (reason !== undefined || !data) return await this.#takeBack(origin, signal);
    try {
      if (!(await this.options.files.give(data, signal))) this.#fail(data, NOT_LOADED, this.options.retryMs);
    } catch (error) {
      signal.throwIfAborted();
      this.#fail(data, writeFailure(error), FOLDER_RETRY_MS);
    }
    return undefined;
  }

  async #takeBack(origin: Name, signal: AbortSignal): Promise<string | undefined> {
    try {
      await this.options.files.takeBack(origin, signal);
      return undefined;
    } catch (error) {
      signal.throwIfAborted();
      this.#retryLater();
      return `CoreDNS goes on serving an earlier file, since ${writeFailure(error)}: delete this pod`;
    }
  }

  #fail(data: ZoneData, reason: string, retryMs: number): void {
    this.#failures.set(data, { reason, until: performance.now() + retryMs });
  }

  #retryLater(): void {
    this.#retry ??= setTimeout(() => {
      this.#retry = undefined;
      this.review();
    }, FOLDER_RETRY_MS).unref();
  }
}
