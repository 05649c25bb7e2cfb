import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import { setFlagsFromString } from "node:v8";
import { parseHostAndPort } from "../dns/networks.ts";
import { nameServersIn } from "../dns/resolv-conf.ts";
import type { Server } from "../loader/ask.ts";
import { Loader } from "../loader/loader.ts";
import { DAEMON_FLAGS, ipAddress, probe, type Route, runDaemon } from "./daemon.ts";
import { integer, list, optional, parseFlags, portNumber, positive, single } from "./flags.ts";

const USAGE = `Usage: zonesync loader --namespace NS --dir DIR [flags]

Writes the stored zones and a Corefile to DIR. Run "coredns -conf DIR/Corefile" beside it.
SIGUSR2 makes /readyz fail, to turn traffic away before the two are stopped.`;

const HEARTBEAT_MS = 15_000;
/** A reader that falls this far behind is dropped, and starts again with a fresh list. */
const MAX_BACKLOG_BYTES = 4 * 1024 * 1024;

function folder(text: string): string {
  const path = resolve(text);
  if (/["{}\\\n\r]/.test(path)) throw new RangeError('a Corefile cannot name a path with " { } \\ or a line break');
  return path;
}

function upstream(text: string): Server[] {
  if (!text.includes("/")) {
    const { host, port } = parseHostAndPort(text);
    return [{ address: ipAddress(host), port }];
  }
  return nameServersIn(readFileSync(text, "utf8")).map((address) => ({ address, port: 53 }));
}

const FLAGS = {
  ...DAEMON_FLAGS,
  dir: single("DIR", "the folder that CoreDNS reads, under the same path", folder),
  "dns-port": single("N", "the port that CoreDNS serves on", portNumber, 1053),
  upstream: list(
    "IP[:PORT]|FILE",
    "resolvers, or a resolv.conf, for CNAME targets, delegations and fallthrough",
    upstream,
  ),
  "delegation-port": single("N", "the port of the name servers that delegations name", portNumber, 53),
  "coredns-memory": optional("BYTES", "CoreDNS's memory limit: a zone that would pass it is not loaded", positive),
  "metrics-port": optional("N", "the port of CoreDNS's own metrics", portNumber),
  lameduck: optional("SECONDS", "how long CoreDNS goes on answering after SIGTERM", integer(0, 600)),
  "poll-ms": optional(
    "N",
    "how often CoreDNS looks at each zone's file (default 2 for each zone, from 10 to 1000)",
    integer(1, 5000),
  ),
  "patience-seconds": single("N", "the least time that CoreDNS gets to load a zone", integer(1, 3600), 15),
};

/** A line of JSON for each zone. With `?watch`, then an empty line, and a line for each change. */
function zonesRoute({ zones }: Loader): Route {
  return (request, response) => {
    const write = (line: string): void => {
      if (response.writableLength > MAX_BACKLOG_BYTES) response.destroy();
      else response.write(`${line}\n`);
    };
    response.writeHead(200, { "content-type": "application/x-ndjson" });
    const unsubscribe = zones.subscribe((report) => write(JSON.stringify(report)));
    if (!request.url?.includes("?watch")) {
      unsubscribe();
      response.end();
      return;
    }
    write("");
    const heartbeat = setInterval(write, HEARTBEAT_MS, "");
    response.on("close", () => {
      clearInterval(heartbeat);
      unsubscribe();
    });
  };
}

export async function loader(args: string[]): Promise<void> {
  const { values } = parseFlags(args, USAGE, FLAGS);
  // A small young generation is collected often, which frees the buffers of a large zone before they pile up.
  setFlagsFromString("--semi-space-growth-factor=1");
  // A sidecar gets SIGTERM only after CoreDNS has gone, which is too late to turn traffic away.
  let draining: string | undefined;
  process.on("SIGUSR2", () => {
    draining = "the pod is stopping";
  });
  await runDaemon(values, (client, log) => {
    const replica = new Loader(client, {
      namespace: values.namespace,
      dir: values.dir,
      log,
      upstreams: values.upstream.flat(),
      delegationPort: values["delegation-port"],
      memoryLimit: values["coredns-memory"],
      patienceMs: values["patience-seconds"] * 1000,
      corefile: {
        port: values["dns-port"],
        bind: values["listen-address"],
        pollMs: values["poll-ms"],
        metricsPort: values["metrics-port"],
        lameduckSeconds: values.lameduck,
      },
    });
    const routes = {
      "/healthz": probe(() => (replica.hasCorefile ? undefined : "the Corefile is not written yet")),
      "/readyz": probe(() => draining ?? replica.unreadiness),
      "/zones": zonesRoute(replica),
    };
    return { routes, run: (signal) => replica.run(signal) };
  });
}
