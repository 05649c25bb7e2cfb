import { readFileSync } from "node:fs";
import { appendFile, mkdir, readdir, readFile, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import type { Head } from "../../store/head.ts";
import { chainFrom } from "../../store/log/entry.ts";
import { contentIdOf } from "../../store/part.ts";
import type { Part, PartSource } from "../../store/version.ts";
import { attempt, replaceFile, writeFailure } from "../files.ts";
import { formatChanges, parseChanges } from "./changes-file.ts";
import { changesBetween, readHead, type StoredVersion } from "./wanted.ts";

const HEAD_FILE = "head.json";
const CHANGES_FILE = "changes";

/** By content, since a repair stores the same text under a new name. */
function fileOf(part: Part): string {
  return `part-${contentIdOf(part)}.gz`;
}

/**
 * A zone's last version on disk, as it is stored, so that a loader can start again with no API server.
 * A write that fails costs only that: nothing here throws for it.
 */
export class ZoneFolder {
  /** Why the last version that was loaded is not the one on disk. */
  failure: string | undefined;
  #saved: StoredVersion | undefined;
  /** Whether the file of changes ends as we last wrote it. */
  #canAppend = false;
  /** The part files that are known to be whole. */
  #parts = new Set<string>();

  constructor(
    private readonly dir: string,
    private readonly source: PartSource,
  ) {}

  /** What an earlier loader left. */
  open(): StoredVersion | undefined {
    const textOf = (file: string): string => readFileSync(join(this.dir, file), "utf8");
    const head = attempt(() => readHead(JSON.parse(textOf(HEAD_FILE))));
    this.#saved = head && { head, chain: attempt(() => parseChanges(textOf(CHANGES_FILE), head.state.storedAt)) };
    this.#parts = new Set(head?.version.parts.map(fileOf));
    return this.#saved;
  }

  /** Whether the disk has this version under an earlier head, and more changes. */
  isBehind({ head }: StoredVersion): boolean {
    return this.#saved?.head.checksum !== head.checksum;
  }

  /** Adds the changes that lead to a version. A newer head is left to `save`, since its parts may take long. */
  async append(version: StoredVersion): Promise<void> {
    const saved = this.#saved;
    const changes = saved && changesBetween(saved, version);
    if (this.failure) return;
    if (!saved || !changes) return await this.save(version);
    const chain = [...(saved.chain?.slice(0, -1) ?? []), ...changes];
    try {
      if (!this.#canAppend) await this.#writeChanges({ head: saved.head, chain });
      else if (changes.length > 1) await appendFile(join(this.dir, CHANGES_FILE), formatChanges(changes));
      this.#saved = { head: saved.head, chain };
    } catch (error) {
      [this.failure, this.#canAppend] = [writeFailure(error), false];
    }
  }

  /** Writes the parts of a head that the disk lacks. It may run beside the other calls, and gives up at any failure. */
  async gather(head: Head, isWanted: () => boolean): Promise<void> {
    try {
      for (const part of this.#missing(head)) {
        if (!isWanted()) return;
        if (!this.#parts.has(fileOf(part))) await this.#write(part, await this.source(part));
      }
    } catch {
      // `save` tries again, and tells why.
    }
  }

  hasPartsOf(head: Head): boolean {
    return this.#missing(head).length === 0;
  }

  readonly read: PartSource = (part) => readFile(join(this.dir, fileOf(part)));

  /**
   * Runs `load` on a version's parts, which come from the disk, or else from the API server. If that succeeds, it
   * makes this the version that the next loader starts with. The files are written meanwhile.
   */
  async take<Result>(version: StoredVersion, load: (fetch: PartSource) => Promise<Result>): Promise<Result> {
    const errors: unknown[] = [];
    const note = (error: unknown): void => void errors.push(error);
    const writes: Promise<void>[] = [];
    if (!this.#saved || this.failure) await mkdir(this.dir, { recursive: true }).catch(note);
    const result = await load(async (part) => {
      const kept = this.#parts.has(fileOf(part)) && (await this.read(part).catch(() => undefined));
      if (kept) return kept;
      const gzipped = await this.source(part);
      if (errors.length === 0) writes.push(this.#write(part, gzipped).catch(note));
      return gzipped;
    }).finally(() => Promise.all(writes));
    if (errors.length > 0) this.failure = writeFailure(errors[0]);
    // After a failure there may be many parts to fetch, for which the new version must not wait.
    else if (!this.failure || this.hasPartsOf(version.head)) await this.save(version);
    return result;
  }

  /** Saves a version that is loaded, and fetches again the parts that could not be written then. */
  async save(version: StoredVersion): Promise<void> {
    const { head } = version;
    try {
      if (this.failure) await mkdir(this.dir, { recursive: true });
      for (const part of this.#missing(head)) {
        const gzipped = await this.source(part).catch(() => undefined);
        if (!gzipped) {
          this.failure ??= "a part could not be fetched again";
          return;
        }
        await this.#write(part, gzipped);
      }
      // The head first: after a fold, the old file of changes leads on from the new head too.
      await replaceFile(join(this.dir, HEAD_FILE), JSON.stringify(head.object));
      await this.#writeChanges(version);
      [this.#saved, this.failure] = [version, undefined];
    } catch (error) {
      this.failure = writeFailure(error);
    }
  }

  /** Call for a part that did not pass its check. */
  distrust(part: Part): void {
    this.#parts.delete(fileOf(part));
  }

  /** Deletes the files that neither the saved version needs, nor one of these. */
  async prune(heads: readonly (Head | undefined)[]): Promise<void> {
    const parts = [this.#saved?.head, ...heads].flatMap((head) => head?.version.parts ?? []);
    const needed = new Set([HEAD_FILE, CHANGES_FILE, ...parts.map(fileOf)]);
    for (const file of await readdir(this.dir).catch(() => [])) {
      if (needed.has(file)) continue;
      this.#parts.delete(file);
      await rm(join(this.dir, file), { force: true }).catch(() => {});
    }
  }

  async remove(): Promise<void> {
    this.#parts.clear();
    [this.#saved, this.failure] = [undefined, undefined];
    // A loader that finds a folder which it cannot write asks the API server first.
    for (const path of [join(this.dir, HEAD_FILE), this.dir]) {
      await rm(path, { recursive: true, force: true }).catch(() => {});
    }
  }

  async #writeChanges({ head, chain }: StoredVersion): Promise<void> {
    const [path, text] = [
      join(this.dir, CHANGES_FILE),
      formatChanges((chain && chainFrom(chain, head.state.storedAt)) ?? []),
    ];
    // Most zones have no such file, and thousands of them load at once.
    if (text) await replaceFile(path, text);
    else if (this.#saved) await rm(path, { force: true });
    this.#canAppend = true;
  }

  #missing({ version }: Head): Part[] {
    return version.parts.filter((part) => !this.#parts.has(fileOf(part)));
  }

  async #write(part: Part, gzipped: Buffer): Promise<void> {
    this.#parts.delete(fileOf(part));
    await writeFile(join(this.dir, fileOf(part)), gzipped);
    this.#parts.add(fileOf(part));
  }
}
