import { type DesiredState, familyTag, ownerTag, type Plan, searchNamesOf } from "../desired-state.ts";
import { isBelow, isUnder } from "../names.ts";
import { type ForwardingState, hidesServices, TerminalError, unconfirmed } from "../state.ts";
import { renderBlocks } from "./blocks.ts";
import { blockConflict } from "./conflict.ts";
import { planCopies } from "./copies.ts";
import { lookUpZone, markerName, tagOf, unfitForCorefile } from "./markers.ts";
import { optionsOf } from "./parse.ts";
import { Router, serversOf, upstreamOf } from "./routing.ts";
import { type Rule, rulesOf } from "./rules.ts";
import { blocksByZone, mainBlock, type ServerBlock } from "./server-blocks.ts";

/** Our blocks for a Corefile that has these. `title` names the object that they go into. */
export function planBlocks(
  desired: DesiredState,
  present: readonly ServerBlock[],
  title: string,
): Omit<Plan, "patch"> & { blocks: string[] } {
  const { upstream, clusterDomain } = desired;
  if (!/^([a-z0-9-]+\.)+$/.test(clusterDomain)) {
    throw new TerminalError("UnsupportedName", `${clusterDomain} is no cluster domain: correct --cluster-domain`);
  }
  const tag = ownerTag(desired.owner);
  const foreign = present.filter((block) => !tagOf(block));
  if (!mainBlock(foreign))
    throw new TerminalError("Unreadable", "the Corefile of cluster DNS has no block that answers pods");
  const router = new Router(foreign, clusterDomain);
  const taken = blocksByZone(present.filter((block) => tagOf(block) !== tag));

  const states = new Map<string, ForwardingState>();
  for (const origin of desired.origins) {
    const block = taken.get(origin);
    const state =
      unfitForCorefile(origin) ??
      (block ? stateBeside(block, origin, desired) : hiddenServices(origin, router, desired));
    if (state) states.set(origin, state);
  }
  const origins = new Set(desired.origins.filter((origin) => !states.has(origin)));
  const searchNames = searchNamesOf(desired, states).flatMap(({ name }) => (taken.has(name) ? [] : name));
  const { groups, warnings } = planCopies(router, origins, searchNames, desired);

  const marker = markerName(tag, clusterDomain);
  const reloads = foreign.some((block) => optionsOf(block, "reload").length > 0);
  const { blocks, revision } = renderBlocks(desired, router.listenersOf(marker), groups, reloads);
  const summary = `${title} forwards the zone to ${upstream}.`;
  const block = { marker, revision, lookUpZone: lookUpZone(tag), origins, upstream, reloads, summary };
  return { blocks, states, warnings, block };
}

/** A block that leads to our Service, another shard's or the owner's, does the job as well as ours would. */
function stateBeside(
  block: ServerBlock,
  origin: string,
  { owner, upstream, clusterDomain }: DesiredState,
): ForwardingState {
  const tag = tagOf(block);
  const servers = serversOf(upstreamOf({ rules: rulesOf(block, clusterDomain) }, origin));
  const leadsHere = tag
    ? tag.startsWith(familyTag(owner.service)) && servers[0] === upstream
    : servers.join() === upstream;
  if (!leadsHere) return blockConflict(origin, block);
  const why = tag ? "it is in another operator's block" : "zonesync did not write that block";
  return unconfirmed(`A block in ${block.where} forwards the zone to ${upstream}.`, why);
}

/** A zone above the cluster's domain needs a copy of `kubernetes`, unless a longer key has that domain. */
function hiddenServices(origin: string, router: Router, { guardedDomains }: DesiredState): ForwardingState | undefined {
  const hidden = guardedDomains.find((domain) => {
    if (!isBelow(domain, origin)) return isUnder(origin, domain);
    const answers = ({ plugin, zones, notCopied }: Rule): boolean =>
      plugin === "kubernetes" && !notCopied && zones.includes(domain);
    const ours = router.plainParentsOf(origin);
    const affected = router.plainParentsOf(domain).filter((parent) => ours.includes(parent));
    return affected.length > 0 && !affected.some(({ rules }) => rules.some(answers));
  });
  return hidden
    ? hidesServices(origin, hidden, "zonesync finds no `kubernetes` directive for it that it can copy")
    : undefined;
}
