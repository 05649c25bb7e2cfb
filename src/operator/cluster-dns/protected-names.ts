import type { Name } from "../../dns/name.ts";
import { nameKey } from "../../dns/name-text.ts";
import { isUnder } from "./names.ts";
import { networkAround } from "./reverse-names.ts";

const REVERSE_TREES: readonly string[] = ["arpa.", "in-addr.arpa.", "ip6.arpa."];
const REMEDY = "if that is meant, run the operator with --allow-cluster-names (clusterDns.allowClusterNames in Helm)";

/** Why a Zone with this origin is refused by default, or undefined if it is not. */
export function protectedName(
  origin: Name,
  clusterDomains: readonly string[],
  clusterNetworks: readonly string[],
): string | undefined {
  const key = nameKey(origin);
  const taken = namesTaken(key, clusterDomains, clusterNetworks);
  return taken && `the zone ${key} would take over ${taken}: ${REMEDY}`;
}

/** A zone above the cluster's domain is let in. Whether it can be forwarded depends on the platform. */
function namesTaken(
  key: string,
  clusterDomains: readonly string[],
  clusterNetworks: readonly string[],
): string | undefined {
  if (key === ".") return "every name that pods look up";
  const domain = clusterDomains.find((it) => isUnder(key, it));
  if (domain) return `${domain === key ? "" : "a part of "}the cluster domain ${domain}`;
  if (REVERSE_TREES.includes(key)) return "the reverse names of all Services and pods";
  const network = networkAround(key, clusterNetworks);
  return network && `reverse names of Services or pods in ${network}`;
}

/** With no cluster DNS to forward from, only the cluster domain itself is out of bounds. */
export function protectedDomain(origin: Name, clusterDomain: Name): string | undefined {
  const domain = nameKey(clusterDomain);
  return isUnder(nameKey(origin), domain) ? protectedName(origin, [domain], []) : undefined;
}
