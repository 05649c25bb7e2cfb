import type { Socket } from "node:net";
import { frame } from "../dns/framing.ts";
import type { Client, Responder } from "./client.ts";
import { TurnBudget } from "./turn-budget.ts";

export interface ConnectionLimits {
  maxConnections: number;
  /** Queries in progress on one connection. Further ones wait unread. */
  maxOpen: number;
  /** The pipelined messages that are read in one turn of the event loop, on all of a client's connections together. */
  maxPipelined: number;
  /** What all connections together may hold in queries that are not read yet, and replies that are not sent yet. */
  maxBytes: number;
  /** How long a connection may go without a whole query, however many bytes trickle in. */
  idleMs: number;
}

/** CoreDNS has a connection for each question in flight, and closes one itself after 10 s of rest. */
export const CONNECTION_LIMITS: ConnectionLimits = {
  maxConnections: 10_000,
  maxOpen: 32,
  maxPipelined: 64,
  maxBytes: 16 * 1024 * 1024,
  idleMs: 30_000,
};

/** The limit for which a connection was closed. */
export type Eviction = "connections" | "memory";

/** Node reads up to this much more from a socket that is paused. */
const READ_AHEAD_BYTES = 80 * 1024;
/** A socket is paused once this much of it waits to be read. */
const PAUSE_BYTES = 4096;
/** A stub resolver asks for A and AAAA together, which does not count as pipelining. */
const ASKED_TOGETHER = 2;
const SWEEPS_PER_IDLE = 3;
const NOTHING = Buffer.alloc(0);

class Connection implements Client {
  readonly tcp = true;
  /** Since its last query. */
  sweeps = 0;
  heldBytes = 0;
  #input: Buffer = NOTHING;
  #at = 0;
  #open = 0;
  #isReading = false;
  #isPaused = false;
  /** The client does not take replies as fast as it asks. */
  #isBlocked = false;
  #isEnding = false;

  constructor(
    readonly socket: Socket,
    readonly address: string,
    private readonly owner: Connections,
    private readonly pipelined: TurnBudget,
  ) {
    socket.on("data", (chunk: Buffer) => {
      const isFresh = this.#input === NOTHING;
      this.#input = isFresh ? chunk : Buffer.concat([this.#input.subarray(this.#at), chunk]);
      this.#at = 0;
      this.#read(isFresh ? ASKED_TOGETHER : 0);
    });
    // A client may close its side once it has asked, and still wants the replies.
    socket.on("end", () => this.end());
  }

  send(reply?: Buffer): void {
    const { socket } = this;
    this.#open--;
    if (reply && socket.writable) socket.write(frame(reply));
    if (!this.#isBlocked && socket.writableLength > 0 && socket.writable) this.#block();
    if (!this.#isReading) this.#read();
  }

  /** Closes it once what it has asked is answered. */
  end(): void {
    this.#isEnding = true;
    this.#read();
  }

  #block(): void {
    this.#isBlocked = true;
    this.socket.write(NOTHING, () => {
      this.#isBlocked = false;
      if (this.socket.writableLength > 0 && this.socket.writable) this.#block();
      this.#read();
    });
  }

  /** Where the next message ends, or 0 if it is not all here. */
  #nextEnd(): number {
    const [input, at] = [this.#input, this.#at];
    const end = at + 2 <= input.length ? at + 2 + input.readUInt16BE(at) : Infinity;
    return end <= input.length ? end : 0;
  }

  /** The first `free` messages are read whatever is left of the client's budget. */
  readonly #read = (free = 0): void => {
    const { socket, owner } = this;
    if (socket.destroyed) return;
    this.#isReading = true;
    let end = this.#nextEnd();
    for (let count = 0; end > 0 && !this.#isBlocked && this.#open < owner.limits.maxOpen; end = this.#nextEnd()) {
      if (count++ >= free && !this.pipelined.take(this.#read)) break;
      const message = this.#input.subarray(this.#at + 2, end);
      this.#at = end;
      this.#open++;
      this.sweeps = 0;
      owner.respond(message, this);
    }
    this.#isReading = false;
    if (this.#at === this.#input.length) {
      this.#input = NOTHING;
      this.#at = 0;
    }
    const isPaused = end > 0 && (this.#isPaused || this.#input.length >= PAUSE_BYTES);
    if (isPaused !== this.#isPaused) {
      this.#isPaused = isPaused;
      socket[isPaused ? "pause" : "resume"]();
    }
    const held =
      this.#input.length + socket.writableLength + (this.#isPaused || this.#isBlocked ? READ_AHEAD_BYTES : 0);
    if (held !== this.heldBytes) owner.hold(this, held);
    if (this.#isEnding && this.#open === 0 && end === 0) socket.destroySoon();
  };
}

/** What one address has. */
interface Share {
  /** Oldest first. */
  connections: Set<Connection>;
  pipelined: TurnBudget;
}

/** The TCP connections that clients have opened. At a limit, those of the client that is to blame give way. */
export class Connections {
  readonly #clients = new Map<string, Share>();
  /** Those that hold bytes, the one that has done so for longest first. */
  readonly #holding = new Set<Connection>();
  #count = 0;
  #heldBytes = 0;
  #sweeper: NodeJS.Timeout | undefined;

  constructor(
    readonly respond: Responder,
    private readonly onEviction: (address: string, limit: Eviction) => void,
    readonly limits = CONNECTION_LIMITS,
  ) {}

  get size(): number {
    return this.#count;
  }

  accept(socket: Socket): void {
    const address = socket.remoteAddress ?? "";
    const own = this.#clients.get(address) ?? {
      connections: new Set(),
      pipelined: new TurnBudget(this.limits.maxPipelined),
    };
    const connection = new Connection(socket, address, this, own.pipelined);
    socket.on("error", () => {}).on("close", () => this.#forget(connection));
    this.respond.onConnection?.();
    own.connections.add(connection);
    this.#clients.set(address, own);
    this.#sweeper ??= setInterval(() => this.#sweep(), this.limits.idleMs / SWEEPS_PER_IDLE);
    if (++this.#count <= this.limits.maxConnections) return;
    let most = own.connections;
    for (const { connections } of this.#clients.values()) if (connections.size > most.size) most = connections;
    const [oldest] = most;
    this.#evict(oldest, "connections");
  }

  hold(connection: Connection, bytes: number): void {
    this.#setHeld(connection, bytes);
    for (const longest of this.#holding) {
      if (this.#heldBytes <= this.limits.maxBytes) return;
      this.#evict(longest, "memory");
    }
  }

  endAll(): void {
    for (const connection of this.#all()) connection.end();
  }

  destroyAll(): void {
    for (const { socket } of this.#all()) socket.destroy();
  }

  #all(): Connection[] {
    return [...this.#clients.values()].flatMap(({ connections }) => [...connections]);
  }

  #sweep(): void {
    for (const connection of this.#all()) if (++connection.sweeps > SWEEPS_PER_IDLE) this.#close(connection);
  }

  #evict(connection: Connection, limit: Eviction): void {
    this.onEviction(connection.address, limit);
    this.#close(connection);
  }

  #close(connection: Connection): void {
    const { socket } = connection;
    // A reset frees the kernel's buffer too, which a plain close keeps for a client that does not read.
    if (socket.writableLength > 0 && socket.writable) socket.resetAndDestroy();
    else socket.destroy();
    this.#forget(connection);
  }

  #forget(connection: Connection): void {
    const own = this.#clients.get(connection.address)?.connections;
    if (!own?.delete(connection)) return;
    if (own.size === 0) this.#clients.delete(connection.address);
    this.#setHeld(connection, 0);
    if (--this.#count > 0) return;
    clearInterval(this.#sweeper);
    this.#sweeper = undefined;
  }

  #setHeld(connection: Connection, bytes: number): void {
    this.#heldBytes += bytes - connection.heldBytes;
    connection.heldBytes = bytes;
    if (bytes > 0) this.#holding.add(connection);
    else this.#holding.delete(connection);
  }
}
