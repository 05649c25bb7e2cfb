import type { Sources } from "../../src/operator/cluster-dns/corefile/server-blocks.ts";
import type { DesiredState } from "../../src/operator/cluster-dns/desired-state.ts";

export function ownerOf(shard = "") {
  return { service: "zonesync/zonesync-dns", shard };
}

/** What an operator with the default settings wants of cluster DNS. */
export function desired(origins: readonly string[], more: Partial<DesiredState> = {}): DesiredState {
  const cluster = { clusterDomain: "cluster.local.", guardedDomains: ["cluster.local."], networks: ["10.96.0.0/12"] };
  return {
    owner: ownerOf(),
    origins,
    upstream: "10.96.7.7",
    copyDirectives: true,
    searchNames: [],
    ...cluster,
    ...more,
  };
}

export function sourcesOf(Corefile: string, files: Record<string, string> = {}): Sources {
  return { main: { title: "coredns", files: { Corefile, ...files } }, custom: { title: "custom", files: {} } };
}
