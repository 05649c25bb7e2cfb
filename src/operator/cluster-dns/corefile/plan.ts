import { type DesiredState, familyTag, ownerTag, type Plan } from "../desired-state.ts";
import { conflict, type ForwardingState, TerminalError, unconfirmed } from "../state.ts";
import { lookUpZone, markerName, markerOf, renderBlocks, revisionOf, unfitForCorefile, withBlocks } from "./blocks.ts";
import { keysOf } from "./parse.ts";
import { mainBlock, routedZones, type ServerBlock, type Sources, serverBlocks } from "./server-blocks.ts";

/** The key of `coredns-custom` that holds an owner's blocks. */
export function customKey(tag: string): string {
  return `zonesync-${tag}.server`;
}

/** For a platform whose Corefile we edit. */
export function planCorefile(desired: DesiredState, sources: Sources): Plan {
  const { title, files } = sources.main;
  const { blocks, ...plan } = decide(desired, sources, title);
  const text = withBlocks(files.Corefile, `the Corefile of ${title}`, ownerTag(desired.owner), blocks);
  return { ...plan, patch: text === files.Corefile ? undefined : { data: { Corefile: text } } };
}

/** For a platform whose Corefile imports the keys of `coredns-custom`. */
export function planCustomKey(desired: DesiredState, sources: Sources): Plan {
  const key = customKey(ownerTag(desired.owner));
  // Our key is rewritten whole, so whatever was done to it must not stand in the way.
  const { [key]: present, ...files } = sources.custom.files;
  const { blocks, ...plan } = decide(
    desired,
    { ...sources, custom: { ...sources.custom, files } },
    sources.custom.title,
  );
  const text = blocks.join("\n");
  return { ...plan, patch: text === present ? undefined : { data: { [key]: text } } };
}

function decide(desired: DesiredState, sources: Sources, title: string): Plan & { blocks: string[] } {
  const { upstream, clusterDomain } = desired;
  const tag = ownerTag(desired.owner);
  const states = new Map<string, ForwardingState>();
  if (!/^([a-z0-9-]+\.)+$/.test(desired.clusterDomain)) {
    throw new TerminalError(
      "UnsupportedName",
      `${desired.clusterDomain} is no cluster domain: correct --cluster-domain`,
    );
  }
  const others = serverBlocks(sources).filter((block) => markerOf(block)?.tag !== tag);
  const foreign = others.filter((block) => !markerOf(block));
  const main = mainBlock(foreign);
  if (!main)
    throw new TerminalError("Unreadable", `the Corefile of ${sources.main.title} has no block that answers pods`);
  const routes = new Map(others.flatMap((block) => routedZones(block).map((zone) => [zone, block] as const)));
  const reloads = foreign.some(({ body }) => body.some(({ words }) => words[0] === "reload"));
  const summary = `${title} forwards the zone to ${upstream}.`;
  const success = unconfirmed(summary, "it is in another operator's block");

  const ours: string[] = [];
  for (const origin of desired.origins) {
    const route = routes.get(origin);
    const refusal = unfitForCorefile(origin);
    if (refusal) states.set(origin, refusal);
    else if (route) states.set(origin, isSibling(route, desired) ? success : conflict(origin, describe(route)));
    else ours.push(origin);
  }
  const block = {
    marker: markerName(tag, clusterDomain, false),
    revision: revisionOf(upstream, ours),
    lookUpZone: lookUpZone(tag),
    origins: new Set(ours),
    upstream,
    reloads,
    summary,
  };
  return { blocks: renderBlocks(desired, ours, main, reloads), states, block };
}

/** Another shard's block that leads to the same CoreDNS does the job as well as ours would. */
function isSibling(block: ServerBlock, { owner, upstream }: DesiredState): boolean {
  const leadsHere = block.body.some(({ words }) => words.slice(0, 3).join(" ") === `forward . ${upstream}`);
  return leadsHere && markerOf(block)?.tag.startsWith(familyTag(owner.service)) === true;
}

function describe(block: ServerBlock): string {
  if (markerOf(block)) return `another zonesync operator's block in ${block.where}`;
  const [{ host, port }] = keysOf(block);
  return `the block ${host}${port} in ${block.where}`;
}
