import { mkdirSync, readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import type { Name } from "../dns/name.ts";
import { nameKey } from "../dns/name-text.ts";
import { headName } from "../store/head.ts";
import type { ServedReport } from "../store/served.ts";
import type { PartSource } from "../store/version.ts";
import type { ZoneBlock } from "./corefile.ts";
import { ServedZone, type ZoneContext } from "./served-zone.ts";
import { ZoneFiles } from "./zone-files.ts";

interface Entry {
  zone: ServedZone;
  stop: AbortController;
  done: Promise<void>;
}

/** The zones that this replica serves or is about to, by the names of their heads, which name their folders too. */
export class ZoneSet {
  readonly #entries = new Map<string, Entry>();
  readonly #reports = new Map<string, ServedReport>();
  readonly #listeners = new Set<(report: ServedReport) => void>();
  #hasLitter = true;

  constructor(
    private readonly dir: string,
    private readonly fetch: PartSource,
    private readonly context: Omit<ZoneContext, "onReport">,
  ) {}

  get(name: string): ServedZone | undefined {
    return this.#entries.get(name)?.zone;
  }

  all(): ServedZone[] {
    return [...this.#entries.values()].map(({ zone }) => zone);
  }

  blocks(): ZoneBlock[] {
    const blocks = this.all().flatMap((zone) => zone.block ?? []);
    return blocks.sort((left, right) => (left.name < right.name ? -1 : 1));
  }

  /** Takes over what an earlier loader left, which CoreDNS may be serving right now. */
  restore(): void {
    mkdirSync(this.dir, { recursive: true });
    for (const name of readdirSync(this.dir)) {
      const files = this.#files(name);
      const head = files.saved("proven") ?? files.saved("trial");
      if (head) this.ensure(head.version.origin);
    }
  }

  ensure(origin: Name): ServedZone {
    const name = headName(origin);
    const existing = this.get(name);
    if (existing) return existing;
    const log = this.context.log.child({ zone: nameKey(origin) });
    const onReport = (zone: ServedZone): void => {
      if (this.get(name) === zone) this.report(zone.report);
    };
    const zone = new ServedZone(origin, this.#files(name), { ...this.context, log, onReport });
    const stop = new AbortController();
    this.#entries.set(name, { zone, stop, done: zone.run(stop.signal) });
    return zone;
  }

  withdraw(name: string): void {
    const entry = this.#entries.get(name);
    this.report({ head: name });
    if (!entry) return;
    entry.stop.abort();
    this.#entries.delete(name);
    this.#files(name).forget();
    this.#hasLitter = true;
    this.context.coredns.update();
    this.context.log.info({ zone: nameKey(entry.zone.origin) }, "withdrawing the zone");
  }

  /** Call when the Corefile that CoreDNS runs has changed. */
  review(): void {
    for (const zone of this.all()) {
      zone.tidy();
      this.report(zone.report);
    }
    if (!this.#hasLitter || !this.context.coredns.isSettled) return;
    this.#hasLitter = false;
    for (const name of readdirSync(this.dir)) {
      if (!this.#entries.has(name)) rmSync(join(this.dir, name), { recursive: true, force: true });
    }
  }

  /** A report with neither serial nor message says that the zone is not here. */
  report(report: ServedReport): void {
    const { head, serial, message } = report;
    const last = this.#reports.get(head);
    if (last?.serial === serial && last?.message === message) return;
    if (serial === undefined && message === undefined) this.#reports.delete(head);
    else this.#reports.set(head, report);
    for (const listener of this.#listeners) listener(report);
  }

  /** Gives the report of every zone, and then each change, until the result is called. */
  subscribe(listener: (report: ServedReport) => void): () => void {
    for (const report of this.#reports.values()) listener(report);
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  async stop(): Promise<void> {
    for (const { stop } of this.#entries.values()) stop.abort();
    await Promise.all([...this.#entries.values()].map(({ done }) => done));
  }

  #files(name: string): ZoneFiles {
    return new ZoneFiles(join(this.dir, name), this.fetch);
  }
}
