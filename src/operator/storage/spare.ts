import { inParallel } from "../../async/parallel.ts";
import type { KeptVersions } from "./kept-versions.ts";
import type { Tenant } from "./space.ts";
import type { StoredConfigMaps } from "./writes.ts";
import type { ZoneLog } from "./zone-log.ts";

/** One Zone's history and garbage: the ConfigMaps that its current version does not need. */
export class Spare implements Tenant {
  constructor(
    private readonly zoneName: string,
    private readonly configMaps: StoredConfigMaps,
    private readonly log: ZoneLog,
    private readonly kept: KeptVersions,
    /** The ConfigMaps that it does need. Undefined if we cannot tell. */
    private readonly live: () => ReadonlySet<string> | undefined,
  ) {}

  /** The ConfigMaps of each step of history, newest first. */
  async history(signal: AbortSignal): Promise<string[][]> {
    const steps: { at: number; names: string[] }[] = [];
    for (const kept of this.kept.list()) {
      steps.push({ at: kept.storedAt, names: [kept.id, ...(await this.kept.partsOf(kept, signal)).keys()] });
    }
    for (const { name, to } of this.log.segments)
      if (!this.log.unwanted.has(name)) steps.push({ at: to, names: [name] });
    return steps.sort((left, right) => right.at - left.at).map(({ names }) => names);
  }

  spareBytes(): number {
    return this.#bytesOf(this.#names());
  }

  /** The garbage goes, and then history from its oldest end. */
  async dropSpare(bytes: number, signal: AbortSignal): Promise<void> {
    const history = await this.history(signal);
    const doomed = new Set(this.#names());
    let room = this.#bytesOf([...doomed]) - bytes;
    for (const names of history) {
      room -= this.#bytesOf(names.filter((name) => doomed.has(name)));
      if (room < 0) break;
      for (const name of names) doomed.delete(name);
    }
    const versions = this.kept.list().filter(({ id }) => doomed.delete(id));
    // First, so that no version is listed whose parts are gone.
    await this.kept.remove(versions, signal);
    await inParallel(doomed, (name) => this.configMaps.resource.delete(name, undefined, signal));
  }

  #names(): string[] {
    const live = this.live();
    const names = this.configMaps.labelledFor(this.zoneName).map(({ metadata }) => metadata.name);
    return live ? names.filter((name) => !live.has(name)) : [];
  }

  #bytesOf(names: readonly string[]): number {
    return names.reduce((sum, name) => sum + this.configMaps.bytesOf(name), 0);
  }
}
