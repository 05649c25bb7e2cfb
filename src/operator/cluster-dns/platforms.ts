import type { ConfigMap } from "../../kube/types.ts";
import { planCorefile, planCustomKey } from "./corefile-plan.ts";
import {
  COREDNS,
  COREDNS_CUSTOM,
  KUBE_DNS,
  NODE_LOCAL_DNS,
  type Objects,
  OPENSHIFT_DNS,
  type Ref,
  RKE2_COREDNS,
  titleOf,
} from "./objects.ts";
import { type OpenShiftDns, planOpenShift } from "./openshift.ts";
import type { Plan, Wish } from "./place.ts";
import { Obstacle } from "./state.ts";
import { planStubDomains } from "./stub-domains.ts";
import type { Sources } from "./survey.ts";

export const PLATFORMS = ["auto", "none", "coredns-custom", "coredns", "rke2", "kube-dns", "openshift"] as const;

export type Platform = (typeof PLATFORMS)[number];

/** An object to change, read already, and the pure decision on how. */
export interface Place {
  ref: Ref;
  plan(wish: Wish): Plan;
}

const IMPORTS_CUSTOM = /^[ \t]*import[ \t]+"?(\S*\/)?custom\/\*\.server\b/m;
const CHOOSE = "set --cluster-dns (clusterDns.platform in Helm) to the right platform, or to none";

/** The places to change. If zones' states differ between them, the first that is not wired counts. */
export async function findPlaces(platform: Exclude<Platform, "none">, objects: Objects): Promise<Place[]> {
  if (platform !== "auto") return [await open(platform, objects)];
  const detected = await detect(objects);
  const place = await open(detected, objects);
  if (detected === "kube-dns" || !(await objects.getIfAllowed(NODE_LOCAL_DNS))) return [place];
  // NodeLocal DNSCache asks cluster DNS for reverse names, and goes past it for other zones.
  const { ref, plan } = await open("kube-dns", objects);
  const isForward = (origin: string): boolean => !/(^|\.)(in-addr|ip6)\.arpa\.$/.test(origin);
  const isFree = (origin: string, first: Plan): boolean => first.states.get(origin)?.wired === true;
  const planForNodes = (wish: Wish): Plan => {
    const first = place.plan(wish);
    return plan({ ...wish, origins: wish.origins.filter((origin) => isForward(origin) && isFree(origin, first)) });
  };
  return [place, { ref, plan: planForNodes }];
}

async function detect(objects: Objects): Promise<Exclude<Platform, "auto" | "none">> {
  if (await objects.getIfAllowed(OPENSHIFT_DNS)) return "openshift";
  if (await objects.getIfAllowed(RKE2_COREDNS)) return "rke2";
  const corefile = (await objects.get(COREDNS))?.data?.Corefile;
  if (corefile !== undefined) return IMPORTS_CUSTOM.test(corefile) ? "coredns-custom" : "coredns";
  if (await objects.get(KUBE_DNS)) return "kube-dns";
  throw new Obstacle("NotDetected", `cluster DNS is configured in none of the places that zonesync knows: ${CHOOSE}`);
}

async function open(platform: Exclude<Platform, "auto" | "none">, objects: Objects): Promise<Place> {
  switch (platform) {
    case "coredns":
    case "rke2": {
      const ref = platform === "rke2" ? RKE2_COREDNS : COREDNS;
      const sources = await readSources(ref, objects);
      return { ref, plan: (wish) => planCorefile(wish, sources) };
    }
    case "coredns-custom": {
      const sources = await readSources(COREDNS, objects);
      if (!IMPORTS_CUSTOM.test(sources.main.files.Corefile)) {
        throw new Obstacle("NotDetected", `${sources.main.title} does not import custom/*.server: ${CHOOSE}`);
      }
      return { ref: COREDNS_CUSTOM, plan: (wish) => planCustomKey(wish, sources) };
    }
    case "kube-dns": {
      const object: ConfigMap = (await objects.get(KUBE_DNS)) ?? { metadata: { name: KUBE_DNS.name } };
      return { ref: KUBE_DNS, plan: (wish) => planStubDomains(wish, object) };
    }
    case "openshift": {
      const object = await objects.get<OpenShiftDns>(OPENSHIFT_DNS);
      if (!object) throw new Obstacle("NotDetected", `there is no dns.operator.openshift.io/default: ${CHOOSE}`);
      return { ref: OPENSHIFT_DNS, plan: (wish) => planOpenShift(wish, object) };
    }
  }
}

async function readSources(ref: Ref, objects: Objects): Promise<Sources> {
  const files = (await objects.get(ref))?.data;
  if (files?.Corefile === undefined) throw new Obstacle("NotDetected", `${titleOf(ref)} has no Corefile: ${CHOOSE}`);
  const custom = /\bimport\b.*custom\//.test(files.Corefile) ? await objects.get(COREDNS_CUSTOM) : undefined;
  return {
    main: { title: titleOf(ref), files },
    custom: { title: titleOf(COREDNS_CUSTOM), files: custom?.data ?? {} },
  };
}
