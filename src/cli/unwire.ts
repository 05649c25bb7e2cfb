import { nameKey, parseTypedName } from "../dns/name-text.ts";
import { hostAndPort, parseHostAndPort } from "../dns/networks.ts";
import { PLATFORMS } from "../operator/cluster-dns/platforms/platforms.ts";
import { UNWIRE_SECONDS, unwireClusterDns } from "../operator/cluster-dns/unwire.ts";
import { UninstallGuard } from "../operator/release/guard.ts";
import { ZoneSet } from "../operator/release/zone-set.ts";
import { ipAddress, LOG_FLAGS, objectName } from "./daemon.ts";
import { integer, oneOf, optional, parseFlags, single, toggle } from "./flags.ts";
import { runJob } from "./job.ts";

const USAGE = `Usage: zonesync unwire --namespace NS --dns-service NAME [flags]

Restores the configuration of cluster DNS, keeps operators from changing it again, and waits until it no longer
forwards to our CoreDNS. On an uninstall the operator does the same: this is for when it cannot.`;

function server(text: string): string {
  const { host, port } = parseHostAndPort(text);
  return hostAndPort(ipAddress(host), port);
}

const FLAGS = {
  namespace: single("NS", "the operator's namespace", objectName),
  "dns-service": single("NAME", "the Service of our CoreDNS", objectName),
  "cluster-dns": single("PLATFORM", PLATFORMS.join(", "), oneOf(PLATFORMS), "auto"),
  "cluster-domain": single("NAME", "the domain of Services", parseTypedName, "cluster.local"),
  resolver: optional("IP[:PORT]", "where to ask cluster DNS, instead of this machine's resolver", server),
  settle: single(
    "SECONDS",
    "the wait for a cluster DNS that cannot be seen to load the change",
    integer(0, 3600),
    UNWIRE_SECONDS.settle,
  ),
  timeout: single(
    "SECONDS",
    "when to give up on one that goes on forwarding",
    integer(0, 3600),
    UNWIRE_SECONDS.timeout,
  ),
  "no-pod-annotations": toggle("do not annotate the pods of cluster DNS, and wait for the kubelet instead"),
  "zone-set": optional("NAME", "then delete the Zones of this set, as apply-zones knows it", String),
  "uninstall-guard": optional("NAME", "then remove this ClusterRole, and the operator's finalizer on it", String),
  ...LOG_FLAGS,
};

export async function unwire(args: string[]): Promise<void> {
  const { values } = parseFlags(args, USAGE, FLAGS);
  const { "zone-set": set, "uninstall-guard": guard } = values;
  const options = {
    platform: values["cluster-dns"],
    namespace: values.namespace,
    service: values["dns-service"],
    clusterDomain: nameKey(values["cluster-domain"]),
    resolver: values.resolver,
    annotatePods: !values["no-pod-annotations"],
    settleMs: values.settle * 1000,
    timeoutMs: values.timeout * 1000,
    isUninstall: Boolean(set || guard),
  };
  await runJob(values["log-level"], async (client, log, signal) => {
    await unwireClusterDns(client, { ...options, log }, signal);
    if (set) await new ZoneSet(client, set).prune([], signal);
    if (guard) await new UninstallGuard(client, guard).remove(signal);
  });
}
