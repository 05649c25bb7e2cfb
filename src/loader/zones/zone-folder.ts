import { readFileSync } from "node:fs";
import { mkdir, readdir, readFile, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { ANNOTATION, decodeHead, type Head, type StoredObject } from "../../store/head.ts";
import { contentIdOf } from "../../store/part.ts";
import type { Part, PartSource } from "../../store/version.ts";
import { attempt, replaceFile, writeFailure } from "../files.ts";

const HEAD_FILE = "head.json";

/** A head, and the ConfigMap that it was read from. */
export interface StoredHead extends Head {
  object: StoredObject;
  checksum: string | undefined;
}

export function readHead({ metadata: { name, annotations }, data }: StoredObject): StoredHead {
  const object = { metadata: { name, annotations }, data };
  return { ...decodeHead(object), object, checksum: annotations?.[ANNOTATION.checksum] };
}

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
  #saved: Head | undefined;
  /** The part files that are known to be whole. */
  #parts = new Set<string>();

  constructor(
    private readonly dir: string,
    private readonly source: PartSource,
  ) {}

  /** What an earlier loader left. */
  open(): StoredHead | undefined {
    const head = attempt(() => readHead(JSON.parse(readFileSync(join(this.dir, HEAD_FILE), "utf8"))));
    this.#saved = head;
    this.#parts = new Set(head?.version.parts.map(fileOf));
    return head;
  }

  readonly read: PartSource = (part) => readFile(join(this.dir, fileOf(part)));

  /**
   * Runs `load` on a version's parts, which come from the disk, or else from the API server. If that succeeds, it
   * makes this the version that the next loader starts with. The files are written meanwhile.
   */
  async take<Result>(head: StoredHead, load: (fetch: PartSource) => Promise<Result>): Promise<Result> {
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
    else if (!this.failure || this.#missing(head).length === 0) await this.save(head);
    return result;
  }

  /** Saves a version that is loaded, and fetches again the parts that could not be written then. */
  async save(head: StoredHead): Promise<void> {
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
      await replaceFile(join(this.dir, HEAD_FILE), JSON.stringify(head.object));
      [this.#saved, this.failure] = [head, undefined];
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
    const parts = [this.#saved, ...heads].flatMap((head) => head?.version.parts ?? []);
    const needed = new Set([HEAD_FILE, ...parts.map(fileOf)]);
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

  #missing({ version }: Head): Part[] {
    return version.parts.filter((part) => !this.#parts.has(fileOf(part)));
  }

  async #write(part: Part, gzipped: Buffer): Promise<void> {
    this.#parts.delete(fileOf(part));
    await writeFile(join(this.dir, fileOf(part)), gzipped);
    this.#parts.add(fileOf(part));
  }
}
