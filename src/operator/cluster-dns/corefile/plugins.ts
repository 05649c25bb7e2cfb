/**
 * What a stock plugin does, which decides what becomes of it when a zone's names move to a block of ours.
 *
 * - `listener` decides which queries a block gets, so it is always copied.
 * - `process` acts on the whole process or socket, or on no query at all, so nothing is lost without a copy.
 * - `filter` acts on queries as they pass, and is copied.
 * - `override` answers some names of its zones, and is copied where it has a say.
 * - `source` answers whole zones. It is copied for those below a synced zone, and replaced for the rest.
 * - `upstream` is a source that asks other servers.
 * - `cache` is left out, so that cluster DNS adds nothing to the delay of a change.
 */
export type Role = "listener" | "process" | "filter" | "override" | "source" | "upstream" | "cache";

export interface Plugin {
  role: Role;
  /** The position of its first zone among its words. With none given, it has the zones of its block. */
  zonesAt?: number;
  /** What stands before the zones if nothing does. */
  defaults?: readonly string[];
  /** For a word such as `ZONE:ID`, which of its fields is the zone. */
  zoneField?: number;
  /** Why it cannot be copied, and what that means for a zone's names. */
  notCopied?: string;
}

export const ONLY_ONCE = "it can run only once in a process";

function all(plugin: Plugin, ...names: string[]): [string, Plugin][] {
  return names.map((name) => [name, plugin]);
}

/** Those of CoreDNS 1.10 to 1.15. A copy is only ever as new as the owner's line, so it loads wherever that does. */
export const PLUGINS: ReadonlyMap<string, Plugin> = new Map([
  ...all({ role: "listener" }, "bind", "multisocket", "shed", "view"),
  ...all({ role: "process" }, "debug", "health", "loop", "on", "pprof", "ready", "reload", "sign"),
  ...all({ role: "process" }, "grpc_server", "https", "https3", "proxyproto", "quic", "timeouts", "tls"),
  // These come after `forward`, and so stand in for an upstream.
  ...all({ role: "process" }, "erratic", "whoami"),
  ...all({ role: "filter" }, "any", "bufsize", "cancel", "chaos", "dns64", "dnstap", "errors", "geoip", "header"),
  ...all({ role: "filter" }, "loadbalance", "local", "log", "minimal", "nsid", "prometheus", "rewrite", "root", "siit"),
  ...all({ role: "filter", zonesAt: 1 }, "acl", "dnssec", "metadata", "transfer", "tsig"),
  ["trace", { role: "filter", notCopied: `${ONLY_ONCE}, so queries for the zone are not traced` }],
  [
    "autopath",
    {
      role: "filter",
      notCopied:
        "it walks a pod's search list inside its own block, so a name with no final dot still gets the upstream's " +
        "records. Remove it, or end the names with a dot",
    },
  ],
  ["cache", { role: "cache" }],
  ["auto", { role: "override", zonesAt: 1 }],
  ["hosts", { role: "override", zonesAt: 2, defaults: ["/etc/hosts"] }],
  ["template", { role: "override", zonesAt: 3 }],
  ...all({ role: "source", zonesAt: 1 }, "etcd", "k8s_external", "kubernetes", "secondary"),
  ...all({ role: "source", zonesAt: 1, zoneField: 0 }, "clouddns", "route53"),
  ["azure", { role: "source", zonesAt: 1, zoneField: 1 }],
  ["file", { role: "source", zonesAt: 2 }],
  ["nomad", { role: "source", zonesAt: 1 }],
  [
    "dynupdate",
    {
      role: "source",
      zonesAt: 1,
      notCopied: `${ONLY_ONCE}, so its names get the zone's records. Give it a block of its own`,
    },
  ],
  ...all({ role: "upstream", zonesAt: 1 }, "forward", "grpc"),
]);
