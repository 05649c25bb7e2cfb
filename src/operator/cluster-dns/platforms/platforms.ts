import type { ConfigMap } from "../../../kube/types.ts";
import type { DesiredState } from "../desired-state.ts";
import { asksMetadataServer, type PodResolver, usesCloudDns } from "../pod-resolver.ts";
import { notForwarded, TerminalError } from "../state.ts";
import { corefileTarget, readSources } from "./coredns.ts";
import { customTarget, importsCustom } from "./coredns-custom.ts";
import { kubesprayTarget, type NodeCache, nodeLocalTarget } from "./node-caches.ts";
import {
  COREDNS,
  COREDNS_CUSTOM,
  KUBE_DNS,
  KUBESPRAY_CACHE,
  NODE_LOCAL_DNS,
  type Objects,
  OPENSHIFT_DNS,
  type Ref,
  RKE2_COREDNS,
  titleOf,
} from "./objects.ts";
import { type OpenShiftDns, openShiftTarget } from "./openshift.ts";
import { stubDomainsTarget } from "./stub-domains.ts";
import { CHOOSE_PLATFORM, type Target } from "./target.ts";

export const PLATFORMS = ["auto", "none", "coredns-custom", "coredns", "rke2", "kube-dns", "openshift"] as const;

export type Platform = (typeof PLATFORMS)[number];

type Known = Pick<DesiredState, "owner" | "clusterDomain">;

const CLOUD_DNS = notForwarded(
  "UnsupportedPlatform",
  "pods use Cloud DNS for GKE, which cannot forward to a cluster IP, so zonesync leaves it alone: " +
    "run the cluster with kube-dns, or give the pods that need the zone the zonesync DNS Service's address in dnsConfig",
);

/** What lies between a pod and our DNS pods. */
export interface Layout {
  /** The last is the one that pods ask. */
  targets: Target[];
  hasNodeCache: boolean;
}

export async function findLayout(
  platform: Exclude<Platform, "none">,
  objects: Objects,
  resolver: PodResolver,
  known: Known,
): Promise<Layout> {
  if (asksMetadataServer(resolver)) return await refuseCloudDns(objects, known);
  const found = platform === "auto" ? await detect(objects) : platform;
  const [nodeLocal, kubespray] = [await readCache(NODE_LOCAL_DNS, objects), await readCache(KUBESPRAY_CACHE, objects)];
  const hasNodeCache = Boolean(nodeLocal ?? kubespray);
  if (found === "kube-dns" && usesCloudDns(resolver, hasNodeCache)) return await refuseCloudDns(objects, known);

  const main = await open(found, objects, known);
  let targets = [main];
  if (nodeLocal && found === "kube-dns") targets = [nodeLocalTarget(nodeLocal, main, main)];
  else if (nodeLocal) targets.push(nodeLocalTarget(nodeLocal, await open("kube-dns", objects, known), main));
  if (kubespray) targets.push(kubesprayTarget(kubespray, main));
  return { targets, hasNodeCache };
}

/** Stub domains of ours would break names that resolve without them, so any that are there are taken out. */
async function refuseCloudDns(objects: Objects, known: Known): Promise<Layout> {
  const refusal: Target = {
    plan: ({ origins }) => ({ states: new Map(origins.map((it) => [it, CLOUD_DNS])) }),
    resolversOf: () => undefined,
  };
  const cleanUp = (await objects.getIfAllowed(KUBE_DNS)) ? [await open("kube-dns", objects, known)] : [];
  return {
    targets: [refusal, ...cleanUp.map((it) => ({ ...it, resolversOf: refusal.resolversOf }))],
    hasNodeCache: false,
  };
}

async function readCache(ref: Ref, objects: Objects): Promise<NodeCache | undefined> {
  const object = await objects.getIfAllowed(ref);
  return object && { title: titleOf(ref), files: object.data ?? {} };
}

async function detect(objects: Objects): Promise<Exclude<Platform, "auto" | "none">> {
  if (await objects.getIfAllowed(OPENSHIFT_DNS)) return "openshift";
  if (await objects.getIfAllowed(RKE2_COREDNS)) return "rke2";
  const corefile = (await objects.get(COREDNS))?.data?.Corefile;
  if (corefile !== undefined) return importsCustom(corefile) ? "coredns-custom" : "coredns";
  if (await objects.get(KUBE_DNS)) return "kube-dns";
  throw new TerminalError(
    "NotDetected",
    `cluster DNS is configured in none of the places that zonesync knows: ${CHOOSE_PLATFORM}`,
  );
}

async function open(
  platform: Exclude<Platform, "auto" | "none">,
  objects: Objects,
  { owner, clusterDomain }: Known,
): Promise<Target> {
  switch (platform) {
    case "coredns":
    case "rke2": {
      const ref = platform === "rke2" ? RKE2_COREDNS : COREDNS;
      return { ref, ...corefileTarget(await readSources(ref, objects), clusterDomain) };
    }
    case "coredns-custom":
      return { ref: COREDNS_CUSTOM, ...customTarget(await readSources(COREDNS, objects), owner, clusterDomain) };
    case "kube-dns": {
      const object: ConfigMap = (await objects.get(KUBE_DNS)) ?? { metadata: { name: KUBE_DNS.name } };
      return { ref: KUBE_DNS, ...stubDomainsTarget(object, owner) };
    }
    case "openshift": {
      const object = await objects.get<OpenShiftDns>(OPENSHIFT_DNS);
      if (!object)
        throw new TerminalError("NotDetected", `there is no dns.operator.openshift.io/default: ${CHOOSE_PLATFORM}`);
      return { ref: OPENSHIFT_DNS, ...openShiftTarget(object) };
    }
  }
}
