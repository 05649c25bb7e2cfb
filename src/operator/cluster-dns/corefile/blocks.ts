import { type DesiredState, ownerTag, shortHash } from "../desired-state.ts";
import { networkOverlapping, zonesOfNetwork } from "../reverse-names.ts";
import { type ForwardingState, notForwarded } from "../state.ts";
import { type Directive, formatDirective, keysOf, parseCorefile } from "./parse.ts";

const NOTICE = "# Managed by zonesync for the Service";
const INDENT = "    ";
/** The first two decide which sockets a block is on. */
const INHERITED: readonly string[] = ["bind", "multisocket", "loadbalance"];
/** These do nothing for PTR answers, and some would start more watches. */
const NOT_FOR_PTR: readonly string[] = ["pods", "fallthrough", "multicluster"];
const MARKER = /^(zs-[0-9a-f]{6}(?:-[0-9a-f]{5})?)(?:-ptr)?\.zonesync\./;
/** Our CoreDNS answers TXT for every name in this zone, and no other server does. */
const ONLY_OURS = "corefile.zonesync.invalid.";
const ALL_ADDRESSES: readonly string[] = ["0.0.0.0/0", "::/0"];

/** Why a zone cannot be the key of a server block. Anything that CoreDNS might read as syntax is ruled out. */
export function unfitForCorefile(origin: string): ForwardingState | undefined {
  if (MARKER.test(origin) || `.${origin}`.endsWith(`.${ONLY_OURS}`))
    return notForwarded("UnsupportedName", `zonesync marks its own blocks with names like ${origin}`);
  if (origin === "." || (/^([a-z0-9_][a-z0-9_/-]*\.)+$/.test(origin) && !zonesOfNetwork(origin.slice(0, -1)))) return;
  return notForwarded(
    "UnsupportedName",
    `${origin} cannot be written safely in a Corefile, which takes letters, digits, "-", "_" and "/" but no CIDR: ` +
      "query the zonesync DNS Service for it directly, or sync its parent too",
  );
}

/**
 * Each of our blocks has one more key, which it answers itself. That marks the block even after a tool has dropped
 * the comments, as kubeadm's upgrade does, and lets anyone ask cluster DNS whether it has loaded the block.
 */
export function markerName(tag: string, clusterDomain: string, forPtr: boolean): string {
  return `${tag}${forPtr ? "-ptr" : ""}.zonesync.${clusterDomain}`;
}

export function markerOf(block: Directive): { tag: string; name: string } | undefined {
  for (const { host } of keysOf(block)) {
    const tag = MARKER.exec(host)?.[1];
    if (tag) return { tag, name: host };
  }
  return undefined;
}

export function lookUpZone(tag: string): string {
  return `${tag}.${ONLY_OURS}`;
}

/** A hash of what the blocks forward, as the loopback address that their marker names have. */
export function revisionOf(upstream: string, origins: readonly string[]): string {
  return [127, ...Buffer.from(shortHash([upstream, ...origins].join(" "), 6), "hex")].join(".");
}

/** What our blocks take from the rest of the Corefile. */
interface Surroundings {
  /** The block that answers pods. */
  main?: Directive;
  reloads: boolean;
}

/**
 * All zones share a block, since each block costs cluster DNS its own plugins and connections. It has no `cache`,
 * so that cluster DNS adds nothing to the delay of a change, and no `prometheus`, which keeps series for each zone.
 * It is there with no zone too, so that its short `reload` is in force when the first one comes.
 */
export function renderBlocks(
  desired: DesiredState,
  origins: readonly string[],
  main: Directive | undefined,
  reloads = false,
): string[] {
  const around = { main, reloads };
  const kubernetes = main?.body?.find(({ words }) => words[0] === "kubernetes");
  // The pods' networks are seldom known for sure, so it is `kubernetes` that says which addresses are the cluster's.
  const shared = new Set(origins.filter((origin) => kubernetes && networkOverlapping(origin, ALL_ADDRESSES)));
  const plain = [...origins.filter((origin) => !shared.has(origin)), lookUpZone(ownerTag(desired.owner))];
  const revision = revisionOf(desired.upstream, origins);
  return [
    renderBlock(desired, plain, revision, around),
    ...(shared.size > 0 ? [renderBlock(desired, [...shared], revision, around, kubernetes)] : []),
  ];
}

function renderBlock(
  desired: DesiredState,
  origins: readonly string[],
  revision: string,
  { main, reloads }: Surroundings,
  kubernetes?: Directive,
): string {
  const port = main ? (keysOf(main).find(({ scheme }) => scheme === "dns")?.port ?? "") : ":53";
  const marker = markerName(ownerTag(desired.owner), desired.clusterDomain, kubernetes !== undefined);
  const body = [
    line("errors"),
    // The last `reload` sets the interval for the whole process. Where there is none, that was someone's choice.
    ...(reloads && !kubernetes ? [line("reload", "2s", "1s")] : []),
    ...(main?.body ?? []).filter(({ words }) => INHERITED.includes(words[0])),
    { ...line("hosts", "/dev/null", marker), body: [line(revision, marker), line("ttl", "1"), line("no_reverse")] },
    ...(kubernetes ? [clusterPtrFirst(kubernetes, desired.clusterDomain)] : []),
    forwardToUs(desired),
  ];
  return [
    `${NOTICE} ${desired.owner.service}. Edits to this block are undone.\n`,
    `${[...origins, marker].map((name) => name + port).join(",\n")} {\n`,
    ...body.map((directive) => formatDirective(directive, INDENT)),
    "}\n",
  ].join("");
}

/**
 * A kept UDP socket can stay tied to a replica that has gone, whereas a closed connection is noticed and made again.
 * CoreDNS 1.15 tries each address twice. It has a setting for more tries, but older releases do not start with that.
 */
function forwardToUs({ upstream, retries = [] }: DesiredState): Directive {
  const body = [line("force_tcp"), ...(retries.length > 0 ? [line("policy", "sequential")] : [])];
  return { ...line("forward", ".", upstream, ...retries), body };
}

function clusterPtrFirst({ words, body = [] }: Directive, clusterDomain: string): Directive {
  // The first forward zone is the one that PTR answers point into.
  const domain = words.slice(1).find((zone) => !/arpa\.?$|\/|^\.$/.test(zone)) ?? clusterDomain;
  const options = body.filter((option) => !NOT_FOR_PTR.includes(option.words[0]));
  return { ...line("kubernetes", domain, "in-addr.arpa", "ip6.arpa"), body: [...options, line("fallthrough")] };
}

function line(...words: string[]): Directive {
  return { words, start: 0, end: 0 };
}

/** Takes out the blocks whose tag matches, each with exactly what `withBlocks` put around it. */
export function withoutBlocks(text: string, where: string, matches: (tag: string) => boolean): string {
  let rest = text;
  for (const block of parseCorefile(text, where).reverse()) {
    if (!matches(markerOf(block)?.tag ?? "")) continue;
    const before = rest.slice(0, block.start).replace(new RegExp(`\\n?(?:${NOTICE}.*\\n)?$`), "");
    const after = rest.slice(block.end).replace(/^\n/, "");
    rest = /[^\n]$/.test(before) && /^[^\n]/.test(after) ? `${before}\n${after}` : before + after;
  }
  return rest;
}

/** Makes `blocks` the only ones with this tag. They stay where they are if they can, or shards would fight for last. */
export function withBlocks(text: string, where: string, tag: string, blocks: readonly string[]): string {
  const present = parseCorefile(text, where).filter((block) => markerOf(block)?.tag === tag);
  if (present.length === blocks.length && blocks.every((block) => text.includes(block.trimEnd()))) return text;
  return withoutBlocks(text, where, (other) => other === tag) + blocks.map((block) => `\n${block}`).join("");
}
