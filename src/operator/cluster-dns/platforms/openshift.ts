import { isDeepStrictEqual } from "node:util";
import type { KubeObject } from "../../../kube/types.ts";
import { unfitForCorefile } from "../corefile/blocks.ts";
import { zonesOf } from "../corefile/server-blocks.ts";
import { type DesiredState, familyTag, ownerTag, type Plan } from "../desired-state.ts";
import { networkOverlapping } from "../reverse-names.ts";
import { conflict, type ForwardingState, notForwarded, overlapsCluster, unconfirmed } from "../state.ts";

const TITLE = "dns.operator.openshift.io/default";
const FEW_SECONDS = 5;

interface Server {
  name: string;
  zones?: string[];
  forwardPlugin?: { upstreams?: string[]; protocolStrategy?: string };
}

export interface OpenShiftDns extends KubeObject {
  spec?: { servers?: Server[]; cache?: { positiveTTL?: string; negativeTTL?: string } };
}

/** OpenShift pastes each zone into a Corefile as it is, so the rules of a Corefile hold. */
export function planOpenShift(desired: DesiredState, object: OpenShiftDns): Plan {
  const tag = ownerTag(desired.owner);
  const servers = object.spec?.servers ?? [];
  const others = servers.filter(({ name }) => name !== tag);
  const routes = new Map(
    others.flatMap((server) => (server.zones ?? []).flatMap(zonesOf).map((zone) => [zone, server] as const)),
  );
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
      refusal ?? (route && !isSibling ? conflict(origin, `server ${route.name} of ${TITLE}`) : success),
    );
    if (!refusal && !route) zones.push(origin.slice(0, -1));
  }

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

function refuse(origin: string, { networks, clusterDomain }: DesiredState): ForwardingState | undefined {
  if ([".", "hostname.bind.", clusterDomain].includes(origin)) {
    return notForwarded(
      "UnsupportedName",
      `OpenShift keeps ${origin} for itself: query the zonesync DNS Service directly`,
    );
  }
  const network = networkOverlapping(origin, networks);
  return network ? overlapsCluster(origin, network, "OpenShift") : unfitForCorefile(origin);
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
