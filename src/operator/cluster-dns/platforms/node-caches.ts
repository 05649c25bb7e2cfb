import { unquote } from "../corefile/parse.ts";
import {
  keyZones,
  routedZones,
  type ServerBlock,
  type Sources,
  serverBlocks,
  zonesOf,
} from "../corefile/server-blocks.ts";
import type { DesiredState } from "../desired-state.ts";
import { conflict, type ForwardingState, notForwarded, TerminalError, unconfirmed } from "../state.ts";

/** NodeLocal DNSCache replaces these words in its Corefile as it starts. */
const CLUSTER_DNS = "__PILLAR__CLUSTER__DNS__";
const NODE_RESOLVERS = "__PILLAR__UPSTREAM__SERVERS__";

/** The ConfigMap of a CoreDNS that runs on each node, and that pods ask before cluster DNS. */
export type NodeCache = Sources["main"];

interface Route {
  to: "cluster-dns" | "zonesync" | "elsewhere";
  /** The block that has the zone itself. A stub domain would be a second one, on which the cache cannot start. */
  taken?: ServerBlock;
}

function isUnder(name: string, zone: string): boolean {
  return zone === "." || `.${name}`.endsWith(`.${zone}`);
}

/** The block that gets a name's queries, and the servers that it forwards them to. */
function follow(blocks: readonly ServerBlock[], name: string): { key: string; upstreams: string[] } | undefined {
  const [closest] = blocks
    .flatMap((block) => keyZones(block).flatMap((key) => (isUnder(name, key) ? { key, block } : [])))
    .sort((left, right) => right.key.length - left.key.length);
  const rule = closest?.block.body
    .map(({ words }) => words.map(unquote))
    .find(([plugin, from = ""]) => plugin === "forward" && zonesOf(from).some((zone) => isUnder(name, zone)));
  return closest && { key: closest.key, upstreams: rule?.slice(2).map((server) => server.replace(/:53$/, "")) ?? [] };
}

function router(cache: NodeCache, { clusterDomain, upstream }: DesiredState): (origin: string) => Route {
  const blocks = serverBlocks({ main: cache, custom: { title: cache.title, files: {} } });
  const taken = new Map(blocks.flatMap((block) => routedZones(block).map((zone) => [zone, block] as const)));
  const inCluster = follow(blocks, clusterDomain);
  const clusterDns = [CLUSTER_DNS, ...(inCluster && inCluster.key !== "." ? inCluster.upstreams : [])].filter(
    (server) => server !== NODE_RESOLVERS,
  );
  return (origin) => {
    // Every stock cache leaves reverse names to cluster DNS.
    const stock = /(^|\.)(in-addr|ip6)\.arpa\.$/.test(origin) ? [CLUSTER_DNS] : [];
    const upstreams = follow(blocks, origin)?.upstreams ?? stock;
    const allAmong = (servers: string[]) => upstreams.length > 0 && upstreams.every((it) => servers.includes(it));
    const to = allAmong([upstream]) ? "zonesync" : allAmong(clusterDns) ? "cluster-dns" : "elsewhere";
    return { to, taken: taken.get(origin) };
  };
}

/** Sorts the zones into those that `judge` has a state for, and the rest. */
function survey(
  cache: NodeCache,
  desired: DesiredState,
  judge: (origin: string, route: Route) => ForwardingState | undefined,
): Map<string, ForwardingState> {
  try {
    const routeOf = router(cache, desired);
    return new Map(
      desired.origins.flatMap((origin) => {
        const state = judge(origin, routeOf(origin));
        return state ? [[origin, state] as const] : [];
      }),
    );
  } catch (error) {
    if (!(error instanceof TerminalError)) throw error;
    return new Map(desired.origins.map((origin) => [origin, notForwarded(error.reason, error.message)]));
  }
}

function direct({ title }: NodeCache, { upstream }: DesiredState): ForwardingState {
  return unconfirmed(`The Corefile of ${title} forwards the zone to ${upstream}.`, "each node has its own cache");
}

/** The zones that must not be stub domains, since NodeLocal DNSCache adds a block for each of those. */
export function unfitForStubs(cache: NodeCache, desired: DesiredState): Map<string, ForwardingState> {
  return survey(cache, desired, (origin, { taken }) => taken && conflict(origin, taken.where));
}

/** For NodeLocal DNSCache before a CoreDNS: the zones that need a stub domain, and the states of some that do not. */
export function planNodeLocal(
  cache: NodeCache,
  desired: DesiredState,
): { stubs: string[]; states: Map<string, ForwardingState> } {
  const stubs: string[] = [];
  const states = survey(cache, desired, (origin, { to, taken }) => {
    if (to === "zonesync") return direct(cache, desired);
    if (to === "elsewhere" && taken) return conflict(origin, taken.where);
    if (to === "elsewhere") stubs.push(origin);
    return undefined;
  });
  return { stubs, states };
}

/** Kubespray's cache reads no stub domains, and a mistake in its Corefile would take DNS from every node. */
export function bypassedByKubespray(cache: NodeCache, desired: DesiredState): Map<string, ForwardingState> {
  return survey(cache, desired, (origin, { to, taken }) => {
    if (to !== "elsewhere") return to === "zonesync" ? direct(cache, desired) : undefined;
    if (taken) return conflict(origin, taken.where);
    return notForwarded(
      "Bypassed",
      `the cache on each node (${cache.title}) sends the zone past cluster DNS. Add {zones: [${origin.slice(0, -1)}], ` +
        `nameservers: [${desired.upstream}], cache: 5} to Kubespray's nodelocaldns_external_zones, and run it again. ` +
        "If that cache is no longer in use, delete its ConfigMap",
    );
  });
}
