// k3s, k3d and AKS, whose Corefile imports the keys of the ConfigMap `coredns-custom`.
import type { ConfigMap } from "../../../kube/types.ts";
import { markersIn } from "../corefile/markers.ts";
import { planBlocks } from "../corefile/plan.ts";
import { type Sources, serverBlocks } from "../corefile/server-blocks.ts";
import { familyTag, type Owner, ownerTag } from "../desired-state.ts";
import { TerminalError } from "../state.ts";
import { ownersView } from "./coredns.ts";
import { isOursAndEmpty } from "./objects.ts";
import { CHOOSE_PLATFORM, type Target } from "./target.ts";

/** AKS makes the Corefile of LocalDNS on each node, and it takes no address to forward to. */
const LOCAL_DNS_REMEDY =
  "On AKS with LocalDNS, add the zone and zonesync.invalid to kubeDNSOverrides in each node pool's LocalDNS " +
  "configuration, with forwardDestination: ClusterCoreDNS.";

export function importsCustom(corefile: string): boolean {
  return /^[ \t]*import[ \t]+"?(\S*\/)?custom\/\*\.server\b/m.test(corefile);
}

export function customTarget({ main, custom }: Sources, owner: Owner, assumedDomain: string): Target {
  if (!importsCustom(main.files.Corefile))
    throw new TerminalError("NotDetected", `${main.title} does not import custom/*.server: ${CHOOSE_PLATFORM}`);
  const key = `zonesync-${ownerTag(owner)}.server`;
  // Our key is rewritten whole, so whatever was done to it must not stand in the way.
  const { [key]: written, ...files } = custom.files;
  const present = serverBlocks({ main, custom: { ...custom, files } });
  return {
    ...ownersView(present, assumedDomain),
    plan(desired) {
      const { blocks, block, ...plan } = planBlocks(desired, present, custom.title);
      const text = blocks.join("\n");
      const patch = text === written ? undefined : { data: { [key]: text } };
      return { ...plan, patch, block: block && { ...block, bypassRemedy: LOCAL_DNS_REMEDY } };
    },
  };
}

export function removeCustomKeys(service: string, object: ConfigMap): { patch: object; markers: string[] } | undefined {
  const family = familyTag(service);
  const ours = Object.entries(object.data ?? {}).filter(([key]) => key.startsWith(`zonesync-${family}`));
  if (ours.length === 0 && !isOursAndEmpty(object)) return undefined;
  const markers = ours.flatMap(([, text]) => markersIn(text, family));
  return { markers, patch: { data: Object.fromEntries(ours.map(([key]) => [key, null])) } };
}
