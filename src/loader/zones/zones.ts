import { join } from "node:path";
import { Deadline } from "../../async/deadline.ts";
import { pause, unlessAborted } from "../../async/wait.ts";
import type { Name } from "../../dns/name.ts";
import { CONFIG_MAPS, type ConfigMap } from "../../kube/types.ts";
import { headName } from "../../store/head.ts";
import { Heads, type HeadsOptions } from "./heads.ts";
import { NewParts } from "./new-parts.ts";
import { awaitedZones } from "./readiness.ts";
import type { ServedZone } from "./served-zone.ts";
import { StateFolder } from "./state-folder.ts";
import { ZoneSet, type ZoneSetOptions } from "./zone-set.ts";

/** How long a loader whose folder may be behind waits for the API server, before it serves that folder anyway. */
const LIST_MS = 3000;
const CHECK_MS = 20;

export interface ZonesOptions extends Omit<HeadsOptions, "zones">, Omit<ZoneSetOptions, "fetch" | "segments"> {
  /** How long a zone that cannot be served holds back the others. */
  patienceMs: number;
  /** Called once, when there are enough zones to answer from. */
  onLoaded(): Promise<void>;
}

/** Follows the ConfigMaps of a namespace into the table and the folder. */
export class Zones {
  /** Whether the folder is still being read. */
  isRestoring = true;
  /** What a new replica waits for. Once over, it stays so, or a new zone would take all replicas out at once. */
  unreadiness: string | undefined = "the loader is reading its zones";
  readonly #folder: StateFolder;
  readonly #newParts: NewParts;
  readonly #set: ZoneSet;
  readonly #heads: Heads;
  readonly #unsaved = new Set<ServedZone>();
  #hasCaughtUp = false;

  constructor(private readonly options: ZonesOptions) {
    const { client, namespace, dir, log } = options;
    this.#folder = new StateFolder(dir, log);
    const configMaps = client.resource<ConfigMap>(CONFIG_MAPS, namespace);
    this.#newParts = new NewParts(configMaps);
    const after = (report: (zone: ServedZone) => void) => (zone: ServedZone) => {
      this.#noteSaving(zone);
      report(zone);
    };
    this.#set = new ZoneSet({
      ...options,
      dir: join(dir, "zones"),
      fetch: this.#newParts.fetch,
      segments: { get: (name) => configMaps.getImmutable(name) },
      onChange: after(options.onChange),
      onGone: after(options.onGone),
    });
    this.#heads = new Heads({
      ...options,
      zones: this.#set,
      onSettings: (settings) => {
        options.onSettings(settings);
        this.#folder.saveSettings(settings);
      },
    });
  }

  get(origin: Name): ServedZone | undefined {
    return this.#set.get(headName(origin));
  }

  all(): ServedZone[] {
    return this.#set.all();
  }

  /** Gives the origins of the zones that an earlier loader left. Call it before `run`. */
  open(): Name[] {
    const { settings } = this.#folder.found;
    if (settings) this.options.onSettings(settings);
    return this.#set.open();
  }

  async run(signal: AbortSignal): Promise<void> {
    const restored = this.#set.restore();
    const parts = [
      restored.then(() => this.#heads.run(signal)),
      restored.then(() => this.#catchUp(signal)),
      this.#newParts.run(signal),
    ];
    await Promise.race([Promise.all(parts), this.#set.failed]);
  }

  /** Call once the signal of `run` is aborted. */
  async stop(): Promise<void> {
    await this.#set.stop();
    this.#folder.close();
  }

  async #catchUp(signal: AbortSignal): Promise<void> {
    const { completeness } = this.#folder.found;
    if (completeness === "behind") {
      const deadline = new Deadline(LIST_MS, signal);
      await unlessAborted(this.#heads.listed, deadline.signal).catch(() => {});
      deadline.dispose();
    }
    this.#set.start();
    const trustsFolder = completeness === "current" || (completeness === "behind" && !this.#heads.isListed);
    if (!trustsFolder) await this.#until("loaded", signal);
    if (signal.aborted) return;
    this.#hasCaughtUp = true;
    if (!trustsFolder) this.#mark();
    await this.options.onLoaded();
    this.isRestoring = false;
    if (!trustsFolder) await this.#until("served", signal);
    this.unreadiness = undefined;
  }

  async #until(stage: "loaded" | "served", signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      const obstacle = this.#heads.isListed
        ? awaitedZones(this.all(), stage, this.options.patienceMs)
        : "the ConfigMaps are not listed yet";
      if (!obstacle) return;
      [this.unreadiness, this.isRestoring] = [obstacle, false];
      await pause(CHECK_MS, signal);
    }
  }

  #noteSaving(zone: ServedZone): void {
    const before = this.#unsaved.size;
    if (zone.unsaved) this.#unsaved.add(zone);
    else this.#unsaved.delete(zone);
    if ((before === 0) === (this.#unsaved.size === 0)) return;
    if (zone.unsaved) this.options.log.warn(`zones are served from memory alone, since ${zone.unsaved}`);
    else this.options.log.info("every zone is saved in the folder again");
    if (this.#hasCaughtUp) this.#mark();
  }

  #mark(): void {
    this.#folder.mark(this.#unsaved.size === 0 ? "current" : "behind");
  }
}
