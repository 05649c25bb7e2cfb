import { once } from "node:events";
import { readFileSync } from "node:fs";
import { get, type IncomingMessage, type ServerResponse } from "node:http";
import { Agent, createServer, request } from "node:https";
import type { Socket } from "node:net";
import type { Cluster } from "./cluster.ts";
import { freePort } from "./ports.ts";

export interface SeenRequest {
  verb: "watch" | "get" | "post" | "put" | "patch" | "delete";
  url: string;
}

/** A status to answer with, a 429 that asks for these seconds, or: drop the connection, never answer, or end a watch with 410 as the server does. */
export type Fault = number | { retryAfter: number } | "reset" | "hang" | "expired";

export interface ApiProxy {
  port: number;
  /** An administrator's kubeconfig that leads through the proxy. */
  kubeconfig: string;
  requests: SeenRequest[];
  /** How many connections clients have opened. */
  readonly connections: number;
  /** For each pod's name, the loopback port that stands for it: the API server will not proxy to such an address. */
  pods: Map<string, number>;
  /** Applies a fault to the next requests with this verb (a list is a "get"), or with any. */
  inject(verb: SeenRequest["verb"] | "any", fault: Fault, times?: number): void;
  /** How many injected faults have not yet met a request. */
  readonly pendingFaults: number;
  /** Withdraws the pending faults. */
  heal(): void;
  /** Drops every open connection. */
  reset(): void;
  /** Leaves the responses in progress open, and passes on nothing more of them. */
  silence(): void;
  stop(): Promise<void>;
}

/** Stands between a client and the real API server, and fails on demand. */
export async function startApiProxy(
  cluster: Cluster,
  { certFile, keyFile }: { certFile: string; keyFile: string } = cluster.credentials,
): Promise<ApiProxy> {
  const [cert, key] = [readFileSync(certFile), readFileSync(keyFile)];
  const agent = new Agent({ keepAlive: true, ca: readFileSync(cluster.credentials.certFile) });
  const requests: SeenRequest[] = [];
  const sockets = new Set<Socket>();
  const replies = new Set<IncomingMessage>();
  let faults: { verb: string; fault: Fault; times: number }[] = [];
  const pods = new Map<string, number>();
  let connections = 0;

  function forward(incoming: IncomingMessage, response: ServerResponse): void {
    const { method, url: path, headers } = incoming;
    const upstream = request({ host: "127.0.0.1", port: cluster.port, method, path, headers, agent }, (reply) => {
      const [, pod, route] = /\/pods\/([^/:]+):\d+\/proxy(\/.*)$/.exec(path ?? "") ?? [];
      // The API server still decides who may ask.
      if (pods.has(pod) && reply.statusCode !== 403) {
        reply.resume();
        return askPod(pods.get(pod), route, response);
      }
      response.writeHead(reply.statusCode ?? 502, reply.headers).flushHeaders();
      replies.add(reply);
      reply.on("close", () => replies.delete(reply)).on("error", () => response.destroy());
      reply.pipe(response);
    });
    incoming.pipe(upstream.on("error", () => response.destroy()));
    response.on("close", () => response.writableFinished || upstream.destroy());
  }

  const server = createServer({ cert, key, keepAliveTimeout: 90_000 }, (incoming, response) => {
    const url = incoming.url ?? "";
    const verb = (/[?&]watch=/.test(url) ? "watch" : incoming.method?.toLowerCase()) as SeenRequest["verb"];
    requests.push({ verb, url });
    const match = faults.find((entry) => entry.times > 0 && (entry.verb === verb || entry.verb === "any"));
    if (!match) return forward(incoming, response);
    match.times--;
    fail(match.fault, response);
  });
  server.on("connection", (socket: Socket) => {
    connections++;
    sockets.add(socket.on("close", () => sockets.delete(socket)));
  });
  const port = await freePort();
  await once(server.listen(port, "127.0.0.1"), "listening");

  const reset = () => {
    for (const socket of sockets) socket.destroy();
  };
  return {
    port,
    kubeconfig: cluster.kubeconfigFor({ port }),
    requests,
    pods,
    get connections() {
      return connections;
    },
    get pendingFaults() {
      return faults.reduce((sum, { times }) => sum + times, 0);
    },
    inject(verb, fault, times = 1) {
      faults.push({ verb, fault, times });
    },
    heal() {
      faults = [];
    },
    reset,
    silence() {
      for (const reply of replies) reply.unpipe();
    },
    async stop() {
      server.close();
      reset();
      agent.destroy();
      await once(server, "close");
    },
  };
}

function askPod(port: number | undefined, path: string, response: ServerResponse): void {
  get({ host: "127.0.0.1", port, path, agent: false }, (reply) => {
    reply.pipe(response.writeHead(reply.statusCode ?? 502, reply.headers));
  }).on("error", () => response.writeHead(503).end());
}

function fail(fault: Fault, response: ServerResponse): void {
  if (fault === "reset") {
    response.destroy();
  } else if (fault === "expired") {
    const object = { kind: "Status", code: 410, reason: "Expired", message: "too old resource version" };
    response.end(`${JSON.stringify({ type: "ERROR", object })}\n`);
  } else if (fault !== "hang") {
    const [code, retryAfter] = typeof fault === "number" ? [fault, 0] : [429, fault.retryAfter];
    response.writeHead(code, code === 429 ? { "Retry-After": retryAfter } : {});
    response.end(JSON.stringify({ kind: "Status", code, reason: "Injected", message: "an injected fault" }));
  }
}
