import { NODE_RESOLVER, type SearchName, type SearchResult } from "../../../dns/search-names.ts";
import type { Resolvers } from "../desired-state.ts";
import { isReverse, isUnderAny } from "../names.ts";

/** Each is a key in cluster DNS's configuration, and is asked about in turn. */
export const MAX_SEARCH_NAMES = 1000;

/** A name that a pod's search list makes of a zone's. */
export interface Candidate extends Pick<SearchName, "name"> {
  origin: string;
  /** Undefined if our DNS pods cannot stand in for its resolver. */
  resolvers: readonly string[] | undefined;
  /** Whether cluster DNS sends it to us already, as part of a zone. */
  isInZone: boolean;
  isOverLimit?: boolean;
}

/** Those that cluster DNS passes on, and so cannot answer while the link is down. Those in `listed` come first. */
export function candidatesOf(
  origins: readonly string[],
  domains: readonly string[],
  resolversOf: (name: string) => Resolvers,
  listed: { has(name: string): boolean },
): Candidate[] {
  const zones = new Set(origins);
  // No search list is applied to a reverse name.
  const names = origins
    .filter((origin) => !isReverse(origin) && /^(\w[\w-]*\.)+$/.test(origin))
    .flatMap((origin) => domains.map((domain) => ({ origin, name: origin + domain })))
    .filter(({ name }) => name.length <= 254 && !zones.has(name));
  const found: Candidate[] = [];
  let count = 0;
  for (const { origin, name } of names.sort((left, right) => +listed.has(right.name) - +listed.has(left.name))) {
    const isInZone = isUnderAny(name, zones);
    const isOverLimit = count >= MAX_SEARCH_NAMES;
    const resolvers = isOverLimit ? undefined : isInZone ? [NODE_RESOLVER] : resolversOf(name);
    if (resolvers === "local") continue;
    if (resolvers) count++;
    found.push({ name, origin, resolvers, isInZone, isOverLimit });
  }
  return found.sort((left, right) => (left.name < right.name ? -1 : 1));
}

/** Why look-ups in a zone would be slow with the link down, if they would. */
export function warningFor(candidate: Candidate, result: SearchResult | undefined): string | undefined {
  const why = causeOf(candidate, result);
  const domain = candidate.name.slice(candidate.origin.length, -1);
  return (
    why &&
    `while the resolver for the nodes' search domain ${domain} is down, a name in the zone with no final dot may ` +
      `take seconds, or fail: ${why}. Sync ${domain} too, or end the names with a dot`
  );
}

function causeOf({ resolvers, isOverLimit }: Candidate, result: SearchResult | undefined): string | undefined {
  if (isOverLimit) return `zonesync covers ${MAX_SEARCH_NAMES} pairs of a zone and a search domain at most`;
  if (!resolvers) return "zonesync cannot ask that resolver in the place of cluster DNS";
  if (result === "silent") return "that resolver has not answered zonesync's DNS pods yet";
  return typeof result === "object"
    ? `${result.exists} exists, so zonesync cannot deny the names around it`
    : undefined;
}

/** What several replicas found. One name that exists outweighs any denial. */
export function combine(results: readonly SearchResult[]): SearchResult | undefined {
  const existing = results.find((result) => typeof result === "object");
  return existing ?? (["absent", "local", "silent"] as const).find((kind) => results.includes(kind));
}
