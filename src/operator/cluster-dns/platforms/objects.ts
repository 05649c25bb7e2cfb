import type { KubeClient, Resource } from "../../../kube/client.ts";
import { hasStatus, NOT_INSTALLED } from "../../../kube/errors.ts";
import { CONFIG_MAPS, type ConfigMap, type KubeObject, type ResourceType } from "../../../kube/types.ts";
import { managersWithoutUs } from "./ownership.ts";

/** Marks a ConfigMap that was not there before us, and so is removed once it is empty. */
const CREATED = "zonesync.dev/created";

export interface Ref {
  type: ResourceType;
  namespace?: string;
  name: string;
}

function inKubeSystem(name: string): Ref {
  return { type: CONFIG_MAPS, namespace: "kube-system", name };
}

export const COREDNS: Ref = inKubeSystem("coredns");
export const COREDNS_CUSTOM: Ref = inKubeSystem("coredns-custom");
export const RKE2_COREDNS: Ref = inKubeSystem("rke2-coredns-rke2-coredns");
export const KUBE_DNS: Ref = inKubeSystem("kube-dns");
export const NODE_LOCAL_DNS: Ref = inKubeSystem("node-local-dns");
export const KUBESPRAY_CACHE: Ref = inKubeSystem("nodelocaldns");
/** Every ConfigMap that configures cluster DNS or a node cache, on one platform or another. */
export const DNS_CONFIG_MAPS = [
  COREDNS,
  COREDNS_CUSTOM,
  RKE2_COREDNS,
  KUBE_DNS,
  NODE_LOCAL_DNS,
  KUBESPRAY_CACHE,
] as const;
export const OPENSHIFT_DNS: Ref = {
  type: { apiVersion: "operator.openshift.io/v1", kind: "DNS", plural: "dnses" },
  name: "default",
};

export function titleOf({ type, namespace, name }: Ref): string {
  return `${type.kind} ${namespace ? `${namespace}/` : ""}${name}`;
}

/** The cluster as one pass sees it. Each object is read once, and is changed only if it is still as it was read. */
export class Objects {
  /** What was read and could be watched, whether it exists or not. */
  readonly seen = new Set<Ref>();
  readonly #client: KubeClient;
  readonly #signal: AbortSignal;
  readonly #read = new Map<Ref, Promise<KubeObject | undefined>>();

  constructor(client: KubeClient, signal: AbortSignal) {
    this.#client = client;
    this.#signal = signal;
  }

  get<T extends KubeObject = ConfigMap>(ref: Ref): Promise<T | undefined> {
    if (!this.#read.has(ref)) this.#read.set(ref, this.#fetch(ref));
    return this.#read.get(ref) as Promise<T | undefined>;
  }

  /** An account that was set up for one platform may not read the objects of the others. */
  async getIfAllowed<T extends KubeObject = ConfigMap>(ref: Ref): Promise<T | undefined> {
    try {
      return await this.get<T>(ref);
    } catch (error) {
      if (hasStatus(error, 403)) return undefined;
      throw error;
    }
  }

  /** Applies a merge patch. A ConfigMap is created if it has to be, and removed if we did that and it is now empty. */
  async change(ref: Ref, patch: { metadata?: object }): Promise<void> {
    const resource = this.#resource(ref);
    const before = (await this.get(ref)) ?? (await this.#create(ref));
    const metadata = { ...patch.metadata, resourceVersion: before.metadata.resourceVersion };
    const after = await resource.patch(ref.name, { ...patch, metadata }, this.#signal);
    if (isOursAndEmpty(after)) {
      await resource.delete(ref.name, { resourceVersion: after.metadata.resourceVersion }, this.#signal);
    } else await this.#giveBack(ref, before, after);
  }

  /** Gives up the fields that an earlier change left us as the manager of. */
  async disown(ref: Ref): Promise<void> {
    const object = await this.get(ref);
    if (object) await this.#giveBack(ref, object, object);
  }

  async #giveBack(ref: Ref, before: KubeObject, { metadata }: KubeObject): Promise<void> {
    const managedFields = managersWithoutUs(before.metadata.managedFields, metadata.managedFields);
    if (!managedFields) return;
    const patch = { metadata: { managedFields, resourceVersion: metadata.resourceVersion } };
    try {
      await this.#resource(ref).patch(ref.name, patch, this.#signal);
    } catch (error) {
      // The change itself stands, and the next look at the object tries this again.
      if (!hasStatus(error, 403, 409)) throw error;
    }
  }

  /** RBAC can tie a creation to one name only if it is an apply. That has no precondition, so it carries no data. */
  async #create(ref: Ref): Promise<ConfigMap> {
    const resource = this.#resource(ref);
    const created = await resource.apply(
      { metadata: { name: ref.name, annotations: { [CREATED]: "true" } } },
      this.#signal,
    );
    if (isOursAndEmpty(created)) return created;
    // Someone else got there first. Their data was not planned for, and the old version fails the patch that follows.
    await resource.apply({ metadata: { name: ref.name } }, this.#signal);
    return created;
  }

  async #fetch(ref: Ref): Promise<KubeObject | undefined> {
    try {
      const object = await this.#resource(ref).get(ref.name, this.#signal);
      this.seen.add(ref);
      return object;
    } catch (error) {
      if (hasStatus(error, 404) && error.reason === NOT_INSTALLED) return undefined;
      throw error;
    }
  }

  #resource({ type, namespace }: Ref): Resource<ConfigMap> {
    return this.#client.resource<ConfigMap>(type, namespace, { managedFields: true });
  }
}

export function isOursAndEmpty({ metadata, data, binaryData }: ConfigMap): boolean {
  return metadata.annotations?.[CREATED] === "true" && Object.keys({ ...data, ...binaryData }).length === 0;
}
