import { createSocket } from "node:dgram";
import { once } from "node:events";
import { now } from "./clock.ts";
import { addressQuery, serialIn } from "./wire.ts";

export interface Reply {
  bytes: Buffer;
  at: number;
}

/** One UDP socket towards one server on loopback. */
export class Client {
  readonly #socket = createSocket("udp4");
  readonly #waiting = new Map<number, (reply: Reply | undefined) => void>();
  #id = 0;
  #isClosed = false;

  constructor(private readonly port: number) {
    this.#socket.on("message", (bytes) => this.#waiting.get(bytes.readUInt16BE(0))?.({ bytes, at: now() }));
  }

  static async open(port: number): Promise<Client> {
    const client = new Client(port);
    await once(client.#socket.bind(0, "127.0.0.1"), "listening");
    return client;
  }

  /** Sends a message once. Gives undefined if no reply comes in time. */
  ask(message: Buffer, timeoutMs = 2000): Promise<Reply | undefined> {
    if (this.#isClosed) return Promise.resolve(undefined);
    this.#id = (this.#id + 1) & 0xffff;
    const id = this.#id;
    const bytes = Buffer.from(message);
    bytes.writeUInt16BE(id);
    return new Promise((resolve) => {
      const settle = (reply?: Reply) => {
        clearTimeout(timer);
        this.#waiting.delete(id);
        resolve(reply);
      };
      const timer = setTimeout(settle, timeoutMs);
      this.#waiting.set(id, settle);
      this.#socket.send(bytes, this.port, "127.0.0.1");
    });
  }

  /**
   * The time of the first answer for `name` with this serial or a later one. Queries are a hundredth of the time so far
   * apart, and a millisecond at least: that bounds the error, and leaves the processor to the server.
   */
  async untilAnswered(name: string, serial: number, timeoutMs: number, start = now()): Promise<number> {
    const query = addressQuery(name);
    let answeredAt: number | undefined;
    let wake = () => {};
    while (answeredAt === undefined) {
      if (this.#isClosed || now() - start > timeoutMs) {
        throw new Error(`${name} was not answered at serial ${serial} in ${Math.round(timeoutMs / 1000)} s`);
      }
      void this.ask(query).then((reply) => {
        if (!reply || (serialIn(reply.bytes) ?? -1) < serial) return;
        answeredAt ??= reply.at;
        wake();
      });
      await new Promise<void>((resolve) => {
        wake = resolve;
        setTimeout(resolve, Math.max(1, (now() - start) / 100));
      });
    }
    return answeredAt;
  }

  close(): void {
    this.#isClosed = true;
    for (const settle of this.#waiting.values()) settle(undefined);
    this.#socket.close();
  }
}
