import type { Logger } from "pino";
import { applyChange } from "../../answer/change.ts";
import type { ShardThread } from "../../answer/shard-thread.ts";
import { loadZone, type ZoneData } from "../../answer/zone-data.ts";
import type { HeldZone, ZoneTable } from "../../answer/zone-table.ts";
import { exponentialDelay } from "../../async/backoff.ts";
import type { Driver } from "../../async/time-slices.ts";
import { FormatError } from "../../dns/errors.ts";
import type { Name } from "../../dns/name.ts";
import { serialOf } from "../../dns/soa.ts";
import { ApiError } from "../../kube/errors.ts";
import type { Backend } from "../../store/backend.ts";
import type { Head, StoredObject } from "../../store/head.ts";
import { headAfter } from "../../store/log/current.ts";
import { differenceOf, replay } from "../../store/log/entry.ts";
import { rangesOf } from "../../store/ranges.ts";
import type { ServedReport } from "../../store/served.ts";
import { DamageError, type PartSource } from "../../store/version.ts";
import type { Frontend } from "../frontend.ts";
import { type MemoryBudget, MemoryError } from "./memory.ts";
import { changesBetween, isPast, SeenLog, type StoredHead, type StoredVersion, timeOf } from "./wanted.ts";
import type { ZoneFolder } from "./zone-folder.ts";

export interface ZoneContext {
  table: ZoneTable;
  frontend: Pick<Frontend, "place" | "withdraw">;
  memory: MemoryBudget;
  segments: Pick<Backend, "get">;
  drive: Driver;
  thread: ShardThread;
  log: Logger;
  onChange(zone: ServedZone): void;
}

const MARK_MS = 5;
const FIRST_RETRY_MS = 250;
const API_RETRY_MS = 3000;
const MAX_RETRY_MS = 15 * 60_000;
const FOLDER_RETRY_MS = { first: 1000, max: 60_000 };

interface Retry {
  count: number;
  at: number;
}

function retryAfter(last: Retry | undefined, firstMs: number, maxMs: number): Retry {
  const count = (last?.count ?? 0) + 1;
  return { count, at: performance.now() + exponentialDelay(count, firstMs, maxMs) };
}

/** Brings one zone of this replica to its stored version: in the table, on disk, and in the frontend. */
export class ServedZone {
  /** The version that questions get, and who answers them. */
  served: Omit<ServedReport, "head" | "failingDelegations"> | undefined;
  /** Why the stored version is not served, and since when. `final`: waiting for it is of no use. */
  fault: { message: string; since: number; final: boolean } | undefined;
  #hasLoadedWanted = false;
  /** Null once the zone is withdrawn, and undefined while no sound head is known. */
  #wanted: StoredHead | null | undefined;
  readonly #log: SeenLog;
  #loaded: StoredVersion | undefined;
  #held: HeldZone;
  /** The last load, if it failed. */
  #failure: (Retry & { head: StoredHead }) | undefined;
  /** What the last load found its version to need, so that one which is kept out is not read again to no end. */
  #indexGrowth: { checksum: string | undefined; bytes: number } | undefined;
  #nextSave: Retry | undefined;
  /** The fetch of the parts of a fold, for the disk alone. */
  #gathering: { head: StoredHead; isOver: boolean } | undefined;
  #needsPruning = true;
  #logged = "";

  constructor(
    readonly origin: Name,
    private readonly folder: ZoneFolder,
    private readonly context: ZoneContext,
    /** Asks for a call of `step`. */
    readonly wake: () => void,
  ) {
    this.#held = { origin };
    this.#log = new SeenLog(context.segments);
    context.table.set(this.#held);
  }

  /** The newest head that we know. */
  get head(): Head | undefined {
    return this.#wanted ?? this.#loaded?.head;
  }

  /** Whether it holds the version that was stored when we first looked, or a later one. */
  get hasCaughtUp(): boolean {
    return this.#hasLoadedWanted || (this.#wanted === undefined && this.#loaded !== undefined);
  }

  /** Why the version in memory is not on disk. */
  get unsaved(): string | undefined {
    return this.folder.failure;
  }

  want(head: StoredHead, tail?: StoredObject): void {
    const isFolded = this.#loaded !== undefined && head.state.storedAt <= timeOf(this.#loaded);
    if (!isFolded) this.#mark(serialOf(head.version.soa), "saw a version");
    this.#wanted = head;
    this.follow(tail);
  }

  /** Call with the ConfigMap of the log's tail. */
  follow(tail: StoredObject | undefined): void {
    const serial = this.#log.see(tail);
    if (serial !== undefined) this.#mark(serial, "saw a version");
    this.wake();
  }

  /** The head is unreadable. The last good version stays. */
  distrust(message: string): void {
    this.#wanted = undefined;
    this.#setFault(message, true);
  }

  withdraw(): void {
    this.#wanted = null;
    this.wake();
  }

  /** Loads the version that an earlier loader left, from the disk alone. Call before the first `step`. */
  async restore(saved: StoredVersion, signal: AbortSignal): Promise<void> {
    await this.#load(saved, true, signal).catch((error: Error) => {
      this.context.log.warn(`the version on disk is of no use: ${error.message}`);
      // Found one at a time, each damaged part would cost a longer wait than the last.
      if (error instanceof DamageError) for (const part of saved.head.version.parts) this.folder.distrust(part);
    });
  }

  /** Does what is due, one call at a time. Gives the time of its next retry, or "gone" once it has left no trace. */
  async step(signal: AbortSignal): Promise<number | "gone"> {
    if (this.#wanted === null) return await this.#drop(signal);
    this.context.table.set(this.#held);
    await this.#update(signal);
    await this.#place(signal);
    await this.#tidy();
    return Math.min(this.#failure?.at ?? Infinity, this.#nextSave?.at ?? Infinity);
  }

  async #update(signal: AbortSignal): Promise<void> {
    const head = this.#wanted;
    if (this.#failure?.head !== head) this.#failure = undefined;
    const failure = this.#failure;
    if (!head || (failure && performance.now() < failure.at)) return;
    this.#failure = undefined;
    try {
      const target = await this.#log.after(head);
      // With no log that leads on from it, a head that we have gone past is no reason to go back.
      const isKept = !target.chain && this.#loaded !== undefined && isPast(this.#loaded, head);
      if (!isKept && !(await this.#apply(target))) await this.#load(target, false, signal);
    } catch (error) {
      signal.throwIfAborted();
      // Parts of a version that was replaced meanwhile may rightly be gone.
      if (this.#wanted !== head) return;
      this.#setFault((error as Error).message, error instanceof DamageError || error instanceof MemoryError);
      // A version that is too large is tried again when memory is freed.
      if (error instanceof MemoryError) return;
      const maxMs = error instanceof ApiError ? API_RETRY_MS : MAX_RETRY_MS;
      this.#failure = { head, ...retryAfter(failure, FIRST_RETRY_MS, maxMs) };
      return;
    }
    this.#hasLoadedWanted = true;
    if (this.#wanted) this.#setFault(this.#log.damage, true);
  }

  /** Applies the changes since the version in memory. A fold is no change, so it reads none of a new head's parts. */
  async #apply(target: StoredVersion): Promise<boolean> {
    const { memory, drive } = this.context;
    const [loaded, base] = [this.#loaded, this.#held.data];
    const changes = loaded && changesBetween(loaded, target);
    if (!loaded || !base || !changes) return false;
    const { head, chain } = target;
    const isSameHead = head.checksum === loaded.head.checksum;
    if (isSameHead && changes.length === 1) return true;
    // A change copies a shard, so a zone that has grown is cut anew.
    if (!isSameHead && rangesOf(head.version).length >= 2 * base.shards.length) return false;
    try {
      const version = isSameHead ? replay(base.version, changes) : headAfter(head, chain, {}).version;
      memory.reserve(this, base, version.counts);
      const data = await drive(applyChange(base, version, differenceOf(changes)));
      await this.folder.append(target);
      this.#hold(target, data);
      return true;
    } catch (error) {
      if (error instanceof DamageError || error instanceof FormatError) return false;
      throw error;
    } finally {
      memory.settle(this, this.#held.data);
    }
  }

  async #load(target: StoredVersion, isSaved: boolean, signal: AbortSignal): Promise<void> {
    const { memory, drive, thread } = this.context;
    const { head, chain } = target;
    const { version } = headAfter(head, chain, {});
    const reserve = (indexGrowth: number): void => {
      this.#indexGrowth = { checksum: head.checksum, bytes: indexGrowth };
      memory.reserve(this, this.#held.data, version.counts, indexGrowth);
    };
    const load = (source: PartSource): Promise<ZoneData> => {
      const fetch: PartSource = (part) => (signal.aborted ? Promise.reject(signal.reason) : source(part));
      return loadZone({ ...version, fetch }, this.#held.data, drive, thread, reserve);
    };
    try {
      const known = this.#indexGrowth;
      reserve(known && known.checksum === head.checksum ? known.bytes : 0);
      this.#needsPruning = true;
      // On disk first, or a loader that restarts could answer with an older version than this one has.
      this.#hold(target, await (isSaved ? load(this.folder.read) : this.folder.take(target, load)));
    } catch (error) {
      const damaged = head.version.parts.filter(
        ({ name }) => error instanceof DamageError && error.message.includes(name),
      );
      for (const part of damaged) this.folder.distrust(part);
      throw error;
    } finally {
      memory.settle(this, this.#held.data);
    }
  }

  #hold(version: StoredVersion, data: ZoneData): void {
    this.#loaded = version;
    this.#held = { origin: this.origin, data, fallthrough: version.head.state.fallthrough };
    this.context.table.set(this.#held);
    this.#mark(serialOf(data.version.soa), "loaded a version");
  }

  async #place(signal: AbortSignal): Promise<void> {
    const { frontend, log, onChange } = this.context;
    const { data } = this.#held;
    const placement = await frontend.place(this.#held, signal);
    this.served = data &&
      placement && { serial: serialOf(data.version.soa), ...placement, warning: data.proofs.warning };
    if (this.served) {
      const { serial, answeredBy, reason, message } = this.served;
      const state = `${serial} ${answeredBy} ${message}`;
      if (state !== this.#logged)
        log[message ? "warn" : "info"]({ serial, answeredBy, reason }, message ?? "serving the zone");
      this.#logged = state;
    }
    onChange(this);
  }

  async #tidy(): Promise<void> {
    const { folder } = this;
    const isDue = this.#nextSave !== undefined && performance.now() >= this.#nextSave.at;
    const loaded = this.#loaded;
    if (loaded && (folder.failure ? isDue : folder.isBehind(loaded) && this.#hasGathered(loaded.head))) {
      await folder.save(loaded);
      this.#needsPruning = true;
      this.context.onChange(this);
    }
    if (!folder.failure) this.#nextSave = undefined;
    else if (isDue || !this.#nextSave) {
      this.#nextSave = retryAfter(this.#nextSave, FOLDER_RETRY_MS.first, FOLDER_RETRY_MS.max);
    }
    if (this.#needsPruning || isDue) await folder.prune([loaded?.head, this.head]);
    this.#needsPruning = false;
  }

  /** Changes go on while the parts of a fold are fetched. */
  #hasGathered(head: StoredHead): boolean {
    if (this.folder.hasPartsOf(head)) return true;
    if (this.#gathering?.head === head) return this.#gathering.isOver;
    const gathering = { head, isOver: false };
    this.#gathering = gathering;
    void this.folder
      .gather(head, () => this.#wanted === head)
      .then(() => {
        gathering.isOver = true;
        if (this.#wanted === head) this.wake();
      });
    return false;
  }

  async #drop(signal: AbortSignal): Promise<number | "gone"> {
    const { table, frontend, memory, log } = this.context;
    if (this.#logged !== "withdrawn") log.info("withdrawing the zone");
    this.#logged = "withdrawn";
    table.delete(this.origin);
    this.#held = { origin: this.origin };
    [this.#loaded, this.served] = [undefined, undefined];
    memory.settle(this, undefined);
    const stuck = await frontend.withdraw(this.origin, signal);
    await this.folder.remove();
    if (!stuck) return "gone";
    this.#setFault(stuck, true);
    return performance.now() + FOLDER_RETRY_MS.first;
  }

  #setFault(message: string | undefined, final = false): void {
    if (message === this.fault?.message) return;
    this.fault = message === undefined ? undefined : { message, final, since: this.fault?.since ?? performance.now() };
    if (message) this.context.log.warn(`the stored version is not served: ${message}`);
    this.context.onChange(this);
  }

  #mark(serial: number, step: string): void {
    const [{ log }, at] = [this.context, performance.timeOrigin + performance.now()];
    // Later, so that it does not add to the time that it tells.
    if (log.isLevelEnabled("debug")) setTimeout(() => log.debug({ serial, at }, step), MARK_MS);
  }
}
