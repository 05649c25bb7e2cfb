import { randomInt } from "node:crypto";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { isIPv6 } from "node:net";
import dnsPacket, { type Answer, type DecodedPacket, type PacketOpt } from "dns-packet";
import { Deadline } from "../../async/deadline.ts";
import { MARK_OPTION, UDP_SIZE } from "../../dns/edns.ts";
import type { Server } from "../../net/server.ts";

const TIMEOUT_MS = 1000;

/** `down` means that nothing listens. A CoreDNS that is `silent` may wake up and go on where it was. */
export type Probed<Value> = Value | "down" | "silent";

/** The answers that CoreDNS gives from its own data. A loader refuses the query, should CoreDNS forward it. */
export async function probe(
  server: Server,
  name: string,
  type: "SOA" | "TXT",
  signal: AbortSignal,
): Promise<Probed<Answer[]>> {
  const id = randomInt(0x10000);
  const mark = { code: MARK_OPTION.probe, data: Buffer.alloc(0) } as unknown as PacketOpt;
  const opt = { udpPayloadSize: UDP_SIZE, extendedRcode: 0, ednsVersion: 0, flags: 0, flag_do: false, options: [mark] };
  const additionals: Answer[] = [{ type: "OPT", name: ".", ...opt }];
  const socket = createSocket(isIPv6(server.address) ? "udp6" : "udp4");
  const deadline = new Deadline(TIMEOUT_MS, signal);
  try {
    socket.connect(server.port, server.address);
    await once(socket, "connect", { signal: deadline.signal });
    socket.send(dnsPacket.encode({ type: "query", id, questions: [{ name, type }], additionals }));
    const [bytes] = await once(socket, "message", { signal: deadline.signal });
    const reply: DecodedPacket = dnsPacket.decode(bytes);
    return reply.id === id && reply.flag_qr ? (reply.answers ?? []) : "silent";
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === "ECONNREFUSED" ? "down" : "silent";
  } finally {
    deadline.dispose();
    socket.on("error", () => {}).close();
  }
}
