import type { Logger } from "pino";
import { backoff } from "../../../async/backoff.ts";
import { pause } from "../../../async/wait.ts";
import type { KubeClient } from "../../../kube/client.ts";
import { hasStatus, isPassing } from "../../../kube/errors.ts";
import type { ConfigMap } from "../../../kube/types.ts";
import { removeBlocks } from "./coredns.ts";
import { removeCustomKeys } from "./coredns-custom.ts";
import {
  COREDNS,
  COREDNS_CUSTOM,
  KUBE_DNS,
  Objects,
  OPENSHIFT_DNS,
  type Ref,
  RKE2_COREDNS,
  titleOf,
} from "./objects.ts";
import { removeServers } from "./openshift.ts";
import type { Platform } from "./platforms.ts";
import { removeStubDomains } from "./stub-domains.ts";

export interface Removal {
  ref: Ref;
  patch: object;
  /** The names that cluster DNS answers for as long as it runs what is removed. Some platforms have none. */
  markers: string[];
}

type Remover = (service: string, object: ConfigMap, title: string) => Omit<Removal, "ref"> | undefined;

const TARGETS: readonly [Platform, Ref, Remover][] = [
  ["coredns", COREDNS, removeBlocks],
  ["rke2", RKE2_COREDNS, removeBlocks],
  ["coredns-custom", COREDNS_CUSTOM, removeCustomKeys],
  ["kube-dns", KUBE_DNS, (service, object) => unmarked(removeStubDomains(service, object))],
  ["openshift", OPENSHIFT_DNS, (service, object) => unmarked(removeServers(service, object))],
];
const MAX_ATTEMPTS = 8;

function unmarked(patch: object | undefined): ReturnType<Remover> {
  return patch && { patch, markers: [] };
}

export interface RemovalOptions {
  platform: Platform;
  /** Our CoreDNS Service, as namespace/name. The entries of every shard go, since the Service does. */
  service: string;
  log: Logger;
}

/** With "auto" it looks everywhere, since what is detected may have changed since the entries were written. */
async function readTargets(objects: Objects, platform: Platform): Promise<[Ref, ConfigMap, Remover][]> {
  const found: [Ref, ConfigMap, Remover][] = [];
  for (const [name, ref, remove] of TARGETS) {
    const isNamed = platform === "auto" || platform === name;
    // Any platform may have stub domains, for NodeLocal DNSCache.
    const object = isNamed ? await objects.get(ref) : ref === KUBE_DNS && (await objects.getIfAllowed(ref));
    if (object) found.push([ref, object, remove]);
  }
  return found;
}

export async function findRemovals(objects: Objects, { platform, service }: RemovalOptions): Promise<Removal[]> {
  return (await readTargets(objects, platform)).flatMap(([ref, object, remove]) => {
    const removal = remove(service, object, titleOf(ref));
    return removal ? { ref, ...removal } : [];
  });
}

/** Takes our entries out of cluster DNS's configuration, and gives what there was. */
export async function removeEntries(
  client: KubeClient,
  options: RemovalOptions,
  signal: AbortSignal,
): Promise<Removal[]> {
  const removed: Removal[] = [];
  for (let attempt = 1; ; attempt++) {
    try {
      const objects = new Objects(client, signal);
      for (const [ref, object, remove] of await readTargets(objects, options.platform)) {
        const removal = remove(options.service, object, titleOf(ref));
        if (removal) {
          await objects.change(ref, removal.patch);
          options.log.info(`removed our zones from ${titleOf(ref)}`);
          removed.push({ ref, ...removal });
        } else await objects.disown(ref);
      }
      return removed;
    } catch (error) {
      if (attempt === MAX_ATTEMPTS || !(isPassing(error) || hasStatus(error, 409))) throw error;
      await pause(backoff(attempt, 100, 5000), signal);
    }
  }
}
