import type { Logger } from "pino";
import type { KubeClient, Resource } from "../../kube/client.ts";
import { Informer } from "../../kube/informer.ts";
import { CONFIG_MAPS, type ConfigMap, type ObjectMeta } from "../../kube/types.ts";
import type { Backend } from "../../store/backend.ts";
import { LABEL, zoneLabel } from "../../store/head.ts";
import { RecentParts } from "../../store/recent-parts.ts";

/** About a million records. */
const RECENT_BYTES = 16 * 1024 * 1024;

export interface ConfigMapEvents {
  log: Logger;
  onChange(object: ConfigMap): void;
  onDelete(object: ConfigMap): void;
  onRelist?(): void;
}

/** The metadata of every head, part, journal entry and kept version in the namespace. Contents are read on demand. */
export class ConfigMaps {
  readonly resource: Resource<ConfigMap>;
  readonly informer: Informer<ConfigMap>;
  /** The parts that we wrote last and that still exist, which spare a change the request for its old part. */
  readonly recentParts = new RecentParts(RECENT_BYTES);
  readonly #namesByLabel = new Map<string, Set<string>>();
  readonly #labelByName = new Map<string, string>();

  constructor(client: KubeClient, namespace: string, { log, onChange, onDelete, onRelist }: ConfigMapEvents) {
    this.resource = client.resource<ConfigMap>(CONFIG_MAPS, namespace);
    const query = { labelSelector: `${LABEL.zone},${LABEL.role} in (head,part,journal,version)`, metadataOnly: true };
    this.informer = new Informer(this.resource, query, {
      log,
      onRelist,
      onChange: (object) => {
        this.#index(object.metadata.name, object.metadata.labels?.[LABEL.zone]);
        onChange(object);
      },
      onDelete: (object) => {
        this.#index(object.metadata.name, undefined);
        this.recentParts.delete(object.metadata.name);
        onDelete(object);
      },
    });
  }

  metadata(name: string): ObjectMeta | undefined {
    return this.informer.objects.get(name)?.metadata;
  }

  labelledFor(zoneName: string): ConfigMap[] {
    return [...(this.#namesByLabel.get(zoneLabel(zoneName)) ?? [])].flatMap(
      (name) => this.informer.objects.get(name) ?? [],
    );
  }

  reader(signal?: AbortSignal): Pick<Backend, "get"> {
    return { get: (name) => this.resource.get(name, signal) };
  }

  #index(name: string, label: string | undefined): void {
    const old = this.#labelByName.get(name) ?? "";
    const siblings = this.#namesByLabel.get(old);
    if (siblings?.delete(name) && siblings.size === 0) this.#namesByLabel.delete(old);
    this.#labelByName.delete(name);
    if (label === undefined) return;
    this.#labelByName.set(name, label);
    this.#namesByLabel.set(label, (this.#namesByLabel.get(label) ?? new Set<string>()).add(name));
  }
}
