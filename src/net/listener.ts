import { createSocket, type RemoteInfo, type Socket as UdpSocket } from "node:dgram";
import { once } from "node:events";
import { type AddressInfo, createServer, isIPv6, type Server as TcpServer } from "node:net";
import { setTimeout } from "node:timers/promises";
import type { Client, Responder } from "./client.ts";
import { type ConnectionLimits, Connections, type Eviction } from "./connections.ts";

/** Room for questions while the process is held up, and for replies on a slow link, as far as the kernel grants it. */
const UDP_BUFFER_BYTES = 4 * 1024 * 1024;
/**
 * A forwarder opens a connection for each query that finds its others busy. With a longer queue, a loader that has
 * fallen behind would accept only those whose clients have given up, and never catch up.
 */
const BACKLOG = 256;
/** Node queues the datagrams that the kernel has no room for. By the time this many have left, they are of no use. */
const MAX_UNSENT = 2000;
const CLOSE_CHECK_MS = 10;

interface UdpPort {
  socket: UdpSocket | undefined;
  /** The messages that wait for their replies. */
  open: number;
}

class Datagram implements Client {
  readonly tcp = false;
  readonly address: string;

  constructor(
    private readonly udp: UdpPort,
    private readonly from: RemoteInfo,
  ) {
    this.address = from.address;
    udp.open++;
  }

  send(reply?: Buffer): void {
    const { socket } = this.udp;
    this.udp.open--;
    if (reply && socket && socket.getSendQueueCount() < MAX_UNSENT) socket.send(reply, this.from.port, this.address);
  }
}

/** Takes DNS messages over UDP and TCP. */
export class Listener {
  readonly #connections: Connections;
  readonly #tcp: TcpServer[] = [];
  readonly #udp: UdpPort[] = [];

  constructor(
    private readonly respond: Responder,
    onEviction: (address: string, limit: Eviction) => void = () => {},
    limits?: ConnectionLimits,
  ) {
    this.#connections = new Connections(respond, onEviction, limits);
  }

  /** On all addresses if no host is given. It may be called for several ports. */
  async listen(host: string | undefined, port: number): Promise<void> {
    const tcp = createServer({ noDelay: true, allowHalfOpen: true }, (socket) => this.#connections.accept(socket));
    this.#tcp.push(tcp);
    await once(tcp.listen({ port, host, backlog: BACKLOG }), "listening");
    const { address } = tcp.on("error", () => {}).address() as AddressInfo;
    const socket = createSocket({
      type: isIPv6(address) ? "udp6" : "udp4",
      recvBufferSize: UDP_BUFFER_BYTES,
      sendBufferSize: UDP_BUFFER_BYTES,
      // Every address here is one already, and the default would put off each reply to the next tick.
      lookup: (to, _options, done) => done(null, to, 0),
    });
    const udp: UdpPort = { socket, open: 0 };
    this.#udp.push(udp);
    const listening = once(socket, "listening");
    socket.bind(port, address);
    await listening;
    socket.on("error", () => {});
    socket.on("message", (message, from) => {
      if (from.port > 0) this.respond(message, new Datagram(udp, from));
    });
  }

  /** Takes no more connections, and gives the queries in progress `graceMs` to be answered. */
  async close(graceMs = 0): Promise<void> {
    for (const tcp of this.#tcp.splice(0)) tcp.close();
    this.#connections.endAll();
    const due = performance.now() + graceMs;
    while (performance.now() < due && (this.#connections.size > 0 || this.#udp.some(({ open }) => open > 0))) {
      await setTimeout(CLOSE_CHECK_MS);
    }
    this.#connections.destroyAll();
    const sockets = this.#udp.splice(0).flatMap((udp) => {
      const { socket } = udp;
      udp.socket = undefined;
      return socket ? [socket.close()] : [];
    });
    await Promise.all(sockets.map((socket) => once(socket, "close")));
  }
}

export async function isFree(host: string, port: number): Promise<boolean> {
  const listener = new Listener((_message, client) => client.send());
  try {
    await listener.listen(host, port);
    return true;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "EADDRINUSE") return false;
    throw error;
  } finally {
    await listener.close();
  }
}
