import { accessSync, constants, existsSync, mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { Logger } from "pino";
import { attempt, draftOf, writeFailure } from "../files.ts";

const RETRY_MS = 5000;
/** The mark is an empty file with one of these names, since a full disk still allows a rename. */
const MARKS = { current: "caught-up", behind: "behind" } as const;

/** `current`: the folder has every zone as it was last served. `behind`: it once had, but a write has failed since. */
export type Completeness = keyof typeof MARKS;
export type Settings = Readonly<Record<string, string>>;

/** What the folder holds besides zones, for a loader that restarts while the API server is down. */
export class StateFolder {
  /** As an earlier loader left them. */
  readonly found: { completeness: Completeness | undefined; settings: Settings | undefined };
  readonly #pending = new Map<string, () => void>();
  #retry: NodeJS.Timeout | undefined;
  #marked: Completeness | undefined;

  constructor(
    private readonly dir: string,
    private readonly log: Logger,
  ) {
    attempt(() => mkdirSync(dir, { recursive: true }));
    this.#marked = (["behind", "current"] as const).find((state) => existsSync(join(dir, MARKS[state])));
    const isWritable = attempt(() => accessSync(dir, constants.W_OK) ?? true);
    this.found = {
      completeness: this.#marked && (isWritable ? this.#marked : "behind"),
      settings: attempt(() => JSON.parse(readFileSync(join(dir, "settings.json"), "utf8"))),
    };
  }

  mark(state: Completeness): void {
    const [wanted, other] = [MARKS[state], MARKS[state === "current" ? "behind" : "current"]];
    if (state === this.#marked) return;
    this.#marked = state;
    this.#write("its mark", () => {
      if (existsSync(join(this.dir, other))) renameSync(join(this.dir, other), join(this.dir, wanted));
      else writeFileSync(join(this.dir, wanted), "");
    });
  }

  saveSettings(settings: Settings): void {
    const path = join(this.dir, "settings.json");
    this.#write("the settings", () => {
      try {
        writeFileSync(draftOf(path), JSON.stringify(settings));
        renameSync(draftOf(path), path);
      } finally {
        rmSync(draftOf(path), { force: true });
      }
    });
  }

  close(): void {
    clearTimeout(this.#retry);
  }

  #write(what: string, write: () => void): void {
    try {
      write();
      this.#pending.delete(what);
    } catch (error) {
      if (!this.#pending.has(what)) this.log.warn(`the loader cannot save ${what}, since ${writeFailure(error)}`);
      this.#pending.set(what, write);
      this.#retry ??= setTimeout(() => {
        this.#retry = undefined;
        for (const pending of [...this.#pending]) this.#write(...pending);
      }, RETRY_MS);
    }
  }
}
