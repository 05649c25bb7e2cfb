import { createHash } from "node:crypto";
import { Connection } from "./connection.ts";
import { dial, type Endpoint } from "./dial.ts";

/** Dialogues share connections once an endpoint has this many. */
const SHARE_FROM = 4;
/** Some servers answer in turn, so nothing is put behind a dialogue that has already run this long. */
const LONG_RUNNING_MS = 1_000;

function keyOf({ addresses, port, tls }: Endpoint): string {
  const credentials = tls && createHash("sha256").update(JSON.stringify(tls)).digest("hex");
  return `${addresses} ${port} ${credentials}`;
}

/** The open connections to all primaries. The callers' limits on concurrent requests bound their number. */
export class ConnectionPool {
  readonly #open = new Map<string, Set<Connection>>();

  shared(endpoint: Endpoint, connectMs: number): Connection {
    const key = keyOf(endpoint);
    const open = this.#open.get(key) ?? new Set();
    const [idlest] = [...open].filter(({ busyFor }) => busyFor < LONG_RUNNING_MS).sort((a, b) => a.load - b.load);
    if (idlest && (idlest.load === 0 || open.size >= SHARE_FROM)) return idlest;
    const connection = new Connection(
      (signal) => dial(endpoint, connectMs, signal),
      () => open.delete(connection) && open.size === 0 && this.#open.delete(key),
    );
    this.#open.set(key, open.add(connection));
    return connection;
  }

  /** A connection that nobody else gets. The caller retires it. */
  exclusive(endpoint: Endpoint, connectMs: number): Connection {
    return new Connection(
      (signal) => dial(endpoint, connectMs, signal),
      () => {},
    );
  }

  close(): void {
    for (const open of [...this.#open.values()]) for (const connection of [...open]) connection.retire();
  }
}
