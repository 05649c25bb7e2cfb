import type { ConfigMap } from "../../../kube/types.ts";
import { planCorefile, planCustomKey } from "../corefile/plan.ts";
import type { Sources } from "../corefile/server-blocks.ts";
import type { DesiredState, Plan } from "../desired-state.ts";
import { asksMetadataServer, type PodResolver, usesCloudDns } from "../pod-resolver.ts";
import { notForwarded, TerminalError } from "../state.ts";
import { bypassedByKubespray, type NodeCache, planNodeLocal, unfitForStubs } from "./node-caches.ts";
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
import { type OpenShiftDns, planOpenShift } from "./openshift.ts";
import { planStubDomains } from "./stub-domains.ts";

export const PLATFORMS = ["auto", "none", "coredns-custom", "coredns", "rke2", "kube-dns", "openshift"] as const;

export type Platform = (typeof PLATFORMS)[number];

/** A pure decision on the zones that no earlier target has refused, and the object, read already, that it changes. */
export interface Target {
  ref?: Ref;
  plan(desired: DesiredState): Plan;
}

const IMPORTS_CUSTOM = /^[ \t]*import[ \t]+"?(\S*\/)?custom\/\*\.server\b/m;
const CHOOSE = "set --cluster-dns (clusterDns.platform in Helm) to the right platform, or to none";

const CLOUD_DNS = notForwarded(
  "UnsupportedPlatform",
  "pods use Cloud DNS for GKE, which cannot forward to a cluster IP, so zonesync leaves it alone: " +
    "run the cluster with kube-dns, or give the pods that need the zone the zonesync DNS Service's address in dnsConfig",
);

/** What lies between a pod and our CoreDNS. */
export interface Layout {
  targets: Target[];
  hasNodeCache: boolean;
}

export async function findLayout(
  platform: Exclude<Platform, "none">,
  objects: Objects,
  resolver: PodResolver,
): Promise<Layout> {
  if (asksMetadataServer(resolver)) return await refuseCloudDns(objects);
  const found = platform === "auto" ? await detect(objects) : platform;
  const [nodeLocal, kubespray] = [await readCache(NODE_LOCAL_DNS, objects), await readCache(KUBESPRAY_CACHE, objects)];
  const hasNodeCache = Boolean(nodeLocal ?? kubespray);
  if (found === "kube-dns" && usesCloudDns(resolver, hasNodeCache)) return await refuseCloudDns(objects);

  const targets = [await open(found, objects)];
  if (nodeLocal && found === "kube-dns") {
    targets.unshift({ plan: (desired) => ({ states: unfitForStubs(nodeLocal, desired) }) });
  } else if (nodeLocal) targets.push(stubsFor(nodeLocal, await open("kube-dns", objects)));
  if (kubespray) targets.push({ plan: (desired) => ({ states: bypassedByKubespray(kubespray, desired) }) });
  return { targets, hasNodeCache };
}

/** Stub domains of ours would break names that resolve without them, so any that are there are taken out. */
async function refuseCloudDns(objects: Objects): Promise<Layout> {
  const refusal: Target = { plan: ({ origins }) => ({ states: new Map(origins.map((it) => [it, CLOUD_DNS])) }) };
  const cleanUp = (await objects.getIfAllowed(KUBE_DNS)) ? [await open("kube-dns", objects)] : [];
  return { targets: [refusal, ...cleanUp], hasNodeCache: false };
}

async function readCache(ref: Ref, objects: Objects): Promise<NodeCache | undefined> {
  const object = await objects.getIfAllowed(ref);
  return object && { title: titleOf(ref), files: object.data ?? {} };
}

function stubsFor(cache: NodeCache, stubDomains: Target): Target {
  const plan = (desired: DesiredState): Plan => {
    const { stubs, states } = planNodeLocal(cache, desired);
    const planned = stubDomains.plan({ ...desired, origins: stubs });
    return { ...planned, states: new Map([...states, ...planned.states]) };
  };
  return { ...stubDomains, plan };
}

async function detect(objects: Objects): Promise<Exclude<Platform, "auto" | "none">> {
  if (await objects.getIfAllowed(OPENSHIFT_DNS)) return "openshift";
  if (await objects.getIfAllowed(RKE2_COREDNS)) return "rke2";
  const corefile = (await objects.get(COREDNS))?.data?.Corefile;
  if (corefile !== undefined) return IMPORTS_CUSTOM.test(corefile) ? "coredns-custom" : "coredns";
  if (await objects.get(KUBE_DNS)) return "kube-dns";
  throw new TerminalError(
    "NotDetected",
    `cluster DNS is configured in none of the places that zonesync knows: ${CHOOSE}`,
  );
}

async function open(platform: Exclude<Platform, "auto" | "none">, objects: Objects): Promise<Target> {
  switch (platform) {
    case "coredns":
    case "rke2": {
      const ref = platform === "rke2" ? RKE2_COREDNS : COREDNS;
      const sources = await readSources(ref, objects);
      return { ref, plan: (desired) => planCorefile(desired, sources) };
    }
    case "coredns-custom": {
      const sources = await readSources(COREDNS, objects);
      if (!IMPORTS_CUSTOM.test(sources.main.files.Corefile)) {
        throw new TerminalError("NotDetected", `${sources.main.title} does not import custom/*.server: ${CHOOSE}`);
      }
      return { ref: COREDNS_CUSTOM, plan: (desired) => planCustomKey(desired, sources) };
    }
    case "kube-dns": {
      const object: ConfigMap = (await objects.get(KUBE_DNS)) ?? { metadata: { name: KUBE_DNS.name } };
      return { ref: KUBE_DNS, plan: (desired) => planStubDomains(desired, object) };
    }
    case "openshift": {
      const object = await objects.get<OpenShiftDns>(OPENSHIFT_DNS);
      if (!object) throw new TerminalError("NotDetected", `there is no dns.operator.openshift.io/default: ${CHOOSE}`);
      return { ref: OPENSHIFT_DNS, plan: (desired) => planOpenShift(desired, object) };
    }
  }
}

async function readSources(ref: Ref, objects: Objects): Promise<Sources> {
  const files = (await objects.get(ref))?.data;
  if (files?.Corefile === undefined)
    throw new TerminalError("NotDetected", `${titleOf(ref)} has no Corefile: ${CHOOSE}`);
  const custom = /\bimport\b.*custom\//.test(files.Corefile) ? await objects.get(COREDNS_CUSTOM) : undefined;
  return {
    main: { title: titleOf(ref), files },
    custom: { title: titleOf(COREDNS_CUSTOM), files: custom?.data ?? {} },
  };
}
