import { mkdirSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { rm } from "node:fs/promises";
import { join } from "node:path";
import type { ZoneData } from "../../answer/zone-data.ts";
import { pause } from "../../async/wait.ts";
import { parseLine } from "../../dns/line.ts";
import { isWithin, type Name, namesEqual } from "../../dns/name.ts";
import { nameKey } from "../../dns/name-text.ts";
import { serialOf } from "../../dns/soa.ts";
import { attempt, replaceFile } from "../files.ts";
import type { Monitor } from "./monitor.ts";
import { masterFile, outsideTargets } from "./plain.ts";

/** A plain zone is parsed in milliseconds. Its next version waits for the verdict, so this is short. */
const LOAD_MS = 2000;
const CHECKS_PER_POLL = 5;

export interface ZoneFilesOptions {
  dir: string;
  coredns: Pick<Monitor, "serial">;
  pollMs: number;
  loadMs?: number;
}

/** A file that CoreDNS may have loaded, until it is seen to have let go of it. */
interface ZoneFile {
  origin: Name;
  serial: number;
  text: string;
  /** The version that it was last given or found to hold. */
  data?: ZoneData;
  /** Whether CoreDNS was seen to serve it. */
  isProven?: boolean;
}

/** The files that CoreDNS serves. Each change resolves once CoreDNS has followed, and throws if it cannot be written. */
export class ZoneFiles {
  readonly #files = new Map<string, ZoneFile>();

  constructor(private readonly options: ZoneFilesOptions) {}

  get size(): number {
    return this.#files.size;
  }

  /** Takes over the files of these zones from an earlier loader. It deletes all others, if it can. */
  restore(origins: readonly Name[]): void {
    const { dir } = this.options;
    const wanted = new Set(origins.map(nameKey));
    attempt(() => mkdirSync(dir, { recursive: true }));
    for (const name of attempt(() => readdirSync(dir)) ?? []) {
      const path = join(dir, name);
      const file = attempt(() => readZoneFile(path));
      const key = file && path === this.#pathOf(file.origin) ? nameKey(file.origin) : undefined;
      const isGone = !(key && wanted.has(key)) && attempt(() => rmSync(path, { recursive: true }) ?? true);
      if (file && key && !isGone) this.#files.set(key, file);
    }
  }

  serialOf(origin: Name): number | undefined {
    return this.#files.get(nameKey(origin))?.serial;
  }

  /** Whether CoreDNS may answer this zone's names from the file of a zone above it. */
  hides(origin: Name): boolean {
    for (const file of this.#files.values()) {
      if (file.origin.length < origin.length && isWithin(file.origin, origin)) return true;
    }
    return false;
  }

  /** Whether a CNAME in one of the files leads to this name. */
  leadTo(name: Name): boolean {
    return [...this.#files.values()].some(
      ({ data }) => data && outsideTargets(data).some((it) => namesEqual(it, name)),
    );
  }

  /** False if CoreDNS answers, but did not load it. */
  async give(data: ZoneData, signal: AbortSignal): Promise<boolean> {
    const { origin, version } = data;
    const { dir, pollMs, loadMs = LOAD_MS } = this.options;
    const key = nameKey(origin);
    let before = this.#files.get(key);
    if (before?.data === data && before.isProven) return true;
    const file: ZoneFile = { origin, serial: serialOf(version.soa), text: masterFile(version), data };
    // A poll ignores a file whose serial is unchanged.
    if (before?.serial === file.serial && before.text !== file.text) {
      await this.#unload(origin, signal);
      before = undefined;
    }
    this.#files.set(key, file);
    try {
      if (!before) mkdirSync(dir, { recursive: true });
      if (before?.text !== file.text) await replaceFile(this.#pathOf(origin), file.text);
    } catch (error) {
      if (before) this.#files.set(key, before);
      else this.#files.delete(key);
      throw error;
    }
    const outcome = await this.#until(origin, file.serial, loadMs + 2 * pollMs, signal);
    file.isProven = outcome === "seen";
    return outcome !== "late";
  }

  async takeBack(origin: Name, signal: AbortSignal): Promise<void> {
    if (!this.#files.has(nameKey(origin))) return;
    await this.#unload(origin, signal);
    this.#files.delete(nameKey(origin));
  }

  async #unload(origin: Name, signal: AbortSignal): Promise<void> {
    await rm(this.#pathOf(origin), { force: true });
    await this.#until(origin, undefined, Infinity, signal);
  }

  /** Only the time in which CoreDNS answers counts: one that is held up may be about to serve what it has read. */
  async #until(
    origin: Name,
    serial: number | undefined,
    limitMs: number,
    signal: AbortSignal,
  ): Promise<"seen" | "down" | "late"> {
    const { coredns, pollMs } = this.options;
    for (let waited = 0; waited < limitMs; ) {
      const waitMs = Math.min(200, Math.max(pollMs / CHECKS_PER_POLL, waited / 10));
      await pause(waitMs, signal);
      const seen = await coredns.serial(nameKey(origin), signal);
      signal.throwIfAborted();
      if (seen === serial) return "seen";
      if (seen === "down") return "down";
      if (seen !== "silent") waited += waitMs;
    }
    return "late";
  }

  #pathOf(origin: Name): string {
    return `${this.options.dir}/db.${nameKey(origin).slice(0, -1)}`;
  }
}

function readZoneFile(path: string): ZoneFile {
  const text = readFileSync(path, "utf8");
  const soa = parseLine(text.slice(0, text.indexOf("\n")));
  return { origin: soa.owner, serial: serialOf(soa), text };
}
