import { NODE_RESOLVER } from "../../../dns/search-names.ts";
import { blockConflict } from "../corefile/conflict.ts";
import { type InheritOptions, inherit } from "../corefile/inherit.ts";
import { keyZones } from "../corefile/parse.ts";
import { NODE_RESOLVER_WORDS, resolversIn } from "../corefile/resolvers.ts";
import { Router, serversOf, upstreamOf } from "../corefile/routing.ts";
import { blocksByZone, type ServerBlock, type Sources, serverBlocks } from "../corefile/server-blocks.ts";
import { type DesiredState, type Plan, searchNamesOf } from "../desired-state.ts";
import { isBelow, isReverse } from "../names.ts";
import { type ForwardingState, notForwarded, TerminalError, unconfirmed } from "../state.ts";
import type { Target } from "./target.ts";

/** NodeLocal DNSCache replaces this word in its Corefile as it starts. */
const CLUSTER_DNS = "__PILLAR__CLUSTER__DNS__";
/** The block that NodeLocal DNSCache makes of a stub domain has these. Its metrics are not worth a warning. */
const IN_STUB_BLOCK: readonly string[] = ["bind", "errors", "prometheus"];

/** The ConfigMap of a CoreDNS that runs on each node, and that pods ask before cluster DNS. */
export type NodeCache = Sources["main"];

/** A cache's Corefile, as far as it decides where a zone goes. */
interface CacheView {
  router: Router;
  /** A stub domain for one of these zones would be a second block, on which the cache cannot start. */
  taken: ReadonlyMap<string, ServerBlock>;
  destinationOf(name: string): "cluster-dns" | "zonesync" | "elsewhere";
}

function view(cache: NodeCache, { clusterDomain, upstream }: DesiredState): CacheView | TerminalError {
  let blocks: ServerBlock[];
  try {
    blocks = serverBlocks({ main: cache, custom: { title: cache.title, files: {} } });
  } catch (error) {
    if (error instanceof TerminalError) return error;
    throw error;
  }
  const router = new Router(blocks, clusterDomain);
  const serversFor = (name: string): string[] =>
    router.plainParentsOf(name).flatMap((parent) => serversOf(upstreamOf(parent, name)));
  const hasOwnBlock = router.plainParentsOf(clusterDomain).some(({ block }) => !keyZones(block).includes("."));
  const clusterDns = [CLUSTER_DNS, ...(hasOwnBlock ? serversFor(clusterDomain) : [])].filter(
    (server) => !NODE_RESOLVER_WORDS.includes(server),
  );
  const destinationOf: CacheView["destinationOf"] = (name) => {
    const servers = serversFor(name);
    // Every stock cache leaves reverse names to cluster DNS.
    if (servers.length === 0) return isReverse(name) ? "cluster-dns" : "elsewhere";
    if (servers.every((server) => server === upstream)) return "zonesync";
    return servers.every((server) => clusterDns.includes(server)) ? "cluster-dns" : "elsewhere";
  };
  return { router, taken: blocksByZone(blocks), destinationOf };
}

/** Reads the cache once for a target, which lasts for one pass. */
function viewer(cache: NodeCache): (desired: DesiredState) => CacheView | TerminalError {
  let read: CacheView | TerminalError | undefined;
  return (desired) => {
    read ??= view(cache, desired);
    return read;
  };
}

function refuseAll({ origins }: DesiredState, { reason, message }: TerminalError): Plan["states"] {
  return new Map(origins.map((origin) => [origin, notForwarded(reason, message)]));
}

function direct({ title }: NodeCache, { upstream }: DesiredState): ForwardingState {
  return unconfirmed(`The Corefile of ${title} forwards the zone to ${upstream}.`, "each node has its own cache");
}

/** NodeLocal DNSCache adds a block for each stub domain. With kube-dns behind it, `stubs` is `clusterDns` too. */
export function nodeLocalTarget(cache: NodeCache, stubs: Target, clusterDns: Target): Target {
  const viewOf = viewer(cache);
  return {
    ref: stubs.ref,
    plan(desired) {
      const read = viewOf(desired);
      if (read instanceof TerminalError) {
        return { ...stubs.plan({ ...desired, origins: [], searchNames: [] }), states: refuseAll(desired, read) };
      }
      const states: Plan["states"] = new Map();
      const origins: string[] = [];
      for (const origin of desired.origins) {
        const destination = stubs === clusterDns ? "elsewhere" : read.destinationOf(origin);
        const block = read.taken.get(origin);
        if (destination === "zonesync") states.set(origin, direct(cache, desired));
        else if (destination === "elsewhere" && block) states.set(origin, blockConflict(origin, block));
        else if (destination === "elsewhere") origins.push(origin);
      }
      // The cache's own block for the cluster's domain outranks the stub domain of a zone above it.
      const isSafe = (domain: string): boolean =>
        stubs !== clusterDns && read.taken.has(domain) && origins.some((origin) => isBelow(domain, origin));
      const guardedDomains = desired.guardedDomains.filter((domain) => !isSafe(domain));
      const searchNames = searchNamesOf(desired, states).filter(({ name }) => !read.taken.has(name));
      const plan = stubs.plan({ ...desired, origins, guardedDomains, searchNames });
      return { ...plan, states: new Map([...states, ...plan.states]), warnings: lostInStubs(read, origins) };
    },
    resolversOf(name, desired) {
      const read = viewOf(desired);
      if (read instanceof TerminalError || read.taken.has(name)) return undefined;
      const byStub = stubs.resolversOf(name, desired);
      if (read.destinationOf(name) === "cluster-dns") return byStub && clusterDns.resolversOf(name, desired);
      // The cache follows the stub domains, and `upstreamNameservers`, where there are any.
      return String(byStub) === NODE_RESOLVER ? resolversIn(read.router, name) : byStub;
    },
  };
}

function lostInStubs({ router }: CacheView, zones: readonly string[]): Map<string, string[]> {
  const options: InheritOptions = {
    origins: new Set(zones),
    objection: ({ plugin }) =>
      IN_STUB_BLOCK.includes(plugin)
        ? undefined
        : "a stub domain gets a block of its own, so it does not apply to the zone",
  };
  const lost = (origin: string): string[] =>
    router.plainParentsOf(origin).flatMap((parent) => inherit(parent, origin, options).warnings);
  return new Map(zones.map((origin) => [origin, lost(origin)]));
}

/** Kubespray's cache reads no stub domains, and a mistake in its Corefile would take DNS from every node. */
export function kubesprayTarget(cache: NodeCache, clusterDns: Target): Target {
  const viewOf = viewer(cache);
  return {
    plan(desired) {
      const read = viewOf(desired);
      if (read instanceof TerminalError) return { states: refuseAll(desired, read) };
      const states: Plan["states"] = new Map();
      for (const origin of desired.origins) {
        const [destination, block] = [read.destinationOf(origin), read.taken.get(origin)];
        if (destination === "zonesync") states.set(origin, direct(cache, desired));
        else if (destination === "elsewhere")
          states.set(origin, block ? blockConflict(origin, block) : bypassed(cache, origin, desired.upstream));
      }
      return { states };
    },
    resolversOf(name, desired) {
      const read = viewOf(desired);
      const isPassedOn = !(read instanceof TerminalError) && read.destinationOf(name) === "cluster-dns";
      return isPassedOn ? clusterDns.resolversOf(name, desired) : undefined;
    },
  };
}

function bypassed({ title }: NodeCache, origin: string, upstream: string): ForwardingState {
  return notForwarded(
    "Bypassed",
    `the cache on each node (${title}) sends the zone past cluster DNS. Add {zones: [${origin.slice(0, -1)}], ` +
      `nameservers: [${upstream}], cache: 5} to Kubespray's nodelocaldns_external_zones, and run it again. ` +
      "If that cache is no longer in use, delete its ConfigMap",
  );
}
