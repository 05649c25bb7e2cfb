import { isDeepStrictEqual } from "node:util";
import { hostAndPort } from "../../../dns/networks.ts";
import { NODE_RESOLVER } from "../../../dns/search-names.ts";
import type { KubeObject } from "../../../kube/types.ts";
import { unfitForCorefile } from "../corefile/markers.ts";
import { zonesOf } from "../corefile/parse.ts";
import { type DesiredState, familyTag, ownerTag, type Plan, type Resolvers, searchNamesOf } from "../desired-state.ts";
import { closestZone } from "../names.ts";
import { isServer } from "../pod-resolver.ts";
import { conflict, type ForwardingState, notForwarded, overlapsCluster, unconfirmed } from "../state.ts";
import type { Target } from "./target.ts";

const TITLE = "dns.operator.openshift.io/default";
const FEW_SECONDS = 5;

interface Transport {
  transportConfig?: { transport?: string };
}

interface Server {
  name: string;
  zones?: string[];
  forwardPlugin?: Transport & { upstreams?: string[]; protocolStrategy?: string };
}

export interface OpenShiftDns extends KubeObject {
  spec?: {
    servers?: Server[];
    upstreamResolvers?: Transport & { upstreams?: { address?: string; port?: number }[] };
    cache?: { positiveTTL?: string; negativeTTL?: string };
  };
}

export function openShiftTarget(object: OpenShiftDns): Target {
  return {
    plan: (desired) => plan(desired, object),
    resolversOf: (name, desired) => resolversOf(name, desired, object),
  };
}

function serversByZone(servers: readonly Server[]): Map<string, Server> {
  return new Map(
    servers.flatMap((server) => (server.zones ?? []).flatMap(zonesOf).map((zone) => [zone, server] as const)),
  );
}

function resolversOf(name: string, { owner }: DesiredState, { spec }: OpenShiftDns): Resolvers {
  const theirs = serversByZone((spec?.servers ?? []).filter((it) => !it.name.startsWith(familyTag(owner.service))));
  const closest = closestZone(name, [...theirs.keys()]);
  const stub = closest ? theirs.get(closest)?.forwardPlugin : undefined;
  const { upstreams = [{}], transportConfig } = spec?.upstreamResolvers ?? {};
  if (closest === name || (stub ? stub.transportConfig : transportConfig)?.transport === "TLS") return undefined;
  if (stub) return stub.upstreams?.every(isServer) ? stub.upstreams : undefined;
  return upstreams.map(({ address, port = 53 }) => (address ? hostAndPort(address, port) : NODE_RESOLVER));
}

/** OpenShift pastes each zone into a Corefile as it is, so the rules of a Corefile hold. */
function plan(desired: DesiredState, object: OpenShiftDns): Plan {
  const tag = ownerTag(desired.owner);
  const servers = object.spec?.servers ?? [];
  const others = servers.filter(({ name }) => name !== tag);
  const routes = serversByZone(others);
  const success = unconfirmed(
    `${TITLE} forwards the zone to ${desired.upstream}.`,
    "OpenShift writes the Corefile",
    cacheAdvice(object),
  );
  const states = new Map<string, ForwardingState>();
  const zones: string[] = [];
  for (const origin of desired.origins) {
    const route = routes.get(origin);
    const refusal = refuse(origin, desired);
    const isSibling = route?.name.startsWith(familyTag(desired.owner.service)) && leadsTo(route, desired.upstream);
    states.set(
      origin,
      refusal ??
        (route && !isSibling
          ? conflict(origin.slice(0, -1), `the list of zones of server ${route.name} of ${TITLE}`)
          : success),
    );
    if (!refusal && !route) zones.push(origin.slice(0, -1));
  }
  for (const { name } of searchNamesOf(desired, states)) if (!routes.has(name)) zones.push(name.slice(0, -1));

  // The API server fills in defaults, so only what we set is compared.
  const present = servers.find(({ name }) => name === tag);
  const isSame =
    present?.forwardPlugin?.protocolStrategy === "TCP" &&
    isDeepStrictEqual(present.zones, zones) &&
    leadsTo(present, desired.upstream);
  if (present ? isSame : zones.length === 0) return { states };
  // Over TCP for the same reason as in a Corefile.
  const forwardPlugin = { upstreams: [desired.upstream], protocolStrategy: "TCP" };
  const ours = zones.length > 0 ? [{ name: tag, zones, forwardPlugin }] : [];
  return { states, patch: patchFor([...others, ...ours]) };
}

export function removeServers(service: string, object: OpenShiftDns): object | undefined {
  const servers = object.spec?.servers ?? [];
  const others = servers.filter(({ name }) => !name.startsWith(familyTag(service)));
  return others.length === servers.length ? undefined : patchFor(others);
}

function refuse(origin: string, desired: DesiredState): ForwardingState | undefined {
  if ([".", "hostname.bind.", desired.clusterDomain].includes(origin)) {
    return notForwarded(
      "UnsupportedName",
      `OpenShift keeps ${origin} for itself: query the zonesync DNS Service directly`,
    );
  }
  return overlapsCluster(origin, desired, "OpenShift") ?? unfitForCorefile(origin);
}

function leadsTo(server: Server, upstream: string): boolean {
  return isDeepStrictEqual(server.forwardPlugin?.upstreams, [upstream]);
}

function patchFor(servers: readonly Server[]): object {
  return { spec: { servers: servers.length > 0 ? servers : null } };
}

/** The cache is set for the whole cluster, so it is not ours to change. */
function cacheAdvice({ spec }: OpenShiftDns): string | undefined {
  const isShort = (ttl = ""): boolean => /^[1-9]s$/.test(ttl) && Number.parseInt(ttl, 10) <= FEW_SECONDS;
  if (isShort(spec?.cache?.positiveTTL) && isShort(spec?.cache?.negativeTTL)) return undefined;
  return "OpenShift caches an answer for its TTL, by default up to 15 minutes: lower spec.cache there for faster changes.";
}
