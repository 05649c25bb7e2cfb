import { createHash } from "node:crypto";
import type { Name } from "../dns/name.ts";
import type { ZoneLimits } from "../store/limits.ts";
import type { Platform } from "./cluster-dns/cluster-dns.ts";
import type { PodResolver } from "./cluster-dns/pod-resolver.ts";
import type { DnsServerOptions } from "./dns-server/dns-server.ts";
import type { ReleaseOptions } from "./release/release.ts";

export interface OperatorOptions extends DnsServerOptions {
  namespace: string;
  /** With it, replicas elect a leader. It is where the others reach this replica's HTTP port. */
  election?: { address: string; port: number; leaseMs: number };
  zoneSelector?: string;
  limits: ZoneLimits;
  /** Of all zones' ConfigMaps together, their history and garbage included. */
  maxStoredBytes: number;
  maxTransfers: number;
  maxTransfersPerPrimary: number;
  /** The networks that primaries and secondaries may be in. Empty allows all that are not forbidden. */
  primaryNetworks: readonly string[];
  /** How long a part outlives its last head, for those who are still reading that version. */
  graceMs: number;
  /** The Service of our CoreDNS, and the HTTP port of the loaders behind it. */
  replicas?: { service: string; loaderPort: number };
  clusterDns: Platform;
  clusterDomain: Name;
  clusterNetworks: readonly string[];
  allowClusterNames: boolean;
  /** Whether to annotate the pods of cluster DNS, so that they get a change at once. */
  annotatePods: boolean;
  /** Whether our blocks in a Corefile copy the directives of the owner's. */
  copyDirectives: boolean;
  /** Whether to keep pods' search lists from stalling on the nodes' domains while the link is down. */
  coverSearchDomains: boolean;
  resolver: PodResolver;
  /** The chart's objects. `settleMs` is how long its uninstall waits for a cluster DNS that cannot be seen to load. */
  release?: ReleaseOptions & { settleMs: number };
}

/** What tells apart the Lease, and the block in cluster DNS, of operators that split the Zones among them. */
export function shardOf({ zoneSelector }: OperatorOptions): string {
  return zoneSelector ? createHash("sha256").update(zoneSelector).digest("hex").slice(0, 8) : "";
}
