/** The other end of a request. */
export interface Peer {
  address: string;
  transport: "udp" | "tcp" | "tls";
  /** Aborts when the connection closes. */
  signal: AbortSignal;
  /** Resolves when more may be sent. Rejects if the peer is gone, or reads too slowly. */
  send(message: Buffer): Promise<void>;
}

export type RequestHandler = (message: Buffer, peer: Peer) => Promise<void>;
