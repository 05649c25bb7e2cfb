import { once } from "node:events";
import { type AddressInfo, createServer, type Socket } from "node:net";
import { UDP_SIZE } from "../../dns/edns.ts";
import { Deframer, frame } from "../../dns/framing.ts";
import { FLAG, parseMessage } from "../../dns/message.ts";
import { buildMessage } from "../../dns/message-builder.ts";
import type { Relay } from "./relay.ts";

async function reply(relay: Relay, bytes: Buffer, signal: AbortSignal): Promise<Buffer> {
  const { id, flags, question, edns } = parseMessage(bytes);
  if (!question) throw new Error("a query has no question");
  const { rcode, answer, authority } = await relay.resolve(question, signal);
  const head = {
    id,
    flags: FLAG.QR | FLAG.RA | (flags & FLAG.RD),
    rcode,
    question,
    edns: edns && { udpSize: UDP_SIZE },
  };
  return buildMessage(head, { answer, authority });
}

/** Listens on loopback, for the CoreDNS beside us. TCP alone, so that CoreDNS does all the truncating. */
export async function listenForRelay(relay: Relay, signal: AbortSignal): Promise<{ port: number; close(): void }> {
  const sockets = new Set<Socket>();
  const server = createServer({ noDelay: true }, (socket) => {
    const deframer = new Deframer();
    sockets.add(socket);
    socket.on("error", () => {}).on("close", () => sockets.delete(socket));
    socket.on("data", (chunk) => {
      for (const message of deframer.push(chunk)) {
        reply(relay, message, signal).then(
          (answer) => socket.write(frame(answer)),
          () => socket.destroy(),
        );
      }
    });
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    port: (server.address() as AddressInfo).port,
    close() {
      server.close();
      for (const socket of sockets) socket.destroy();
    },
  };
}
