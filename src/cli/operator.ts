import { existsSync, readFileSync } from "node:fs";
import { networkInterfaces } from "node:os";
import { json } from "node:stream/consumers";
import type { Logger } from "pino";
import { parseTypedName } from "../dns/name-text.ts";
import { Networks } from "../dns/networks.ts";
import type { KubeClient } from "../kube/client.ts";
import { PLATFORMS } from "../operator/cluster-dns/cluster-dns.ts";
import { type PodResolver, parseResolvConf } from "../operator/cluster-dns/pod-resolver.ts";
import { UNWIRE_SECONDS } from "../operator/cluster-dns/unwire.ts";
import { EVENTS_PATH } from "../operator/dns-server/event-relay.ts";
import { dnsEventSchema } from "../operator/dns-server/events.ts";
import { Operator } from "../operator/operator.ts";
import type { OperatorOptions } from "../operator/options.ts";
import { DEFAULT_MAX_STORED_BYTES } from "../operator/storage/space.ts";
import { DEFAULT_TRANSFER_LIMITS } from "../xfr/client/client.ts";
import { DEFAULT_CONNECTION_LIMITS } from "../xfr/server/connections.ts";
import {
  DAEMON_FLAGS,
  type Daemon,
  ipAddress,
  metricsRoute,
  objectName,
  probe,
  type Route,
  runDaemon,
} from "./daemon.ts";
import {
  integer,
  list,
  oneOf,
  optional,
  parseFlags,
  portNumber,
  positive,
  single,
  toggle,
  UsageError,
  type Values,
} from "./flags.ts";
import { LIMIT_FLAGS } from "./limits.ts";
import { trimHeapWhenIdle } from "./trim-heap.ts";

const USAGE = `Usage: zonesync operator --namespace NS [flags]

Transfers each Zone from its primaries into ConfigMaps, takes NOTIFY, and passes zones on to secondaries.`;

const network = (text: string): string => new Networks([text]).cidrs[0];
const resolvConf = (path: string): PodResolver => parseResolvConf(readFileSync(path, "utf8"));
const { maxTransfers, maxTransfersPerPrimary } = DEFAULT_TRANSFER_LIMITS;

const FLAGS = {
  ...DAEMON_FLAGS,
  "dns-port": single("N", "the port for NOTIFY and outgoing transfers, on UDP and TCP", portNumber, 5353),
  "leader-elect": toggle("share the work with other replicas through a Lease"),
  "lease-seconds": single("N", "how long a dead leader's Lease lasts", integer(2, 300), 15),
  "advertise-address": optional("IP", "where other replicas reach the HTTP port (default $POD_IP)", ipAddress),
  "zone-selector": optional("LABELS", "handle only the Zones with these labels, under a Lease of their own", String),
  "primary-networks": list("CIDRS", "the only networks that primaries and secondaries may be in", network),
  ...LIMIT_FLAGS,
  "max-stored-bytes": single(
    "N",
    "the most that all zones take in etcd, history included",
    positive,
    DEFAULT_MAX_STORED_BYTES,
  ),
  "max-transfers": single("N", "the most incoming transfers at once", positive, maxTransfers),
  "max-transfers-per-primary": single("N", "the most of those from one primary", positive, maxTransfersPerPrimary),
  "max-transfers-out": single("N", "the most outgoing full transfers at once", positive, 16),
  "max-connections": single(
    "N",
    "the most open connections to the DNS port",
    positive,
    DEFAULT_CONNECTION_LIMITS.maxConnections,
  ),
  "grace-seconds": single("N", "how long a replaced part is kept for its readers", integer(1, 3600), 20),
  "dns-service": optional(
    "NAME",
    "the Service of our CoreDNS: follow its replicas, and make cluster DNS forward to it",
    objectName,
  ),
  "loader-port": single("N", "the HTTP port of the loaders behind that Service", portNumber, 8080),
  "cluster-dns": single("PLATFORM", PLATFORMS.join(", "), oneOf(PLATFORMS), "auto"),
  "cluster-domain": single(
    "NAME",
    "the domain of Services, unless resolv.conf or a Corefile tells it",
    parseTypedName,
    "cluster.local",
  ),
  "cluster-networks": list("CIDRS", "the networks of Services and pods", network),
  "allow-cluster-names": toggle("let a Zone take the root, the cluster domain or the cluster's reverse names"),
  "no-pod-annotations": toggle("do not annotate the pods of cluster DNS, and wait for the kubelet instead"),
  "no-copy-directives": toggle("do not copy the Corefile's own directives, such as hosts and log, into our block"),
  "no-search-domains": toggle("leave to the nodes' resolver the names that search domains make of our zones"),
  "resolv-conf": optional(
    "FILE",
    "how pods look names up (default: /etc/resolv.conf in a pod, else unknown)",
    resolvConf,
  ),
  "zone-list": optional("NAME", "a ConfigMap whose zones.json lists Zones to create, update and delete", objectName),
  "zone-set": optional("NAME", "what that list is known by, as for apply-zones", String),
  "uninstall-guard": optional("NAME", "a ClusterRole to create: deleting it restores cluster DNS", String),
  "uninstall-job": optional(
    "NAME",
    "a Job to delete if it has no pod to run, so that Helm's uninstall runs one",
    objectName,
  ),
  settle: single(
    "SECONDS",
    "how long an uninstall waits for a cluster DNS that cannot be seen to load it",
    integer(0, 3600),
    UNWIRE_SECONDS.settle,
  ),
  "tls-port": single("N", "the port for transfers over TLS, if --tls-secret is given", portNumber, 8853),
  "tls-secret": optional("NAME", "the Secret with that port's tls.crt and tls.key", objectName),
  "tls-verify-clients": toggle("require a client certificate from the ca.crt in that Secret"),
  "tls-only": toggle("refuse SOA queries and transfers in clear text"),
};

function isInPod(): boolean {
  return Boolean(process.env.KUBERNETES_SERVICE_HOST) && !process.env.KUBECONFIG;
}

/** Outside a pod, this machine's resolver says nothing of the cluster's. */
function ownResolver(): PodResolver {
  const path = "/etc/resolv.conf";
  return isInPod() && existsSync(path) ? resolvConf(path) : parseResolvConf("");
}

/** In a pod, its address. Elsewhere, replicas are taken to share a machine. */
function ownAddress(): string {
  if (process.env.POD_IP) return process.env.POD_IP;
  const external = Object.values(networkInterfaces())
    .flat()
    .find((entry) => entry && !entry.internal && !entry.scopeid);
  return (isInPod() && external?.address) || "127.0.0.1";
}

function releaseOf(values: Values<typeof FLAGS>): OperatorOptions["release"] {
  const { "dns-service": service, "zone-list": zoneList, "zone-set": zoneSet, "uninstall-guard": guard } = values;
  if (!zoneList && !zoneSet && !guard) return undefined;
  if (!service || !zoneList || !zoneSet || !guard) {
    throw new UsageError("--zone-list, --zone-set and --uninstall-guard need each other, and --dns-service");
  }
  return { service, zoneList, zoneSet, guard, job: values["uninstall-job"], settleMs: values.settle * 1000 };
}

function optionsOf(values: Values<typeof FLAGS>): OperatorOptions {
  const {
    "dns-service": service,
    "tls-secret": secret,
    "tls-verify-clients": verifyClients,
    "tls-only": only,
  } = values;
  if (!secret && (verifyClients || only)) throw new UsageError("--tls-verify-clients and --tls-only need --tls-secret");
  const address = values["advertise-address"] ?? values["listen-address"]?.replace(/^(0\.0\.0\.0|::)$/, "");
  const election = {
    address: address || ownAddress(),
    port: values["http-port"],
    leaseMs: values["lease-seconds"] * 1000,
  };
  return {
    namespace: values.namespace,
    listenAddress: values["listen-address"],
    dnsPort: values["dns-port"],
    election: values["leader-elect"] ? election : undefined,
    zoneSelector: values["zone-selector"],
    limits: { maxRecords: values["max-records"], maxBytes: values["max-bytes"] },
    maxStoredBytes: values["max-stored-bytes"],
    maxTransfers: values["max-transfers"],
    maxTransfersPerPrimary: values["max-transfers-per-primary"],
    maxTransfersOut: values["max-transfers-out"],
    maxConnections: values["max-connections"],
    primaryNetworks: values["primary-networks"],
    graceMs: values["grace-seconds"] * 1000,
    replicas: service ? { service, loaderPort: values["loader-port"] } : undefined,
    clusterDns: values["cluster-dns"],
    clusterDomain: values["cluster-domain"],
    clusterNetworks: values["cluster-networks"],
    allowClusterNames: values["allow-cluster-names"],
    annotatePods: !values["no-pod-annotations"],
    copyDirectives: !values["no-copy-directives"],
    coverSearchDomains: !values["no-search-domains"],
    resolver: values["resolv-conf"] ?? ownResolver(),
    release: releaseOf(values),
    tls: secret ? { port: values["tls-port"], secret, verifyClients, only } : undefined,
  };
}

function routesOf(replica: Operator): Record<string, Route> {
  return {
    "/healthz": probe(() => undefined),
    "/readyz": probe(() => (replica.isReady ? undefined : "Zones, ConfigMaps and Secrets are not listed yet")),
    "/metrics": metricsRoute(replica.metrics.registry),
    async [EVENTS_PATH](request, response) {
      if (!replica.relay.isAuthorized(request.headers.authorization)) return void response.writeHead(403).end();
      const handled = dnsEventSchema
        .array()
        .parse(await json(request))
        .every((event) => replica.handle(event));
      response.writeHead(handled ? 204 : 503).end();
    },
  };
}

export async function operator(args: string[]): Promise<void> {
  const { values } = parseFlags(args, USAGE, FLAGS);
  const options = optionsOf(values);
  const create = (client: KubeClient, log: Logger): Daemon => {
    const replica = new Operator(client, options, log);
    return { routes: routesOf(replica), run: (signal) => replica.run(signal) };
  };
  trimHeapWhenIdle();
  await runDaemon(values, create, { light: false });
}
