import { createSocket, type Socket as UdpSocket } from "node:dgram";
import { once, setMaxListeners } from "node:events";
import { type AddressInfo, createServer, isIPv6, type Server } from "node:net";
import { createServer as createTlsServer, type SecureContextOptions, type TLSSocket } from "node:tls";
import { plainAddress } from "../../dns/networks.ts";
import { ALPN } from "../transport/dial.ts";
import { type ConnectionLimits, Connections } from "./connections.ts";
import type { RequestHandler } from "./peer.ts";
import { asTrustAnchors } from "./trust-anchors.ts";

export interface ListenerOptions {
  /** All addresses of both families, if absent. */
  address?: string;
  limits: ConnectionLimits;
  /** Called when a limit closes a connection, or a TLS client is turned away. */
  onProblem(message: string): void;
}

/** PEM text. With `ca`, a client needs a certificate from one of its authorities. */
export interface ServerCredentials {
  cert: string;
  key: string;
  ca?: string;
}

/** Room for the NOTIFYs of thousands of zones at once, as far as the kernel grants it. */
const UDP_BUFFER_BYTES = 4 * 1024 * 1024;
const HANDSHAKE_MS = 5000;

/** Takes DNS requests over UDP, TCP and TLS, and hands each to one handler. */
export class Listener {
  readonly #connections: Connections;
  readonly #closing = new AbortController();

  constructor(
    private readonly handle: RequestHandler,
    private readonly options: ListenerOptions,
  ) {
    this.#connections = new Connections(handle, options.limits, options.onProblem);
    // Every UDP request in progress may listen to it.
    setMaxListeners(0, this.#closing.signal);
  }

  /** Listens on TCP and UDP, and gives the port. */
  async listen(port: number): Promise<number> {
    const tcp = createServer({ noDelay: true, allowHalfOpen: true }, (socket) =>
      this.#connections.accept(socket, "tcp"),
    );
    const bound = await this.#bind(tcp, port);
    const type = isIPv6(bound.address) ? "udp6" : "udp4";
    const udp = createSocket({ type, recvBufferSize: UDP_BUFFER_BYTES, signal: this.#closing.signal });
    await once(udp.bind(bound.port, bound.address), "listening");
    this.#serveDatagrams(udp);
    return bound.port;
  }

  /** Listens on TLS (RFC 9103). Handshakes fail until `use` is given credentials, which it may be at any time. */
  async listenTls(
    port: number,
    verifyClients: boolean,
  ): Promise<{ port: number; use(next?: ServerCredentials): void }> {
    const base: SecureContextOptions = { minVersion: "TLSv1.3" };
    const settings = { ALPNProtocols: [ALPN], handshakeTimeout: HANDSHAKE_MS, noDelay: true, allowHalfOpen: true };
    const server = createTlsServer({ ...base, ...settings, requestCert: verifyClients }, (socket) => {
      if (socket.alpnProtocol === ALPN) this.#connections.accept(socket, "tls");
      else this.#turnAway(socket, `it did not offer the ALPN protocol "${ALPN}"`);
    });
    server.on("tlsClientError", (error: NodeJS.ErrnoException, socket) => {
      if (socket.authorizationError) this.#turnAway(socket, `its certificate failed (${socket.authorizationError})`);
      // A load balancer's health check connects and hangs up.
      else if (error.code === "ECONNRESET") socket.destroy();
      else this.#turnAway(socket, `the handshake failed (${error.code})`);
    });
    // This also bounds the connections that are still in their handshake.
    server.maxConnections = 2 * this.options.limits.maxConnections;
    const bound = await this.#bind(server, port);
    const use = (next?: ServerCredentials): void =>
      server.setSecureContext({ ...base, ...next, ca: next?.ca && asTrustAnchors(next.ca) });
    return { port: bound.port, use };
  }

  close(): void {
    this.#closing.abort();
    this.#connections.closeAll();
  }

  #turnAway(socket: TLSSocket, cause: string): void {
    const from = socket.remoteAddress ? ` at ${plainAddress(socket.remoteAddress)}` : "";
    this.options.onProblem(`refused a TLS client${from}: ${cause}`);
    socket.destroy();
  }

  async #bind(server: Server, port: number): Promise<AddressInfo> {
    await once(server.listen({ port, host: this.options.address, signal: this.#closing.signal }), "listening");
    server.on("error", (error) => this.options.onProblem(`could not accept a connection: ${error.message}`));
    return server.address() as AddressInfo;
  }

  #serveDatagrams(socket: UdpSocket): void {
    const { signal } = this.#closing;
    socket.on("error", () => {});
    socket.on("message", (message, from) => {
      const send = async (reply: Buffer): Promise<void> => socket.send(reply, from.port, from.address);
      this.handle(message, { address: plainAddress(from.address), transport: "udp", signal, send }).catch(() => {});
    });
  }
}
