// A primary for what no real one will do. Replies are text: "S3" is the SOA with serial 3, a comma ends a record,
// and "|" ends a message.
//
//   const primary = await startScripted((request) => request.send("S3, @ NS ns | ns A 127.0.0.1, S3"));
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { createServer, isIPv6, type Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import type { Key } from "./keys.ts";
import { freePort } from "./ports.ts";
import { decodeQuery, encodeReply, type MessageOptions, type Query, type Rcode, signer } from "./scripted/messages.ts";
import { uint } from "./scripted/records.ts";

export type { MessageOptions, Rcode };

/** Gets every request, SOA queries too. One that does nothing is a silent primary. */
export type Script = (request: Request) => unknown;

export interface Request extends Query {
  udp: boolean;
  /** TCP connections count from 1, and so do the requests on each. Both are 0 over UDP. */
  connection: number;
  turn: number;
  /** Whether the connection has ended. */
  readonly closed: boolean;
  /** A function gives each message options of its own. */
  send(text: string, options?: MessageOptions | ((index: number, count: number) => MessageOptions)): void;
  fail(rcode: Rcode, options?: MessageOptions): void;
  /** One message, signed but not sent. */
  encode(text: string, options?: MessageOptions): Buffer;
  /** Sends one message as it is. */
  raw(message: Buffer): void;
  /** Writes to the TCP stream, with no length before it. */
  write(bytes: Buffer): void;
  /** Sends new records as fast as they are read, until the client leaves. Send an SOA first. */
  endless(): Promise<void>;
  /** Sends one new record at each interval, until the client leaves. Send an SOA first. */
  trickle(intervalMs?: number): Promise<void>;
  close(): void;
  reset(): void;
}

export interface ScriptedPrimary {
  address: string;
  port: number;
  /** May be replaced at any time. */
  script: Script;
  requests: Request[];
  /** How many TCP connections there have been, and how many are open. */
  connections: number;
  readonly open: number;
  stop(): Promise<void>;
}

export interface ScriptedOptions {
  /** Replies to signed requests are signed with it. The request's own signature is not checked. */
  key?: Key;
  /** A loopback address. */
  address?: string;
  port?: number;
}

/** A script that answers SOA queries with `serial`, and any other request with `reply`. */
export function atSerial(serial: number, reply: string | Script): Script {
  return (request) => {
    if (request.kind === "SOA") return request.send(`S${serial}`);
    return typeof reply === "string" ? request.send(reply) : reply(request);
  };
}

function requestOf(bytes: Buffer, raw: (message: Buffer) => void, key?: Key, socket?: Socket): Request {
  const query = decodeQuery(bytes);
  const sign = key && query.mac && signer(key, query.mac);
  let made = 0;
  const filler = (count: number) => Array.from({ length: count }, () => `filler-${made++} A 10.0.0.1`).join();
  const request: Request = {
    ...query,
    udp: !socket,
    connection: 0,
    turn: 0,
    get closed() {
      return !socket?.writable;
    },
    raw,
    encode(text, options = {}) {
      const message = encodeReply(query, text, options);
      return sign ? sign(message, options.tsig) : message;
    },
    send(text, options) {
      for (const [index, message] of text.split("|").entries()) {
        const own = typeof options === "function" ? options(index, text.split("|").length) : options;
        raw(request.encode(message, own));
      }
    },
    fail: (rcode, options) => request.send("", { ...options, rcode }),
    write: (chunk) => socket?.write(chunk),
    async endless() {
      while (!request.closed) {
        if (!socket?.writableNeedDrain) request.send(filler(500));
        await sleep(1);
      }
    },
    async trickle(intervalMs = 20) {
      for (; !request.closed; await sleep(intervalMs)) request.send(filler(1));
    },
    close: () => socket?.end(),
    reset: () => socket?.resetAndDestroy(),
  };
  return request;
}

export async function startScripted(script: Script, options: ScriptedOptions = {}): Promise<ScriptedPrimary> {
  const { key, address = "127.0.0.1", port = await freePort() } = options;
  if (address !== "::1" && !address.startsWith("127.")) throw new Error(`${address} is not a loopback address`);
  const sockets = new Set<Socket>();
  let stopped = false;
  const take = (request: Request) => {
    primary.requests.push(request);
    primary.script(request);
  };

  const tcp = createServer({ noDelay: true }, (socket) => {
    const connection = ++primary.connections;
    const raw = (message: Buffer) => socket.writable && socket.write(Buffer.concat([uint(2, message.length), message]));
    let [rest, turn] = [Buffer.alloc(0), 0];
    sockets.add(socket.on("error", () => {}).on("close", () => sockets.delete(socket)));
    socket.on("data", (chunk) => {
      rest = Buffer.concat([rest, chunk]);
      while (socket.writable && rest.length >= 2 && rest.length >= 2 + rest.readUInt16BE()) {
        const bytes = rest.subarray(2, 2 + rest.readUInt16BE());
        rest = rest.subarray(2 + bytes.length);
        take(Object.assign(requestOf(bytes, raw, key, socket), { connection, turn: ++turn }));
      }
    });
  });
  const udp = createSocket(isIPv6(address) ? "udp6" : "udp4", (bytes, peer) =>
    take(requestOf(bytes, (message) => stopped || udp.send(message, peer.port, peer.address), key)),
  );

  const primary: ScriptedPrimary = {
    address,
    port,
    script,
    requests: [],
    connections: 0,
    get open() {
      return sockets.size;
    },
    async stop() {
      if (stopped) return;
      stopped = true;
      for (const socket of sockets) socket.destroy();
      await Promise.all([once(tcp.close(), "close"), once(udp.close(), "close")]);
    },
  };
  await Promise.all([once(tcp.listen(port, address), "listening"), once(udp.bind(port, address), "listening")]);
  return primary;
}
