import { createSocket } from "node:dgram";
import { connect, isIPv6 } from "node:net";
import { Deframer, frame } from "../dns/framing.ts";
import type { Server } from "./server.ts";

export interface Receiver {
  message(bytes: Buffer): void;
  /** `code` is the system's, such as ECONNREFUSED. */
  error(code: string): void;
}

export interface Channel {
  send(message: Buffer): void;
  close(): void;
}

/** Opens a channel to one server. It calls the receiver only after it has returned. */
export type Transport = (server: Server, protocol: "udp" | "tcp", receiver: Receiver) => Channel;

const codeOf = (error: NodeJS.ErrnoException): string => error.code ?? "EIO";

/** A socket of its own has a random port, and a connected one hears from that server alone (RFC 5452 section 9). */
function openUdp({ address, port }: Server, receiver: Receiver): Channel {
  const socket = createSocket(isIPv6(address) ? "udp6" : "udp4");
  const report = (error: Error | null): void => {
    if (error) receiver.error(codeOf(error));
  };
  let waiting: Buffer[] | undefined = [];
  socket.on("message", receiver.message).on("error", report);
  socket.on("connect", () => {
    for (const message of waiting ?? []) socket.send(message, report);
    waiting = undefined;
  });
  socket.connect(port, address);
  return {
    send: (message) => (waiting ? waiting.push(message) : socket.send(message, report)),
    close() {
      waiting = [];
      socket.close();
    },
  };
}

function openTcp({ address, port }: Server, receiver: Receiver): Channel {
  const deframer = new Deframer();
  const socket = connect({ host: address, port, noDelay: true });
  socket.on("data", (chunk) => deframer.push(chunk).forEach(receiver.message));
  socket.on("error", (error) => receiver.error(codeOf(error))).on("end", () => receiver.error("ECONNRESET"));
  return { send: (message) => socket.write(frame(message)), close: () => socket.destroy() };
}

export const socketTransport: Transport = (server, protocol, receiver) =>
  protocol === "udp" ? openUdp(server, receiver) : openTcp(server, receiver);
