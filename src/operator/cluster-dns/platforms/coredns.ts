// kubeadm, kind, minikube, Talos, EKS and RKE2, whose Corefile we edit.
import type { ConfigMap } from "../../../kube/types.ts";
import { withBlocks, withoutBlocks } from "../corefile/edit.ts";
import { markersIn, tagOf } from "../corefile/markers.ts";
import { planBlocks } from "../corefile/plan.ts";
import { resolversIn } from "../corefile/resolvers.ts";
import { Router } from "../corefile/routing.ts";
import { clusterDomainsIn } from "../corefile/rules.ts";
import { type ServerBlock, type Sources, serverBlocks } from "../corefile/server-blocks.ts";
import { familyTag, ownerTag } from "../desired-state.ts";
import { TerminalError } from "../state.ts";
import { COREDNS_CUSTOM, type Objects, type Ref, titleOf } from "./objects.ts";
import { CHOOSE_PLATFORM, type Target } from "./target.ts";

export async function readSources(ref: Ref, objects: Objects): Promise<Sources> {
  const files = (await objects.get(ref))?.data;
  if (files?.Corefile === undefined)
    throw new TerminalError("NotDetected", `${titleOf(ref)} has no Corefile: ${CHOOSE_PLATFORM}`);
  const custom = /\bimport\b.*custom\//.test(files.Corefile) ? await objects.get(COREDNS_CUSTOM) : undefined;
  return {
    main: { title: titleOf(ref), files },
    custom: { title: titleOf(COREDNS_CUSTOM), files: custom?.data ?? {} },
  };
}

/** What the owner's blocks say. `assumedDomain` stands in for one that they take from the environment. */
export function ownersView(
  blocks: readonly ServerBlock[],
  assumedDomain: string,
): Pick<Target, "clusterDomains" | "resolversOf"> {
  const router = new Router(
    blocks.filter((block) => !tagOf(block)),
    assumedDomain,
  );
  return {
    clusterDomains: router.parents.flatMap(({ rules }) => clusterDomainsIn(rules)),
    resolversOf: (name) => resolversIn(router, name),
  };
}

export function corefileTarget(sources: Sources, assumedDomain: string): Target {
  const { title, files } = sources.main;
  const present = serverBlocks(sources);
  return {
    ...ownersView(present, assumedDomain),
    plan(desired) {
      const { blocks, ...plan } = planBlocks(desired, present, title);
      const text = withBlocks(files.Corefile, `the Corefile of ${title}`, ownerTag(desired.owner), blocks);
      return { ...plan, patch: text === files.Corefile ? undefined : { data: { Corefile: text } } };
    },
  };
}

export function removeBlocks(
  service: string,
  { data }: ConfigMap,
  title: string,
): { patch: object; markers: string[] } | undefined {
  const [text, family] = [data?.Corefile ?? "", familyTag(service)];
  // A broken Corefile with nothing of ours in it must not hold up an uninstall.
  if (!text.includes(family)) return undefined;
  const Corefile = withoutBlocks(text, `the Corefile of ${title}`, (tag) => tag.startsWith(family));
  return Corefile === text ? undefined : { markers: markersIn(text, family), patch: { data: { Corefile } } };
}
