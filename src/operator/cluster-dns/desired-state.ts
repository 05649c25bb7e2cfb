import { createHash } from "node:crypto";
import type { Service } from "../../kube/types.ts";
import type { ForwardingState } from "./state.ts";

/** While our Service has this annotation, no operator touches cluster DNS. It goes away with the Service. */
export const UNWIRED_ANNOTATION = "zonesync.dev/unwired";

export function isUnwired(service: Service | undefined): boolean {
  return service?.metadata.annotations?.[UNWIRED_ANNOTATION] !== undefined;
}

/** Whose entries these are. Operators that split Zones, and forward to one Service, differ only in `shard`. */
export interface Owner {
  /** Our CoreDNS Service, as namespace/name. */
  service: string;
  shard: string;
}

export interface DesiredState {
  owner: Owner;
  /** Sorted, as nameKey() spells them. */
  origins: readonly string[];
  /** Our CoreDNS, with its port unless that is 53. */
  upstream: string;
  /** Further TCP ports of the same Service, each with the address, for a query that fails at `upstream`. */
  retries?: readonly string[];
  /** With its final dot. */
  clusterDomain: string;
  /** The domains of Services, which no zone may hide. Empty if the administrator allows that. */
  guardedDomains: readonly string[];
  /** Where Services and pods may be. */
  networks: readonly string[];
  /** Whether our blocks in a Corefile copy the owner's directives. */
  copyDirectives: boolean;
  /** Names to forward beside a zone, so that pods' search lists get past them while their resolver is down. */
  searchNames: readonly { name: string; origin: string }[];
}

/**
 * Where cluster DNS sends a name that is in no zone of ours: to these servers, or nowhere since it answers the name
 * itself. Undefined if our DNS pods could not ask in its place.
 */
export type Resolvers = readonly string[] | "local" | undefined;

/** Those whose zones have not been refused. */
export function searchNamesOf(
  { searchNames }: DesiredState,
  states: ReadonlyMap<string, ForwardingState>,
): DesiredState["searchNames"] {
  return searchNames.filter(({ origin }) => states.get(origin)?.forwarded !== false);
}

/** Our server blocks in a Corefile, as far as they can be seen from outside. */
export interface WrittenBlock {
  /** The name that it answers itself, with `revision` as the address. */
  marker: string;
  revision: string;
  /** A zone that it forwards, and that only our CoreDNS answers. */
  lookUpZone: string;
  origins: ReadonlySet<string>;
  upstream: string;
  /** Whether CoreDNS looks for changes to its Corefile. */
  reloads: boolean;
  /** A sentence that says where it is written. */
  summary: string;
  /** What to do if pods' resolver passes it by, on a platform that has a remedy of its own. */
  bypassRemedy?: string;
}

/** A change to one object, and what it means for each zone. There is no patch if all is as it should be. */
export interface Plan {
  patch?: object;
  /** Leaves out the zones in `block`, whose state depends on what cluster DNS has loaded. */
  states: Map<string, ForwardingState>;
  /** For each zone, what cluster DNS did for its names and will no longer do. */
  warnings?: Map<string, string[]>;
  block?: WrittenBlock;
}

export function shortHash(text: string, length: number): string {
  return createHash("sha256").update(text).digest("hex").slice(0, length);
}

/** What the tags of all the operators that forward to a Service begin with. */
export function familyTag(service: string): string {
  return `zs-${shortHash(service, 6)}`;
}

/** Marks an owner's entries. It fits the 15 characters that OpenShift allows a server's name. */
export function ownerTag({ service, shard }: Owner): string {
  return shard === "" ? familyTag(service) : `${familyTag(service)}-${shortHash(shard, 5)}`;
}
