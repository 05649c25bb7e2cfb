import { randomInt } from "node:crypto";
import { createSocket } from "node:dgram";
import { isIPv6 } from "node:net";
import { HEADER_BYTES } from "../../dns/message.ts";
import { TransferError } from "../errors.ts";
import type { Dialogue } from "./dialogue.ts";

/** A datagram that does not belong to the request. Anyone may have sent it, so the wait goes on. */
export class ForgeryError extends Error {
  override readonly name = "ForgeryError";
}

/**
 * Sends a request once for each entry of `waitsMs`, until one reply is taken. Against spoofing (RFC 5452) the ID and
 * the source port are random, and the socket is connected, so the kernel drops what comes from elsewhere.
 */
export function exchangeUdp(
  { address, port }: { address: string; port: number },
  dialogue: Dialogue,
  waitsMs: readonly number[],
  signal: AbortSignal,
): Promise<void> {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const id = randomInt(0x10000);
    const request = dialogue.request(id);
    const socket = createSocket(isIPv6(address) ? "udp6" : "udp4");
    let timer: NodeJS.Timeout | undefined;
    let dropped = "";
    let ended = false;

    const end = (error?: unknown): void => {
      if (ended) return;
      ended = true;
      clearTimeout(timer);
      signal.removeEventListener("abort", abort);
      socket.close();
      if (error) reject(error);
      else resolve();
    };
    const abort = (): void => end(signal.reason);
    const send = (attempt: number): void => {
      if (attempt < waitsMs.length) {
        socket.send(request);
        timer = setTimeout(send, waitsMs[attempt], attempt + 1);
      } else {
        // After a stall of our own, timers run before sockets are read.
        setImmediate(end, new TransferError("Timeout", `timed out over UDP${dropped}`));
      }
    };
    signal.addEventListener("abort", abort);
    socket.on("error", (error: NodeJS.ErrnoException) =>
      end(new TransferError("Unreachable", `is unreachable over UDP (${error.code})`)),
    );
    socket.on("message", (message) => {
      if (message.length < HEADER_BYTES || message.readUInt16BE(0) !== id) return;
      try {
        dialogue.receive(message);
        end();
      } catch (error) {
        if (error instanceof ForgeryError) dropped = `; a reply was dropped, since it ${error.message}`;
        else end(error);
      }
    });
    socket.once("connect", () => send(0));
    socket.connect(port, address);
  });
}
