// Zones and clients that would take a server's time or memory from the others, if it let them.
import { randomBytes } from "node:crypto";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { connect, type Socket } from "node:net";
import dnsPacket, { type RecordType } from "dns-packet";
import { freePort } from "./ports.ts";

/** A record of this name fills nearly a whole message. */
export const LONG_TEXT = `long TXT ${Array(248).fill("x".repeat(255)).join(" ")}`;
/** A delegation to a server on loopback, for `startSilentServer` and the loader's `--delegation-port`. */
export const SILENT_DELEGATION = ["silent NS ns.silent", "ns.silent A 127.0.0.1"];

export function addressesAt(name: string, count: number): string[] {
  return Array.from({ length: count }, (_, index) => `${name} A 10.0.${index >> 8}.${index & 255}`);
}

export function randomName(parent: string): string {
  return `${randomBytes(6).toString("hex")}.${parent}`;
}

/** Takes queries over UDP and answers none, like a server behind a link that is down. */
export async function startSilentServer(): Promise<{ port: number; stop(): Promise<unknown> }> {
  const [port, socket] = [await freePort(), createSocket("udp4")];
  await once(socket.bind(port, "127.0.0.1"), "listening");
  return { port, stop: () => once(socket.close(), "close") };
}

/** Opens connections that each send one query many times over, and never read. */
export function askWithoutReading(port: number, name: string, type: RecordType, connections: number) {
  const query = dnsPacket.streamEncode({ type: "query", id: 1, questions: [{ name, type }] });
  const burst = Buffer.concat(Array(4000).fill(query));
  const sockets = Array.from({ length: connections }, (): Socket => {
    const socket = connect(port, "127.0.0.1").on("error", () => {});
    socket.pause().write(burst);
    return socket;
  });
  return {
    async stop() {
      for (const socket of sockets) socket.destroy();
    },
  };
}
