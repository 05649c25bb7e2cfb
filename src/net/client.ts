/** Who sent a message, and the way back. */
export interface Client {
  readonly address: string;
  readonly tcp: boolean;
  /** Call once for each message, now or later: with the reply, or with nothing if there is none. */
  send(reply?: Buffer): void;
}

/** The message is valid only until this returns. */
export interface Responder {
  (message: Buffer, client: Client): void;
  /** Called for each connection that is accepted. */
  onConnection?(): void;
}
