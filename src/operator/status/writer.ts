import type { Logger } from "pino";
import type { ZoneStatus } from "../../api/status.ts";
import type { Clock } from "../../async/clock.ts";
import { TokenBucket } from "../../async/token-bucket.ts";
import { pause } from "../../async/wait.ts";
import { OwnWrites } from "../../kube/own-writes.ts";
import { type Priority, WorkQueue } from "../../kube/work-queue.ts";
import type { ZoneEntry, Zones } from "../cache/zones.ts";
import { buildStatus, type StatusInputs } from "./build.ts";
import { compareStatus, hasSameVerdicts } from "./compare.ts";

export interface WriterDeps extends Clock {
  zones: Pick<Zones, "all" | "get"> & { resource: Pick<Zones["resource"], "setStatus"> };
  /** Gives nothing for a Zone that is gone, or of which too little is known yet. */
  inputsOf(name: string): StatusInputs | undefined;
  /** Whether new zones are on their way to pods. That goes before the news of it. */
  isLoading(): boolean;
  log: Logger;
}

/** For each Zone. */
const WRITE_RATE = { burst: 10, perSecond: 0.5 } as const;
/** For the writes that can wait, all together, while zones are loading. */
const LOADING_RATE = { burst: 50, perSecond: 5 } as const;
/** How often a status is put right at once. Two operators that have the same Zone by mistake must not race for it. */
const REPAIR_RATE = { burst: 3, perSecond: 1 / 600 } as const;
/** A status is larger than a change, so that of a busy zone skips serials while its conditions stand. */
const BUSY_MS = { every: 10_000, afterLast: 1500 } as const;
const ROUTINE_MS = 10 * 60_000;
/** The steps of one change (stored, served by each replica) share a write, which stays out of that change's way. */
const GATHER_MS = 100;
/** A zone that changes every second nearly always has a serial on its way. For this long, that is no doubt about it. */
export const FETCH_GRACE_MS = 5000;
/** How often to look whether the date has been set, which makes the times in every status wrong. */
const DATE_CHECK_MS = 5000;

interface Written {
  status: ZoneStatus;
  /** On the monotonic clock, which then had this offset. */
  at: number;
  offset: number;
  writes: OwnWrites;
  bucket: TokenBucket;
  repairs?: TokenBucket;
  /** The watch may show a write before its reply has told us the resource version. */
  isWriting?: boolean;
  /** Whether this leader has yet to find it right, or to write it. */
  isInherited: boolean;
}

/** Writes a change soon, at a bounded rate, and what only the clock changed now and then. */
export class StatusWriter {
  readonly #queue: WorkQueue;
  readonly #written = new WeakMap<ZoneEntry, Written>();
  readonly #whileLoading = new TokenBucket(LOADING_RATE);
  #knownOffset: number;
  #signal = AbortSignal.abort();

  constructor(private readonly deps: WriterDeps) {
    this.#knownOffset = deps.offset();
    const options = { concurrency: 4, log: deps.log, maxRetryMs: 5000 };
    this.#queue = new WorkQueue((name, { priority }) => this.#write(name, priority), options);
  }

  /** Says that a Zone's status may have changed. Its first of a term can wait, unless `priority` says otherwise. */
  touch(name: string, priority?: Priority): void {
    const entry = this.deps.zones.get(name);
    const isFirst = !entry || (this.#written.get(entry)?.isInherited ?? true);
    this.#queue.addAfter(name, GATHER_MS, priority ?? (isFirst ? "background" : "normal"));
  }

  /** Call for each change that the watch shows. A status that someone else wrote, or etcd brought back, is put right. */
  zoneChanged(entry: ZoneEntry): void {
    const last = this.#written.get(entry);
    const { metadata, status = {} } = entry.object;
    if (!last || last.isWriting || last.writes.explains(metadata.resourceVersion)) return;
    if (compareStatus(last.status, status) === "same") return;
    last.repairs ??= new TokenBucket(REPAIR_RATE);
    this.#queue.addAfter(entry.name, last.repairs.take() ? GATHER_MS : ROUTINE_MS, "background");
  }

  zonesRelisted(): void {
    for (const entry of this.deps.zones.all()) {
      this.#written.get(entry)?.writes.relisted();
      this.zoneChanged(entry);
    }
  }

  async run(signal: AbortSignal): Promise<void> {
    this.#signal = signal;
    await Promise.all([this.#queue.run(signal), this.#followDate(signal)]);
  }

  async #followDate(signal: AbortSignal): Promise<void> {
    for (; !signal.aborted; await pause(DATE_CHECK_MS, signal)) this.#checkDate();
  }

  #checkDate(): void {
    const { offset, zones, log } = this.deps;
    const stepMs = offset() - this.#knownOffset;
    if (Math.abs(stepMs) < DATE_CHECK_MS) return;
    this.#knownOffset += stepMs;
    log.warn({ stepMs }, "the date was set; timers go on as they were, and the times in status are written again");
    for (const { name } of zones.all()) this.touch(name, "background");
  }

  /** What the API server has, as far as we know. */
  #lastOf(entry: ZoneEntry): Written {
    const { status = {}, metadata } = entry.object;
    const [now, offset] = [this.deps.now(), this.deps.offset()];
    const lastSuccess = Date.parse(status.lastSuccess ?? "") - offset;
    const last = this.#written.get(entry) ?? {
      status,
      // A time in the future is from a leader whose date was wrong.
      at: lastSuccess <= now ? lastSuccess : 0,
      offset,
      writes: new OwnWrites(),
      bucket: new TokenBucket(WRITE_RATE),
      isInherited: true,
    };
    if (!last.writes.explains(metadata.resourceVersion)) {
      last.status = status;
      last.writes.read(metadata.resourceVersion);
    }
    this.#written.set(entry, last);
    return last;
  }

  /** The status to write now, if any. If one is due later, it sets a timer for that. */
  #due(name: string): { entry: ZoneEntry; last: Written; status: ZoneStatus } | undefined {
    const inputs = this.deps.inputsOf(name);
    if (inputs?.zone.generation === undefined) return undefined;
    const { entry, announced, pace } = inputs.zone;
    // The fold says so when it has ended.
    if (pace?.isSettling) return undefined;
    const last = this.#lastOf(entry);
    const [now, offset] = [this.deps.now(), this.deps.offset()];
    const graceEnd = Math.min(...announced.map(({ since }) => since + FETCH_GRACE_MS));
    const isFetchingPromptly = announced.length > 0 && now < graceEnd;
    if (isFetchingPromptly) this.#queue.addAfter(name, graceEnd - now);
    const status = buildStatus({ ...inputs, isFetchingPromptly }, last.status, now, offset);

    const difference = compareStatus(last.status, status);
    const pacedAt = pace?.busyAt === undefined ? 0 : Math.min(last.at + BUSY_MS.every, pace.busyAt + BUSY_MS.afterLast);
    if (now < pacedAt && hasSameVerdicts(last.status, status)) return void this.#queue.addAfter(name, pacedAt - now);
    // A restart and the followers go by the written expiry, so that is renewed long before it passes.
    const expiresAt = Date.parse(last.status.expiresAt ?? "") - last.offset;
    const renewal = status.expiresAt === last.status.expiresAt ? Number.NaN : last.at + (expiresAt - last.at) / 4;
    const routineAt = Math.min(last.at + ROUTINE_MS, renewal || Number.POSITIVE_INFINITY);
    const isRoutineDue = now >= routineAt || Math.abs(offset - last.offset) >= DATE_CHECK_MS;
    if (difference === "changed" || (difference === "routine" && isRoutineDue)) return { entry, last, status };
    if (difference === "routine") this.#queue.addAfter(name, routineAt - now, "background");
    last.isInherited = false;
    return undefined;
  }

  async #write(name: string, priority: Priority): Promise<void> {
    const { zones, now, offset, isLoading } = this.deps;
    let due = this.#due(name);
    if (due && priority === "background" && isLoading() && !this.#whileLoading.take()) {
      do await pause(GATHER_MS, this.#signal);
      while (isLoading() && !this.#whileLoading.take() && !this.#signal.aborted);
      due = this.#due(name);
    }
    if (!due) return;
    const { entry, last, status } = due;
    if (!last.bucket.take()) return this.#queue.addAfter(name, 250, priority);
    // Or a date that is put right before the next check would stay in this status.
    this.#checkDate();
    const built = { status, at: now(), offset: offset(), isInherited: false };
    last.isWriting = true;
    const resourceVersion = await zones.resource.setStatus(name, entry.uid, status, this.#signal).finally(() => {
      last.isWriting = false;
    });
    if (resourceVersion) last.writes.wrote(resourceVersion);
    Object.assign(last, built);
    this.zoneChanged(entry);
  }
}
