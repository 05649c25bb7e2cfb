import http, { type IncomingMessage } from "node:http";
import https, { type RequestOptions } from "node:https";
import { checkServerIdentity } from "node:tls";
import { isDeepStrictEqual } from "node:util";
import { backoff } from "../async/backoff.ts";
import { Deadline } from "../async/deadline.ts";
import { pause, unlessAborted } from "../async/wait.ts";
import type { Credentials } from "./access.ts";
import { ConnectionPool, type Session } from "./connection-pool.ts";
import type { CredentialPlugin, ExecCredential } from "./credential-plugin.ts";
import type { FoundCluster } from "./credentials.ts";
import { ApiError, hasStatus, noResponse, refusal, type Status } from "./errors.ts";
import { Lane } from "./lane.ts";
import { hostOf } from "./proxy.ts";

const MAX_ATTEMPTS = 4;
const MAX_BACKOFF_MS = 5000;
/** A proxy that asks for longer must not stop the process for good. */
const MAX_RETRY_AFTER_MS = 5 * 60_000;
const NEWLINE = 0x0a;

export interface ApiRequest {
  method: string;
  path: string;
  query?: Record<string, string | number | boolean | undefined>;
  /** JSON. */
  body?: string;
  contentType?: string;
  accept?: string;
  /** Names the requests that take turns with this one. One with no lane, such as a watch, waits for no other. */
  lane?: string;
}

/** HTTP to the API server. It throws an ApiError, or the reason of the caller's signal. */
export class Transport {
  readonly #server: URL;
  readonly #proxy: URL | undefined;
  readonly #plugin: CredentialPlugin | undefined;
  readonly #pool: ConnectionPool;
  readonly #timeoutMs: number;
  readonly #lanes = new Map<string, Lane>();
  readonly #closed = new AbortController();
  /** The plugin's credential that the pool has been told of. */
  #loggedIn: ExecCredential | undefined;

  constructor(access: FoundCluster, timeoutMs: number) {
    this.#server = access.server;
    this.#proxy = access.proxy;
    this.#plugin = access.plugin;
    this.#pool = new ConnectionPool(access);
    this.#timeoutMs = timeoutMs;
  }

  async json<T>(request: ApiRequest, signal?: AbortSignal): Promise<T> {
    for (let isFirst = true; ; isFirst = false) {
      const credential = this.#plugin && (await this.#logIn(this.#plugin, signal));
      try {
        return await this.#exchange(request, signal);
      } catch (error) {
        if (!credential || !hasStatus(error, 401) || !isFirst) throw error;
        this.#plugin?.discard(credential);
      }
    }
  }

  /** Gives one JSON value a line, until the server ends the response or sends nothing for `silenceMs`. */
  async *stream<T>(request: ApiRequest, silenceMs: number, signal?: AbortSignal): AsyncGenerator<T> {
    const credential = this.#plugin && (await this.#logIn(this.#plugin, signal));
    const openMs = Math.min(silenceMs, this.#timeoutMs);
    const deadline = new Deadline(openMs, signal, this.#closed.signal);
    try {
      const response: AsyncIterable<Buffer> = await this.#open(request, performance.now() + openMs, deadline.signal);
      deadline.reset(silenceMs);
      let pieces: Buffer[] = [];
      for await (let chunk of response) {
        deadline.reset(silenceMs);
        for (let end = chunk.indexOf(NEWLINE); end >= 0; end = chunk.indexOf(NEWLINE)) {
          const line = Buffer.concat([...pieces, chunk.subarray(0, end)]);
          pieces = [];
          chunk = chunk.subarray(end + 1);
          if (line.length > 0) yield parse<T>(line);
        }
        if (chunk.length > 0) pieces.push(chunk);
      }
    } catch (error) {
      if (credential && hasStatus(error, 401)) this.#plugin?.discard(credential);
      throw this.#failure(request, error, deadline, signal);
    } finally {
      deadline.dispose();
    }
  }

  close(): void {
    this.#closed.abort(Object.assign(new Error("the client was closed"), { code: "Closed" }));
    this.#pool.close();
    this.#plugin?.stop();
  }

  /** A plugin may wait for a person, so it runs before any deadline starts. */
  async #logIn(plugin: CredentialPlugin, signal: AbortSignal | undefined): Promise<ExecCredential> {
    const credential = await (signal ? unlessAborted(plugin.credential(), signal) : plugin.credential());
    if (credential !== this.#loggedIn) this.#pool.doubtCredentials();
    this.#loggedIn = credential;
    return credential;
  }

  /** The deadline covers everything: the wait for a turn, credentials, retries and the whole body. */
  async #exchange<T>(request: ApiRequest, signal?: AbortSignal): Promise<T> {
    const deadline = new Deadline(this.#timeoutMs, signal, this.#closed.signal);
    const endsAt = performance.now() + this.#timeoutMs;
    let leave: (() => void) | undefined;
    try {
      if (request.lane) leave = await this.#laneOf(request).enter(this.#timeoutMs, deadline.signal);
      return parse<T>(await readAll(await this.#open(request, endsAt, deadline.signal)));
    } catch (error) {
      throw this.#failure(request, error, deadline, signal);
    } finally {
      leave?.();
      deadline.dispose();
    }
  }

  /** Lists and watches take no turns, but back off together. */
  #laneOf({ lane, path }: ApiRequest): Lane {
    const key = lane ?? `list ${path}`;
    const known = this.#lanes.get(key) ?? new Lane();
    this.#lanes.set(key, known);
    return known;
  }

  /** Gives a successful response. It tries again only where the server most likely did nothing. */
  async #open(request: ApiRequest, endsAt: number, signal: AbortSignal): Promise<IncomingMessage> {
    const body = request.body === undefined ? undefined : Buffer.from(request.body);
    const lane = this.#laneOf(request);
    for (let attempt = 1; ; attempt++) {
      await lane.untilOpen(endsAt, signal);
      signal.throwIfAborted();
      const mayRetry = attempt < MAX_ATTEMPTS;
      const session = await unlessAborted(this.#pool.session(), signal);
      const response = await this.#send(request, body, session, mayRetry, signal);
      if (response === "stale") {
        this.#pool.dropIdleConnections();
        continue;
      }
      const status = response.statusCode ?? 0;
      if (status >= 200 && status < 300) return response;

      const error = refusal(describe(request), status, parseStatus(await readAll(response)));
      const askedMs = status === 429 || status === 503 ? retryAfter(response) : undefined;
      if (askedMs !== undefined) lane.backOff(askedMs, error);
      if (mayRetry && status === 429)
        await pause(askedMs === undefined ? backoff(attempt, 250, MAX_BACKOFF_MS) : 0, signal);
      else if (!(mayRetry && status === 401 && (await this.#credentialsChanged(session, signal)))) throw error;
    }
  }

  #send(
    { method, path, query = {}, contentType = "application/json", accept = "application/json" }: ApiRequest,
    body: Buffer | undefined,
    { agent, credentials }: Session,
    mayRetry: boolean,
    signal: AbortSignal,
  ): Promise<IncomingMessage | "stale"> {
    const url = new URL(this.#server);
    url.pathname = url.pathname.replace(/\/$/, "") + path;
    for (const [name, value] of Object.entries(query)) if (value) url.searchParams.set(name, String(value));
    const headers = {
      ...credentials.headers,
      Accept: accept,
      "User-Agent": "zonesync",
      ...(body && { "Content-Type": contentType, "Content-Length": body.length }),
    };
    return new Promise((resolve, reject) => {
      // As in kubectl, a certificate in the CA file is trusted even if it is not a root.
      const options = { method, headers, agent, signal, allowPartialTrustChain: true, ...this.#viaProxy(credentials) };
      const outgoing = (url.protocol === "http:" ? http : https).request(url, options, resolve);
      outgoing.on("error", (error: NodeJS.ErrnoException) => {
        // The other end may close a kept connection just as it is used again.
        const stale = outgoing.reusedSocket && (error.code === "ECONNRESET" || error.code === "EPIPE");
        if (stale && mayRetry) resolve("stale");
        else reject(error);
      });
      outgoing.end(body);
    });
  }

  /**
   * Mends the library's agents. That for SOCKS checks an address's certificate against "localhost", and that for HTTP
   * asks for an IPv6 address without its brackets.
   */
  #viaProxy({ tls }: Credentials): RequestOptions {
    if (!this.#proxy) return {};
    const host = hostOf(this.#server);
    return {
      hostname: this.#proxy.protocol.startsWith("http") ? this.#server.hostname : host,
      checkServerIdentity: (_, certificate) => checkServerIdentity(tls.servername ?? host, certificate),
    };
  }

  async #credentialsChanged({ credentials: refused }: Session, signal: AbortSignal): Promise<boolean> {
    this.#pool.doubtCredentials();
    const { headers, tls } = (await unlessAborted(this.#pool.session(), signal)).credentials;
    return !isDeepStrictEqual([headers, tls], [refused.headers, refused.tls]);
  }

  #failure(request: ApiRequest, error: unknown, deadline: Deadline, signal: AbortSignal | undefined): unknown {
    if (error instanceof ApiError) return error;
    if (signal?.aborted) return signal.reason;
    // A failed handshake may mean a new CA.
    this.#pool.doubtCredentials();
    this.#pool.dropIdleConnections();
    const failure = noResponse(
      describe(request),
      this.#server,
      deadline.signal.aborted ? deadline.signal.reason : error,
    );
    if (this.#proxy)
      failure.message += ` (by way of the proxy ${this.#proxy.host}: check proxy-url, HTTPS_PROXY and NO_PROXY)`;
    return failure;
  }
}

function describe({ method, path }: ApiRequest): string {
  return `${method} ${path}`;
}

/** In milliseconds. The header has seconds, or a date (RFC 9110 section 10.2.3). */
function retryAfter({ headers }: IncomingMessage): number | undefined {
  const text = headers["retry-after"] ?? "";
  const ms = /^\d+$/.test(text) ? Number(text) * 1000 : Date.parse(text) - Date.now();
  return Number.isNaN(ms) ? undefined : Math.min(Math.max(0, ms), MAX_RETRY_AFTER_MS);
}

async function readAll(response: AsyncIterable<Buffer>): Promise<Buffer> {
  const chunks: Buffer[] = [];
  for await (const chunk of response) chunks.push(chunk);
  return Buffer.concat(chunks);
}

function parse<T>(bytes: Buffer): T {
  try {
    return JSON.parse(bytes.toString());
  } catch {
    // The parser's own message quotes the text, which may be a Secret.
    throw Object.assign(new Error("what came was not JSON"), { code: "BadResponse" });
  }
}

function parseStatus(bytes: Buffer): Status {
  try {
    return parse<Status | null>(bytes) ?? {};
  } catch {
    return {};
  }
}
