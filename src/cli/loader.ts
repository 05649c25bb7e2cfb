import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import { setFlagsFromString } from "node:v8";
import { parseHostAndPort } from "../dns/networks.ts";
import { nameServersIn } from "../dns/resolv-conf.ts";
import { DEFAULT_POLL_MS } from "../loader/coredns/corefile.ts";
import { MAX_PEERS } from "../loader/coredns/stand-ins.ts";
import { Loader } from "../loader/loader.ts";
import { localAddress, type Server } from "../net/server.ts";
import { DAEMON_FLAGS, ipAddress, metricsRoute, objectName, probe, runDaemon } from "./daemon.ts";
import { integer, list, optional, parseFlags, portNumber, positive, single, toggle, UsageError } from "./flags.ts";
import { paced, zonesRoute } from "./listing-routes.ts";
import { queryRoute } from "./query-route.ts";
import { searchRoute } from "./search-route.ts";

const USAGE = `Usage: zonesync loader --namespace NS --dir DIR [flags]

Holds the stored zones, and writes a Corefile to DIR. Run "coredns -conf DIR/Corefile" beside it.
CoreDNS answers small plain zones from files in DIR, and forwards every other question to the loader.
With --no-coredns, the loader answers every question itself, and the flags about CoreDNS have no effect.
SIGUSR2 makes /readyz fail, to turn traffic away before the replica is stopped.`;

function folder(text: string): string {
  const path = resolve(text);
  if (/["{}\\\n\r]/.test(path)) throw new RangeError('a Corefile cannot name a path with " { } \\ or a line break');
  return path;
}

function server(text: string): Server {
  const { host, port } = parseHostAndPort(text);
  return { address: ipAddress(host), port };
}

function upstream(text: string): Server[] {
  if (!text.includes("/")) return [server(text)];
  return nameServersIn(readFileSync(text, "utf8")).map((address) => ({ address, port: 53 }));
}

const FLAGS = {
  ...DAEMON_FLAGS,
  dir: single("DIR", "the folder for the last versions, which CoreDNS reads under the same path", folder),
  "dns-port": single("N", "the port that the replica answers on", portNumber, 1053),
  "no-coredns": toggle("answer on --dns-port, with no CoreDNS in front"),
  upstream: list(
    "IP[:PORT]|FILE",
    "resolvers, or a resolv.conf, for CNAME targets, delegations and fallthrough",
    upstream,
  ),
  "delegation-port": single("N", "the port of the name servers that delegations name", portNumber, 53),
  "answer-port": optional(
    "N",
    "the port at which a CoreDNS reaches the loader (default: a free one, for this pod)",
    portNumber,
  ),
  "dns-service": optional(
    "NAME",
    "a Service with ports that lead to --answer-port, through which other loaders stand in for this one",
    objectName,
  ),
  peer: list("IP:PORT", "another replica's loader, which stands in for this one", server),
  "failover-ms": optional(
    "N",
    "how long CoreDNS waits for a loader before it asks another; needs CoreDNS 1.15 (default 2000)",
    integer(100, 5000),
  ),
  memory: optional(
    "BYTES",
    "the loader's memory limit: a version that would pass it is kept out (default: the container's)",
    positive,
  ),
  "coredns-memory": optional("BYTES", "has no effect, since CoreDNS holds only small zones", positive),
  "max-files": single("N", "the most zones that CoreDNS gets as files", integer(0, 10_000), 16),
  "keep-busy-files": toggle("leave plain zones with CoreDNS however often they change"),
  "metrics-port": optional("N", "the port of CoreDNS's own metrics", portNumber),
  lameduck: optional("SECONDS", "how long the replica goes on answering after SIGTERM", integer(0, 600)),
  "poll-ms": single("N", "how often CoreDNS looks at each of its files", integer(1, 5000), DEFAULT_POLL_MS),
  "patience-seconds": single("N", "how long a zone that cannot be served holds back readiness", integer(1, 3600), 15),
};

export async function loader(args: string[]): Promise<void> {
  const { values } = parseFlags(args, USAGE, FLAGS);
  if (values["dns-service"] && !values["answer-port"] && !values["no-coredns"]) {
    throw new UsageError("--dns-service needs --answer-port, which must be the same on every replica");
  }
  if (values.peer.length > MAX_PEERS) throw new UsageError(`--peer: give ${MAX_PEERS} at most`);
  // A small young generation is collected often, which frees the buffers of a large zone before they pile up.
  setFlagsFromString("--semi-space-growth-factor=1");
  await runDaemon(values, (client, log) => {
    const coredns = {
      service: values["dns-service"],
      peers: values.peer,
      maxFiles: values["max-files"],
      keepsBusyFiles: values["keep-busy-files"],
      pollMs: values["poll-ms"],
      metricsPort: values["metrics-port"],
      failoverMs: values["failover-ms"],
    };
    const replica = new Loader(client, {
      namespace: values.namespace,
      dir: values.dir,
      log,
      dns: { host: values["listen-address"], port: values["dns-port"] },
      answerPort: values["answer-port"],
      lameduckSeconds: values.lameduck,
      coredns: values["no-coredns"] ? undefined : coredns,
      upstreams: values.upstream.flat(),
      delegationPort: values["delegation-port"],
      memoryLimit: values.memory ?? (process.constrainedMemory() || Number.POSITIVE_INFINITY),
      patienceMs: values["patience-seconds"] * 1000,
    });
    // A sidecar gets SIGTERM only after CoreDNS has gone, which is too late to turn traffic away.
    process.on("SIGUSR2", () => replica.drain());
    const routes = {
      "/healthz": probe(() => replica.startupObstacle),
      "/readyz": probe(() => replica.unreadiness),
      "/zones": zonesRoute(replica.reports),
      "/query": queryRoute(
        { address: localAddress(values["listen-address"]), port: values["dns-port"] },
        values["no-coredns"] ? "the loader" : "CoreDNS",
      ),
      "/search-names": searchRoute((name) => replica.probeSearchName(name)),
      "/metrics": paced(metricsRoute(replica.metrics.registry)),
    };
    return { routes, run: (signal) => replica.run(signal) };
  });
}
