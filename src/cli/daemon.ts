import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { isIP } from "node:net";
import { type Logger, pino } from "pino";
import { type ConnectOptions, connect, type KubeClient } from "../kube/client.ts";
import { oneOf, optional, portNumber, single, type Values } from "./flags.ts";

export function objectName(text: string): string {
  if (/^[a-z0-9]([-a-z0-9.]{0,251}[a-z0-9])?$/.test(text)) return text;
  throw new RangeError(`${JSON.stringify(text)} is not a Kubernetes name`);
}

export function ipAddress(text: string): string {
  if (isIP(text)) return text;
  throw new RangeError(`${JSON.stringify(text)} is not an IP address`);
}

export const LOG_FLAGS = {
  "log-level": single("LEVEL", "debug, info, warn or error", oneOf(["debug", "info", "warn", "error"]), "info"),
};

export const DAEMON_FLAGS = {
  namespace: single("NS", "the namespace of the ConfigMaps and Secrets", objectName),
  "http-port": single("N", "the port of /healthz and /readyz", portNumber, 8080),
  "listen-address": optional("IP", "the one address to listen on, instead of all", ipAddress),
  ...LOG_FLAGS,
};

export type Route = (request: IncomingMessage, response: ServerResponse) => void | Promise<void>;

export interface Daemon {
  routes: Record<string, Route>;
  run(signal: AbortSignal): Promise<void>;
}

export function createLogger(level: string): Logger {
  const formatters = { level: (label: string) => ({ level: label }) };
  return pino({ level, base: undefined, timestamp: pino.stdTimeFunctions.isoTime, formatters });
}

/** A route that answers 200, or 503 with what `problem` gives. */
export function probe(problem: () => string | undefined): Route {
  return (_request, response) => {
    const text = problem();
    response.writeHead(text ? 503 : 200, { "content-type": "text/plain" }).end(`${text ?? "ok"}\n`);
  };
}

export function metricsRoute(registry: { contentType: string; metrics(): Promise<string> }): Route {
  return async (_request, response) => {
    const text = await registry.metrics();
    response.writeHead(200, { "content-type": registry.contentType }).end(text);
  };
}

/** Runs a daemon with its HTTP routes, until SIGTERM or SIGINT. One that writes asks for a client that is not light. */
export async function runDaemon(
  values: Values<typeof DAEMON_FLAGS>,
  create: (client: KubeClient, log: Logger) => Daemon,
  connectOptions: ConnectOptions = { light: true },
): Promise<void> {
  const stop = new AbortController();
  for (const name of ["SIGTERM", "SIGINT"]) process.once(name, () => stop.abort());
  const log = createLogger(values["log-level"]);
  const client = await connect(connectOptions);
  const daemon = create(client, log);
  const routes = new Map(Object.entries(daemon.routes));
  const http = createServer({ noDelay: true }, async (request, response) => {
    try {
      const route = routes.get((request.url ?? "").split("?")[0]);
      if (route) await route(request, response);
      else response.writeHead(404).end();
    } catch (err) {
      log.debug({ err }, "an HTTP request failed");
      response.destroy();
    }
  });
  try {
    await once(http.listen({ port: values["http-port"], host: values["listen-address"] }), "listening");
    log.info({ namespace: values.namespace }, "started");
    await daemon.run(stop.signal);
    log.info("stopped");
  } finally {
    stop.abort();
    http.close().closeAllConnections();
    client.close();
  }
}
