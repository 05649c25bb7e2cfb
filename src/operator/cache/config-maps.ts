import type { Logger } from "pino";
import type { KubeClient, Resource } from "../../kube/client.ts";
import { Informer } from "../../kube/informer.ts";
import { CONFIG_MAPS, type ConfigMap, type ObjectMeta } from "../../kube/types.ts";
import { sizeOf } from "../../store/backend.ts";
import { ANNOTATION, LABEL, zoneLabel } from "../../store/head.ts";
import { RecentParts } from "../../store/recent-parts.ts";

/** About a million records. */
const RECENT_BYTES = 16 * 1024 * 1024;

/** What an earlier release wrote does not tell its size. Until it is read it counts as small, since a limit must not bite on a guess. */
const UNREAD_BYTES = 2 * 1024;

/** About what a ConfigMap of a zone takes in etcd, if it says so. */
export function statedBytes(metadata: ObjectMeta | undefined): number | undefined {
  return Number(metadata?.annotations?.[ANNOTATION.bytes]) || undefined;
}

export interface ConfigMapEvents {
  log: Logger;
  onChange(object: ConfigMap): void;
  onDelete(object: ConfigMap): void;
  onRelist?(): void;
}

/** The metadata of every ConfigMap of a zone in the namespace. Contents are read on demand. */
export class ConfigMaps {
  readonly resource: Resource<ConfigMap>;
  readonly informer: Informer<ConfigMap>;
  /** The parts that we wrote or read last and that still exist, which spare a change the request for its old part. */
  readonly recentParts = new RecentParts(RECENT_BYTES);
  readonly #byLabel = new Map<string, { names: Set<string>; objects?: ConfigMap[] }>();
  readonly #indexed = new Map<string, { label: string; bytes: number }>();
  #totalBytes = 0;

  constructor(client: KubeClient, namespace: string, { log, onChange, onDelete, onRelist }: ConfigMapEvents) {
    this.resource = client.resource<ConfigMap>(CONFIG_MAPS, namespace);
    const query = {
      labelSelector: `${LABEL.zone},${LABEL.role} in (head,part,tail,segment,journal,version)`,
      metadataOnly: true,
    };
    this.informer = new Informer(this.resource, query, {
      log,
      onRelist,
      onChange: (object) => {
        this.#index(object.metadata.name, object.metadata);
        onChange(object);
      },
      onDelete: (object) => {
        this.#index(object.metadata.name, undefined);
        this.recentParts.delete(object.metadata.name);
        onDelete(object);
      },
    });
  }

  /** About what they all take in etcd. */
  get totalBytes(): number {
    return this.#totalBytes;
  }

  bytesOf(name: string): number {
    return this.#indexed.get(name)?.bytes ?? 0;
  }

  metadata(name: string): ObjectMeta | undefined {
    return this.informer.objects.get(name)?.metadata;
  }

  /** It is the same array until one of them changes. */
  labelledFor(zoneName: string): readonly ConfigMap[] {
    const group = this.#byLabel.get(zoneLabel(zoneName));
    if (!group) return [];
    group.objects ??= [...group.names].flatMap((name) => this.informer.objects.get(name) ?? []);
    return group.objects;
  }

  reader(signal?: AbortSignal): { get(name: string): Promise<ConfigMap | undefined> } {
    return {
      get: async (name) => {
        const object = await this.resource.get(name, signal);
        if (object && this.#indexed.has(name)) this.#index(name, this.metadata(name), sizeOf(object));
        return object;
      },
    };
  }

  #index(name: string, metadata: ObjectMeta | undefined, measured?: number): void {
    const { label: old = "", bytes: before } = this.#indexed.get(name) ?? {};
    const label = metadata?.labels?.[LABEL.zone];
    this.#totalBytes -= before ?? 0;
    const siblings = this.#byLabel.get(old)?.names;
    siblings?.delete(name);
    if (siblings?.size) this.#byLabel.set(old, { names: siblings });
    else this.#byLabel.delete(old);
    this.#indexed.delete(name);
    if (label === undefined) return;
    const bytes = statedBytes(metadata) ?? measured ?? before ?? UNREAD_BYTES;
    this.#indexed.set(name, { label, bytes });
    this.#totalBytes += bytes;
    this.#byLabel.set(label, { names: (this.#byLabel.get(label)?.names ?? new Set<string>()).add(name) });
  }
}
