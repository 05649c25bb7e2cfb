import { isIP } from "node:net";
import { hostAndPort, Networks, parseHostAndPort } from "../../dns/networks.ts";
import { absolute, isBelow, isHostName, isUnder } from "./names.ts";

/** How pods look names up, as the operator's own resolv.conf shows it. */
export interface PodResolver {
  /** Addresses, each with its port unless that is 53. Empty outside a pod. */
  servers: readonly string[];
  search: readonly string[];
}

const GOOGLE_METADATA = new Networks(["169.254.169.254", "fd20:ce::254"]);
const LINK_LOCAL = new Networks(["169.254.0.0/16", "fe80::/10"]);

/** As on OpenBSD, a name server may have a port. A line that cannot be read is skipped, as the C library does. */
export function parseResolvConf(text: string): PodResolver {
  const servers = [...text.matchAll(/^[ \t]*nameserver[ \t]+([^\s#;]+)/gm)].flatMap(([, word]) => serverIn(word) ?? []);
  const search = [...text.matchAll(/^[ \t]*search[ \t]+(.*)/gm)].at(-1)?.[1].match(/\S+/g) ?? [];
  return { servers, search: search.map((name) => name.replace(/\.$/, "")) };
}

function serverIn(word: string): string | undefined {
  try {
    const { host, port } = parseHostAndPort(word);
    return isIP(host) ? hostAndPort(host, port) : undefined;
  } catch {
    return undefined;
  }
}

/** Whether a word is an IP address, with or without a port. */
export function isServer(word: string): boolean {
  return serverIn(word) !== undefined;
}

/** The kubelet begins a search list with `NAMESPACE.svc.DOMAIN svc.DOMAIN DOMAIN`. */
export function clusterDomainOf({ search }: PodResolver): string | undefined {
  const names = search.map(absolute);
  const services = names.find(
    (name, at) => name.startsWith("svc.") && (names[at + 1] === name.slice(4) || isBelow(names[at - 1] ?? ".", name)),
  );
  return services?.slice(4) || undefined;
}

/** The rest of the list, which the kubelet takes from the node. */
export function nodeDomainsOf({ search }: PodResolver, clusterDomains: readonly string[]): string[] {
  const isTheNodes = (name: string): boolean => !clusterDomains.some((domain) => isUnder(name, domain));
  return [...new Set(search.map(absolute))].filter(isHostName).filter(isTheNodes);
}

function firstIsIn(networks: Networks, { servers }: PodResolver): boolean {
  return servers.length > 0 && networks.has(parseHostAndPort(servers[0]).host);
}

/** With Cloud DNS for GKE and no cache on the node, pods ask the metadata server. */
export function asksMetadataServer(resolver: PodResolver): boolean {
  return firstIsIn(GOOGLE_METADATA, resolver);
}

/**
 * For a cluster that has the ConfigMap `kube-dns`. On GKE, pods have a link-local resolver only with Cloud DNS.
 * Elsewhere that address can be NodeLocal DNSCache in front of a real kube-dns.
 */
export function usesCloudDns(resolver: PodResolver, hasNodeCache: boolean): boolean {
  return firstIsIn(LINK_LOCAL, resolver) && (!hasNodeCache || resolver.search.includes("google.internal"));
}
