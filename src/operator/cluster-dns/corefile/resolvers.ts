import { NODE_RESOLVER } from "../../../dns/search-names.ts";
import type { Resolvers } from "../desired-state.ts";
import { isServer } from "../pod-resolver.ts";
import { inherit } from "./inherit.ts";
import { keyZones } from "./parse.ts";
import { type Parent, type Router, serversOf, upstreamOf } from "./routing.ts";

/** NodeLocal DNSCache replaces the second with the first as it starts. */
export const NODE_RESOLVER_WORDS: readonly string[] = ["/etc/resolv.conf", "__PILLAR__UPSTREAM__SERVERS__"];

/** Where a Corefile sends a name that is in no zone of ours. */
export function resolversIn(router: Router, name: string): Resolvers {
  const [first, ...others] = router.plainParentsOf(name).map((parent) => resolversOf(parent, name));
  return others.every((other) => String(other) === String(first)) ? first : undefined;
}

function resolversOf(parent: Parent, name: string): Resolvers {
  if (inherit(parent, name, { origins: new Set(), objection: () => undefined }).replaced.length > 0) return "local";
  const upstream = upstreamOf(parent, name);
  if (!upstream) return "local";
  if (upstream.plugin !== "forward" || keyZones(parent.block).includes(name)) return undefined;
  const servers = serversOf(upstream).map((word) => (NODE_RESOLVER_WORDS.includes(word) ? NODE_RESOLVER : word));
  return servers.every((server) => server === NODE_RESOLVER || isServer(server)) ? servers : undefined;
}
