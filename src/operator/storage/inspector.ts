import { partSource } from "../../store/backend.ts";
import { readPart } from "../../store/part.ts";
import { earliestSignature, firstToExpire } from "../../store/signatures.ts";
import { DamageError, type Draft, type Signature, type Version } from "../../store/version.ts";
import type { StoredConfigMaps } from "./writes.ts";

/** What is known of the parts of one Zone's stored version. It reads only those that we did not write ourselves. */
export class Inspector {
  #version: Version | undefined;
  /** The parts that are known to be whole, each with its signature that expires first. */
  #sound = new Map<string, Signature | undefined>();
  /** A part that could not be read, and the ConfigMap that the watch showed for it before then. */
  #fault: { name: string; shown: string | undefined; message: string } | undefined;
  #signatures: { first: Signature | undefined } | undefined;

  constructor(private readonly configMaps: Pick<StoredConfigMaps, "metadata" | "reader">) {}

  get damage(): string | undefined {
    return this.#fault?.message;
  }

  /** Whether `inspect` has anything to do. A damaged part is read again once it is replaced, as by a restore. */
  get isDue(): boolean {
    if (this.#fault) return this.#shown(this.#fault.name) !== this.#fault.shown;
    return this.#hasUnread;
  }

  /** Undefined while some part has yet to be read. */
  get signatures(): { first: Signature | undefined } | undefined {
    const version = this.#version;
    if (!version || this.#hasUnread) return undefined;
    this.#signatures ??= {
      first: firstToExpire([earliestSignature(version.inline, version.origin), ...this.#sound.values()]),
    };
    return this.#signatures;
  }

  /** Call with each version that is stored. `written` has the parts that we wrote for it. */
  follow(version: Version, written?: Draft["signatures"]): void {
    const sound = new Map<string, Signature | undefined>();
    for (const { name } of version.parts) {
      const source = written?.has(name) ? written : this.#sound;
      if (source.has(name)) sound.set(name, source.get(name));
    }
    if (!version.parts.some(({ name }) => name === this.#fault?.name)) this.#fault = undefined;
    this.#version = version;
    this.#sound = sound;
    this.#signatures = undefined;
  }

  /** Call when a ConfigMap has gone from the watch. */
  suspect(name: string): void {
    this.#sound.delete(name);
  }

  /** Call when a read of a part that was thought sound has failed. */
  distrust(message: string): void {
    for (const name of this.#sound.keys()) if (message.includes(name)) this.suspect(name);
  }

  /** Reads those parts one by one, up to the first that is damaged. Meant to run beside refreshes. */
  async inspect(signal: AbortSignal): Promise<void> {
    const fetch = partSource(this.configMaps.reader(signal));
    for (;;) {
      const version = this.#version;
      const part = version?.parts.find(({ name }) => !this.#sound.has(name));
      if (!version || !part) break;
      const shown = this.#shown(part.name);
      const text = await readPart(part, fetch).catch((error: unknown) =>
        error instanceof DamageError ? error : Promise.reject(error),
      );
      if (!this.#version?.parts.some(({ name }) => name === part.name)) continue;
      if (text instanceof DamageError) {
        this.#fault = { name: part.name, shown, message: text.message };
        return;
      }
      this.#sound.set(part.name, earliestSignature(text.toString("latin1"), version.origin));
    }
    this.#fault = undefined;
  }

  get #hasUnread(): boolean {
    return this.#version?.parts.some(({ name }) => !this.#sound.has(name)) ?? false;
  }

  #shown(name: string): string | undefined {
    return this.configMaps.metadata(name)?.resourceVersion;
  }
}
