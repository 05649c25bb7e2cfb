import type { Logger } from "pino";
import { inParallel } from "../../async/parallel.ts";
import { isRefusal } from "../../kube/errors.ts";
import type { EventRecorder } from "../../kube/events.ts";
import type { ConfigMap, KubeObject } from "../../kube/types.ts";
import { type ListedZone, readZoneList } from "./zone-list.ts";
import type { ZoneSet } from "./zone-set.ts";

const KEY = "zones.json";

/** What of a Zone a list can set. Its status changes far more often, and does not count. */
export function fingerprint({ metadata }: KubeObject): string {
  return JSON.stringify([metadata.uid, metadata.generation, metadata.labels, metadata.annotations]);
}

/** Makes a set of Zones what the chart's ConfigMap lists. An entry that is refused holds up no other. */
export class ListedZones {
  /** Each entry as it was last applied, with the Zone that came of it. */
  readonly #applied = new Map<string, string>();
  #lastWarnings = new Set<string>();

  constructor(
    private readonly set: ZoneSet,
    private readonly events: Pick<EventRecorder, "record">,
    private readonly log: Logger,
  ) {}

  /** False if something was refused, which may be allowed later. */
  async follow(configMap: ConfigMap, signal: AbortSignal): Promise<boolean> {
    let list: ListedZone[];
    try {
      list = readZoneList(JSON.parse(configMap.data?.[KEY] ?? "null"));
    } catch (error) {
      const message = `no Zone is changed, since ${KEY} cannot be read: ${(error as Error).message}`;
      this.#warn(configMap, "InvalidList", [message]);
      return false;
    }
    const members = await this.set.members(signal);
    const refusals: string[] = [];
    const failures: unknown[] = [];
    await inParallel(list, async (entry) => {
      try {
        const refusal = entry.fault ?? (await this.#apply(entry, members.get(entry.name), signal));
        if (refusal) refusals.push(`Zone ${entry.name}: ${refusal}`);
      } catch (error) {
        if (isRefusal(error)) refusals.push(`Zone ${entry.name}: ${error.message}`);
        else failures.push(error);
      }
    });
    this.#warn(configMap, "ZoneRefused", refusals);
    await this.prune(list, signal);
    if (failures.length > 0) throw failures[0];
    return refusals.length === 0;
  }

  async prune(list: readonly ListedZone[], signal: AbortSignal): Promise<void> {
    for (const zone of await this.set.prune(list, signal)) {
      this.#applied.delete(zone);
      this.log.info({ zone }, "deleted the Zone, which the chart's values no longer list");
    }
  }

  async #apply(entry: ListedZone, member: KubeObject | undefined, signal: AbortSignal): Promise<string | undefined> {
    const text = JSON.stringify(entry);
    if (member && this.#applied.get(entry.name) === text + fingerprint(member)) return undefined;
    const objection = member ? undefined : await this.set.objection(entry.name, signal);
    if (objection) return objection;
    const zone = await this.set.apply(entry, signal);
    this.#applied.set(entry.name, text + fingerprint(zone));
    if (!member || fingerprint(member) !== fingerprint(zone)) {
      this.log.info({ zone: entry.name }, "applied the Zone from the chart's values");
    }
    return undefined;
  }

  /** An Event is repeated, since it would expire. A line of the log is not. */
  #warn(configMap: ConfigMap, reason: string, messages: readonly string[]): void {
    for (const message of messages) {
      this.events.record(configMap, "Warning", reason, message);
      if (!this.#lastWarnings.has(message)) this.log.warn({ configMap: configMap.metadata.name }, message);
    }
    this.#lastWarnings = new Set(messages);
  }
}
