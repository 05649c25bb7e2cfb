import http from "node:http";
import https from "node:https";
import { isDeepStrictEqual } from "node:util";
import type { ClusterAccess, Credentials } from "./access.ts";
import { ApiError } from "./errors.ts";
import { REQUESTS_PER_LANE } from "./lane.ts";

/** The kubelet replaces a token minutes before it expires, so this is soon enough. */
const REREAD_MS = 60_000;
/** Below the 90 s after which the API server closes an idle connection. */
const IDLE_MS = 60_000;

export interface Session {
  agent: http.Agent;
  credentials: Credentials;
}

/** One keep-alive agent, which is replaced only when the CA or the client certificate changes. */
export class ConnectionPool {
  readonly #access: ClusterAccess;
  #session: Session | undefined;
  #reading: Promise<Session> | undefined;
  #rereadAt = 0;

  constructor(access: ClusterAccess) {
    this.#access = access;
  }

  session(): Promise<Session> {
    if (!this.#reading || performance.now() >= this.#rereadAt) {
      this.#rereadAt = performance.now() + REREAD_MS;
      this.#reading = this.#read();
    }
    return this.#reading;
  }

  /** Makes the next request read its credentials again. */
  doubtCredentials(): void {
    this.#reading = undefined;
  }

  /** When one kept connection turns out to be dead, the others most likely are too. */
  dropIdleConnections(): void {
    for (const socket of Object.values(this.#session?.agent.freeSockets ?? {}).flat()) socket?.destroy();
  }

  close(): void {
    this.#session?.agent.destroy();
  }

  async #read(): Promise<Session> {
    const credentials = await this.#access.credentials().catch((error: Error) => {
      this.doubtCredentials();
      if (error instanceof ApiError) throw error;
      throw new ApiError(`cannot read the credentials for the API server: ${error.message}`, 0, "NoCredentials");
    });
    const old = this.#session;
    if (old && isDeepStrictEqual(old.credentials.tls, credentials.tls)) {
      this.#session = { agent: old.agent, credentials };
    } else {
      // Requests in flight finish on the old agent, whose connections then time out.
      this.dropIdleConnections();
      this.#session = { agent: this.#newAgent(credentials), credentials };
    }
    return this.#session;
  }

  #newAgent({ tls, proxyAgent }: Credentials): http.Agent {
    if (proxyAgent) return proxyAgent;
    const options = { keepAlive: true, maxFreeSockets: 2 * REQUESTS_PER_LANE, timeout: IDLE_MS };
    return this.#access.server.protocol === "http:" ? new http.Agent(options) : new https.Agent({ ...options, ...tls });
  }
}
