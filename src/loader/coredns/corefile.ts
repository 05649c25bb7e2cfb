import { createHash } from "node:crypto";
import { hostAndPort } from "../../dns/networks.ts";
import { type Server, serversIn } from "../../net/server.ts";
import { REPLICA_DOMAIN } from "../replica-domain.ts";

/** The longest that a change to a plain zone waits. CoreDNS's idle CPU goes up as this goes down. */
export const DEFAULT_POLL_MS = 100;

export interface CorefileOptions {
  port: number;
  bind?: string;
  /** Between CoreDNS's looks at its files. */
  pollMs: number;
  metricsPort?: number;
  /** How long CoreDNS goes on answering after SIGTERM. */
  lameduckSeconds?: number;
  /** How long CoreDNS waits for a loader before it asks the next. Older releases of it know only their own 2 s. */
  failoverMs?: number;
  /** Whether the loader finishes answers, so that they may say RA. */
  recursive: boolean;
}

/** Where CoreDNS sends the questions that no file answers, in the order in which it tries them. */
export interface Loaders {
  own: Server;
  peers: readonly Server[];
  /** The addresses at which the replicas' Service leads to their loaders. Absent if there is no Service. */
  service?: readonly Server[];
}

/** Only `lameduck` is wanted of `health`, but it polls its own port, and would warn every second of port 0. */
const HEALTH_PORT = 8181;
const SERVICE_COMMENT = "# Through the Service:";

type Line = string | string[] | false | undefined | 0;

function block(head: string, lines: readonly Line[]): string[] {
  return [`${head} {`, ...lines.flatMap((line) => line || []).map((line) => `    ${line}`), "}"];
}

function words(servers: readonly Server[]): string[] {
  return servers.map(({ address, port }) => hostAndPort(address, port));
}

/**
 * The Corefile, and the generation that CoreDNS will answer once it runs it. It names no zone and no other pod, so it
 * lasts as long as its own pod: `auto` answers the zones that have a file in `dir`, and `forward` passes on the rest.
 */
export function renderCorefile(
  dir: string,
  { own, peers, service }: Loaders,
  options: CorefileOptions,
): { text: string; generation: string } {
  const { port, bind, pollMs, metricsPort, lameduckSeconds, failoverMs, recursive } = options;
  const loaders = words([own, ...peers, ...(service ?? [])]);
  const main = block(`dns://.:${port}`, [
    bind && `bind ${bind}`,
    "errors",
    metricsPort && `prometheus :${metricsPort}`,
    "loadbalance",
    recursive && block("header", ["response set ra"]),
    block("auto", [`directory "${dir}" ^db\\.(.*)$ {1}`, `reload ${pollMs}ms`]),
    block(`forward . ${loaders.join(" ")}`, [
      "policy sequential",
      "max_fails 1",
      // It is a third faster, and needs no connection for each query in flight. TC has CoreDNS ask again over TCP.
      "prefer_udp",
      `health_check 100ms domain ${REPLICA_DOMAIN}`,
      "max_concurrent 5000",
      // A slow answer from outside takes several such waits, and must not use up the attempts.
      loaders.length > 1 && failoverMs && [`read_timeout ${failoverMs}ms`, "max_connect_attempts 16"],
    ]),
  ]);
  const generation = createHash("sha256")
    .update(JSON.stringify([main, lameduckSeconds]))
    .digest("hex")
    .slice(0, 16);
  const control = block(`dns://${REPLICA_DOMAIN}.:${port}`, [
    bind && `bind ${bind}`,
    // For a loader that is started again with other flags.
    "reload 2s 1s",
    lameduckSeconds && block(`health 127.0.0.1:${HEALTH_PORT}`, [`lameduck ${lameduckSeconds}s`]),
    block("template IN TXT", [`answer "{{ .Name }} 0 IN TXT ${generation}"`]),
  ]);
  const comments = ["# Written by zonesync loader. Edits are overwritten."];
  if (service) comments.push([SERVICE_COMMENT, ...words(service)].join(" "));
  return { text: `${[...comments, ...control, ...main].join("\n")}\n`, generation };
}

/** What an earlier loader of this pod found out, and rendered into its Corefile. */
export function loadersIn(text: string): Partial<Pick<Loaders, "own" | "service">> {
  const service = new RegExp(`^${SERVICE_COMMENT}(.*)$`, "m").exec(text)?.[1];
  return {
    own: serversIn(/^ +forward \. (\S+)/m.exec(text)?.[1] ?? "")[0],
    service: service === undefined ? undefined : serversIn(service),
  };
}
