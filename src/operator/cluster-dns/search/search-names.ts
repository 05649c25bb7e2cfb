import type { Logger } from "pino";
import {
  formatSearchNames,
  parseSearchNames,
  SEARCH_BATCH,
  type SearchName,
  type SearchResult,
} from "../../../dns/search-names.ts";
import type { DesiredState, Resolvers } from "../desired-state.ts";
import { type Candidate, candidatesOf, combine, MAX_SEARCH_NAMES, warningFor } from "./candidates.ts";

export interface SearchDeps {
  /** This operator's key of the loaders' settings. */
  read(signal: AbortSignal): Promise<string>;
  write(text: string, signal: AbortSignal): Promise<void>;
  /** What each loader finds out now. */
  ask(names: readonly string[], signal: AbortSignal): Promise<ReadonlyMap<string, readonly SearchResult[]>>;
  /** Milliseconds that never go back. */
  now(): number;
  log: Logger;
}

export interface Coverage {
  /** Those that cluster DNS is to forward. */
  searchNames: DesiredState["searchNames"];
  warnings: { origin: string; text: string }[];
}

interface Entry extends SearchName {
  wantedAt: number;
  askedAt?: number;
  /** How often in a row nothing was found out. */
  failures: number;
  /** The last result, while nothing is known. */
  result?: SearchResult;
}

/** One batch is renewed this often, so the cost at rest does not grow with the zones. */
export const RENEW_MS = 30_000;
/** Cluster DNS goes on sending a name until it has loaded its new configuration, and the loaders must pass it on. */
const LINGER_MS = 5 * 60_000;
const MAX_NEW_AT_ONCE = 4 * SEARCH_BATCH;
/** A resolver may be slow once, on a name that it has not cached. */
const QUICK_RETRIES = 3;
const RETRY_MS = 2000;

/** Finds out which search names have nothing below them, and keeps that in the loaders' settings. */
export class SearchNames {
  #entries: Map<string, Entry> | undefined;
  /** Those that have a zone now. The others linger. */
  #wanted: Entry[] = [];
  /** What the loaders may deny, by the settings as last stored. */
  #absent = new Set<string>();
  #stored = "";
  #renewedAt = Number.NEGATIVE_INFINITY;
  #isFailing = false;

  constructor(private readonly deps: SearchDeps) {}

  /** The time until `cover` has more to do. */
  get dueInMs(): number {
    if (this.#wanted.length === 0) return Number.POSITIVE_INFINITY;
    return this.#wanted.some(isNew) ? RETRY_MS : Math.max(0, this.#renewedAt + RENEW_MS - this.deps.now());
  }

  /** Learns what is due. It throws only if it cannot read what an earlier leader knew. */
  async cover(
    origins: readonly string[],
    domains: readonly string[],
    resolversOf: (name: string) => Resolvers,
    signal: AbortSignal,
  ): Promise<Coverage> {
    const entries = this.#entries ?? (await this.#load(domains.length > 0, signal));
    const candidates = candidatesOf(origins, domains, resolversOf, entries);
    this.#list(entries, candidates);
    try {
      await this.#learn(entries, signal);
      this.#isFailing = false;
    } catch (error) {
      if (!this.#isFailing && !signal.aborted)
        this.deps.log.warn(`cannot tell the loaders about the nodes' search domains: ${(error as Error).message}`);
      this.#isFailing = true;
    }
    return {
      searchNames: candidates.filter(
        ({ name, resolvers, isInZone }) => resolvers && !isInZone && this.#absent.has(name),
      ),
      warnings: candidates.flatMap((candidate) => {
        const { known, result } = entries.get(candidate.name) ?? {};
        const text = warningFor(candidate, known ?? result);
        return text ? { origin: candidate.origin, text } : [];
      }),
    };
  }

  async #load(isNeeded: boolean, signal: AbortSignal): Promise<Map<string, Entry>> {
    const text = await this.deps.read(signal).catch((error: unknown) => (isNeeded ? Promise.reject(error) : ""));
    const wantedAt = this.deps.now();
    this.#entries = new Map(parseSearchNames(text).map((it) => [it.name, { ...it, wantedAt, failures: 0 }]));
    this.#remember(text);
    return this.#entries;
  }

  #list(entries: Map<string, Entry>, candidates: readonly Candidate[]): void {
    const now = this.deps.now();
    this.#wanted = candidates.flatMap(({ name, resolvers }) => {
      if (!resolvers) return [];
      const before = entries.get(name);
      // What another resolver said is no ground for a denial.
      const kept = before?.resolvers.join() === resolvers.join() ? before : undefined;
      const entry = { name, resolvers, failures: 0, ...kept, wantedAt: now };
      entries.set(name, entry);
      return entry;
    });
    for (const [name, { wantedAt }] of entries) {
      const isCrowded = wantedAt < now && entries.size > 2 * MAX_SEARCH_NAMES;
      if (isCrowded || now - wantedAt > LINGER_MS) entries.delete(name);
    }
  }

  async #learn(entries: ReadonlyMap<string, Entry>, signal: AbortSignal): Promise<void> {
    const now = this.deps.now();
    const isRenewal = now - this.#renewedAt >= RENEW_MS;
    if (isRenewal) this.#renewedAt = now;
    const waiting = this.#wanted.toSorted((left, right) => (left.askedAt ?? -1) - (right.askedAt ?? -1));
    const isRested = ({ askedAt }: Entry): boolean => askedAt === undefined || now - askedAt >= RETRY_MS;
    const due = new Set([
      ...waiting.filter((entry) => isNew(entry) && isRested(entry)).slice(0, MAX_NEW_AT_ONCE),
      ...(isRenewal ? waiting.slice(0, SEARCH_BATCH) : []),
    ]);
    for (const entry of due) Object.assign(entry, { askedAt: now, failures: entry.failures + 1 });
    // A loader asks only about the names that are listed. A renewal also mends settings that someone has changed.
    await this.#store(entries, isRenewal && entries.size > 0, signal);
    if (due.size === 0) return;

    const results = await this.deps.ask(
      [...due].map(({ name }) => name),
      signal,
    );
    for (const entry of due) {
      const result = combine(results.get(entry.name) ?? []);
      if (result === "silent" && entry.failures >= QUICK_RETRIES) entry.result = result;
      if (!result || result === "silent") continue;
      Object.assign(entry, { known: result === "local" ? undefined : result, result, failures: 0 });
    }
    await this.#store(entries, false, signal);
  }

  async #store(entries: ReadonlyMap<string, Entry>, isForced: boolean, signal: AbortSignal): Promise<void> {
    const text = formatSearchNames([...entries.values()]);
    if (text === this.#stored && !isForced) return;
    await this.deps.write(text, signal);
    this.#remember(text);
  }

  #remember(text: string): void {
    this.#stored = text;
    this.#absent = new Set(parseSearchNames(text).flatMap(({ name, known }) => (known === "absent" ? name : [])));
  }
}

function isNew({ known, result, failures }: Entry): boolean {
  return !known && !result && failures < QUICK_RETRIES;
}
