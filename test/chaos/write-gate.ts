import { once } from "node:events";
import { readFileSync } from "node:fs";
import type { IncomingMessage, ServerResponse } from "node:http";
import { Agent, createServer, request } from "node:https";
import { buffer } from "node:stream/consumers";
import type { ConfigMap } from "../../src/kube/types.ts";
import { LABEL } from "../../src/store/head.ts";
import { decodeTail } from "../../src/store/log/tail.ts";
import type { Cluster } from "../support/cluster.ts";
import { freePort } from "../support/ports.ts";

/** A request that has left an operator, and has not reached the API server. */
export interface HeldWrite {
  /** Which operator sent it. */
  sender: number;
  /** Sends it on, whatever became of its sender, and gives the status. The sender never hears of it. */
  deliver(): Promise<number | undefined>;
}

/** A write of one of a zone's ConfigMaps. */
export interface Write {
  zone: string;
  role: string;
  isUpdate: boolean;
  /** Whether it is a tail that announces a checkpoint. */
  closes: boolean;
  /** Of its data. */
  bytes: number;
}

type Match = (write: Write) => boolean;
type Failing = (write: Write) => { status: number; lands?: boolean } | undefined;

function writeOf(method: string, url: string, body: Buffer): Write | undefined {
  if (!url.includes("/configmaps") || !["POST", "PUT"].includes(method)) return undefined;
  const object: ConfigMap = JSON.parse(String(body));
  const { metadata, data = {}, binaryData = {} } = object;
  const { [LABEL.zone]: zone, [LABEL.role]: role } = metadata.labels ?? {};
  const bytes = Buffer.byteLength(Object.values(binaryData).join(""), "base64") + Object.values(data).join("").length;
  const closes = role === "tail" && decodeTail(object).closes !== undefined;
  return { zone, role, isUpdate: method === "PUT", closes, bytes };
}

/** Stands between each operator and the API server, so that a fault can meet an exact step of a write. */
export class WriteGate {
  /** For each Zone: the writes of its tail, the bytes of data in all its ConfigMaps, and when the last of them came. */
  readonly written = new Map<string, { writes: number; bytes: number; lastAt: number }>();
  statusWrites = 0;
  readonly #agent: Agent;
  readonly #servers: ReturnType<typeof createServer>[] = [];
  #failing: Failing | undefined;
  #trap: { match: Match; caught(write: HeldWrite): void } | undefined;

  constructor(private readonly cluster: Cluster) {
    this.#agent = new Agent({ keepAlive: true, ca: readFileSync(cluster.credentials.certFile) });
  }

  /** Gives a kubeconfig for one more operator. */
  async open(): Promise<string> {
    const { certFile, keyFile } = this.cluster.credentials;
    const sender = this.#servers.length;
    const options = { cert: readFileSync(certFile), key: readFileSync(keyFile), keepAliveTimeout: 90_000 };
    const server = createServer(options, (incoming, response) => {
      this.#handle(sender, incoming, response).catch(() => response.destroy());
    });
    this.#servers.push(server);
    const port = await freePort();
    await once(server.listen(port, "127.0.0.1"), "listening");
    return this.cluster.kubeconfigFor({ port });
  }

  /** Holds the next request that matches. Gives nothing if the signal came first. */
  hold(match: Match, signal: AbortSignal): Promise<HeldWrite | undefined> {
    return new Promise((caught) => {
      const trap = { match, caught };
      this.#trap = trap;
      signal.addEventListener("abort", () => {
        if (this.#trap === trap) this.#trap = undefined;
        caught(undefined);
      });
    });
  }

  /** Answers writes with the status that `failing` gives, until the result is called. */
  fail(failing: Failing): () => void {
    this.#failing = failing;
    return () => {
      this.#failing = undefined;
    };
  }

  stop(): void {
    for (const server of this.#servers) server.close().closeAllConnections();
    this.#agent.destroy();
  }

  #count({ zone, role, bytes: size }: Write): void {
    const { writes = 0, bytes = 0 } = this.written.get(zone) ?? {};
    this.written.set(zone, {
      writes: writes + Number(role === "tail"),
      bytes: bytes + size,
      lastAt: performance.now(),
    });
  }

  async #handle(sender: number, incoming: IncomingMessage, response: ServerResponse): Promise<void> {
    const { method = "", url = "", headers } = incoming;
    const body = await buffer(incoming);
    const send = (signal?: AbortSignal) =>
      new Promise<IncomingMessage>((resolve, reject) => {
        const target = { host: "127.0.0.1", port: this.cluster.port, agent: this.#agent, signal };
        request({ ...target, method, path: url, headers }, resolve)
          .on("error", reject)
          .end(body);
      });
    const trap = this.#trap;
    const write = writeOf(method, url, body);
    if (write && trap?.match(write)) {
      this.#trap = undefined;
      const deliver = () =>
        send().then(
          (reply) => reply.resume().statusCode,
          () => undefined,
        );
      return trap.caught({ sender, deliver });
    }
    const failure = write && this.#failing?.(write);
    if (failure) {
      if (failure.lands) (await send()).resume();
      response.writeHead(failure.status).end(JSON.stringify({ kind: "Status", message: "an injected fault" }));
      return;
    }
    if (write) this.#count(write);
    if (url.includes("/status")) this.statusWrites++;
    const gone = new AbortController();
    response.on("close", () => response.writableFinished || gone.abort());
    const reply = await send(gone.signal);
    response.writeHead(reply.statusCode ?? 502, reply.headers).flushHeaders();
    reply.on("error", () => response.destroy()).pipe(response);
  }
}
