import { readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { setImmediate } from "node:timers/promises";
import { ShardThread } from "../../answer/shard-thread.ts";
import { inTimeSlices } from "../../async/time-slices.ts";
import type { Name } from "../../dns/name.ts";
import { nameKey } from "../../dns/name-text.ts";
import { headName } from "../../store/head.ts";
import type { PartSource } from "../../store/version.ts";
import { attempt } from "../files.ts";
import { ServedZone, type ZoneContext } from "./served-zone.ts";
import type { StoredVersion } from "./wanted.ts";
import { ZoneFolder } from "./zone-folder.ts";

export interface ZoneSetOptions extends Omit<ZoneContext, "drive" | "thread"> {
  dir: string;
  fetch: PartSource;
  onGone(zone: ServedZone): void;
}

const STEPS_PER_TURN = 8;

/** A zone at rest has no loop, timer or listener, so that thousands of them cost nothing. */
interface Entry {
  zone: ServedZone;
  isDue: boolean;
  work?: Promise<void>;
  retry?: NodeJS.Timeout;
}

/** The zones that this replica serves or is about to, by the names of their heads, which name their folders too. */
export class ZoneSet {
  readonly #entries = new Map<string, Entry>();
  readonly #stop = new AbortController();
  readonly #context: ZoneContext;
  #saved: { zone: ServedZone; version: StoredVersion }[] = [];
  #isStarted = false;
  #begun = 0;
  #thisTurn = Promise.resolve();
  #nextTurn = Promise.resolve();
  /** Rejects at an error that a zone did not expect, after which the process must not go on. */
  readonly failed: Promise<never>;
  #fail: (error: unknown) => void = () => {};

  constructor(private readonly options: ZoneSetOptions) {
    const thread = new ShardThread((err) => options.log.warn({ err }, "large zones will load on one thread"));
    this.#context = { ...options, drive: inTimeSlices(), thread };
    this.failed = new Promise((_, reject) => {
      this.#fail = reject;
    });
  }

  get(name: string): ServedZone | undefined {
    return this.#entries.get(name)?.zone;
  }

  all(): ServedZone[] {
    return [...this.#entries.values()].map(({ zone }) => zone);
  }

  /** Adds the zones that an earlier loader left, and gives their origins. */
  open(): Name[] {
    const { dir } = this.options;
    this.#saved = (attempt(() => readdirSync(dir)) ?? []).flatMap((name) => {
      const folder = this.#folder(name);
      const version = folder.open();
      if (version?.head.object.metadata.name === name)
        return [{ zone: this.#add(version.head.version.origin, folder), version }];
      attempt(() => rmSync(join(dir, name), { recursive: true, force: true }));
      return [];
    });
    return this.#saved.map(({ zone }) => zone.origin);
  }

  /** Puts what `open` found into the table. */
  async restore(): Promise<void> {
    await Promise.all(this.#saved.splice(0).map(({ zone, version }) => zone.restore(version, this.#stop.signal)));
  }

  /** Until this is called, zones only note what is wanted of them. */
  start(): void {
    this.#isStarted = true;
    for (const entry of this.#entries.values()) this.#wake(entry);
  }

  ensure(origin: Name): ServedZone {
    const name = headName(origin);
    return this.get(name) ?? this.#add(origin, this.#folder(name));
  }

  async stop(): Promise<void> {
    this.#stop.abort();
    for (const entry of this.#entries.values()) {
      await entry.work;
      clearTimeout(entry.retry);
    }
  }

  #add(origin: Name, folder: ZoneFolder): ServedZone {
    const context = { ...this.#context, log: this.options.log.child({ zone: nameKey(origin) }) };
    const entry: Entry = { zone: new ServedZone(origin, folder, context, () => this.#wake(entry)), isDue: false };
    this.#entries.set(headName(origin), entry);
    this.#wake(entry);
    return entry.zone;
  }

  #wake(entry: Entry): void {
    const { signal } = this.#stop;
    entry.isDue = true;
    if (!this.#isStarted || signal.aborted) return;
    entry.work ??= this.#work(entry, signal).catch((error: unknown) =>
      signal.aborted ? undefined : this.#fail(error),
    );
  }

  async #work(entry: Entry, signal: AbortSignal): Promise<void> {
    clearTimeout(entry.retry);
    let next: number | "gone";
    do {
      // A list wakes every zone at once, and queries must get their turns in between.
      await this.#turn();
      entry.isDue = false;
      next = await entry.zone.step(signal);
    } while (entry.isDue && !signal.aborted);
    if (next === "gone") {
      this.#entries.delete(headName(entry.zone.origin));
      this.options.onGone(entry.zone);
      return;
    }
    entry.work = undefined;
    if (next < Infinity) entry.retry = setTimeout(entry.zone.wake, Math.ceil(next - performance.now()) + 1);
  }

  /** Lets a few zones begin a step in each turn of the event loop. */
  #turn(): Promise<void> {
    if (this.#begun++ % STEPS_PER_TURN === 0) {
      this.#thisTurn = this.#nextTurn;
      this.#nextTurn = this.#thisTurn.then(() => setImmediate());
    }
    return this.#thisTurn;
  }

  #folder(name: string): ZoneFolder {
    return new ZoneFolder(join(this.options.dir, name), this.options.fetch);
  }
}
