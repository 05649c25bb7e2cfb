import { setMaxListeners } from "node:events";
import type { Socket } from "node:net";
import { Deframer, frame } from "../../dns/framing.ts";
import { plainAddress } from "../../dns/networks.ts";
import type { Peer, RequestHandler } from "./peer.ts";

export interface ConnectionLimits {
  maxConnections: number;
  /** Requests in progress on one connection. Further ones wait unread. */
  maxRequests: number;
  /** How long a connection may have no request in progress, however many bytes trickle in. */
  idleMs: number;
  /** How long a peer may take to read one message. */
  stallMs: number;
}

export const DEFAULT_CONNECTION_LIMITS: ConnectionLimits = {
  maxConnections: 512,
  maxRequests: 16,
  idleMs: 15_000,
  stallMs: 30_000,
};

/** The TCP and TLS connections that others have opened to us. */
export class Connections {
  readonly #open = new Set<Socket>();
  /** Longest idle first. */
  readonly #idle = new Set<Socket>();

  constructor(
    private readonly handle: RequestHandler,
    private readonly limits: ConnectionLimits,
    private readonly onProblem: (message: string) => void,
  ) {}

  /** At the limit, the longest idle connection gives way, so that idle ones cannot shut out a NOTIFY. */
  accept(socket: Socket, transport: "tcp" | "tls"): void {
    socket.on("error", () => {});
    if (this.#open.size >= this.limits.maxConnections) {
      const [victim = socket] = this.#idle;
      this.onProblem(`closed a connection, at the limit of ${this.limits.maxConnections} (--max-connections)`);
      this.#close(victim);
      if (victim === socket) return;
    }
    this.#open.add(socket);
    this.#serve(socket, transport);
  }

  closeAll(): void {
    for (const socket of this.#open) this.#close(socket);
  }

  #close(socket: Socket): void {
    this.#open.delete(socket);
    this.#idle.delete(socket);
    socket.destroy();
  }

  #serve(socket: Socket, transport: "tcp" | "tls"): void {
    const { limits } = this;
    const closed = new AbortController();
    setMaxListeners(0, closed.signal);
    const address = plainAddress(socket.remoteAddress ?? "");
    const peer: Peer = { address, transport, signal: closed.signal, send: (message) => this.#send(socket, message) };
    const deframer = new Deframer();
    const waiting: Buffer[] = [];
    let running = 0;
    const idle = setTimeout(() => running === 0 && this.#close(socket), limits.idleMs);

    const dispatch = (): void => {
      while (running < limits.maxRequests && waiting.length > 0 && !socket.destroyed) {
        running++;
        this.#idle.delete(socket);
        this.handle(waiting.shift() as Buffer, peer)
          .catch(() => this.#close(socket))
          .finally(() => {
            if (--running === 0 && !socket.destroyed) idle.refresh();
            dispatch();
          });
      }
      if (socket.destroyed) return;
      if (waiting.length > 0) socket.pause();
      else socket.resume();
      if (running > 0) return;
      this.#idle.add(socket);
      // A client may close its side once it has asked, and still wants the reply.
      if (socket.readableEnded) socket.end();
    };
    socket.on("data", (chunk: Buffer) => {
      for (const message of deframer.push(chunk)) waiting.push(message);
      dispatch();
    });
    socket.on("end", dispatch).on("close", () => {
      clearTimeout(idle);
      closed.abort(new Error("the connection was closed"));
      this.#close(socket);
    });
    dispatch();
  }

  #send(socket: Socket, message: Buffer): Promise<void> {
    return new Promise((resolve, reject) => {
      const stalled = setTimeout(() => {
        this.onProblem(`closed the connection of a peer that read nothing for ${this.limits.stallMs / 1000} s`);
        this.#close(socket);
      }, this.limits.stallMs);
      socket.write(frame(message), (error) => {
        clearTimeout(stalled);
        if (error || socket.destroyed) reject(error ?? new Error("the connection is closed"));
        else resolve();
      });
    });
  }
}
