import { createSocket, type Socket as UdpSocket } from "node:dgram";
import { once } from "node:events";
import { connect, createServer, type Socket } from "node:net";
import { pipeline } from "node:stream/promises";
import { freePort } from "../../test/support/ports.ts";
import type { Defer } from "./scope.ts";

const LOOPBACK = "127.0.0.1";

/** Bytes are payload, without the headers of IP, UDP and TCP. */
export interface Relay {
  port: number;
  toServer: number;
  fromServer: number;
  connections: number;
  mostConnections: number;
}

/** Passes UDP and TCP on to a loopback port, and counts. */
export async function startRelay(defer: Defer, serverPort: number): Promise<Relay> {
  const relay: Relay = { port: await freePort(), toServer: 0, fromServer: 0, connections: 0, mostConnections: 0 };
  const pump = (from: Socket, way: "toServer" | "fromServer", to: Socket) =>
    pipeline(async function* () {
      for await (const chunk of from.iterator({ destroyOnReturn: false })) {
        relay[way] += chunk.length;
        yield chunk;
      }
    }, to);

  const open = new Set<() => void>();
  const tcp = createServer({ noDelay: true, allowHalfOpen: true }, (client) => {
    const server = connect({ host: LOOPBACK, port: serverPort, noDelay: true, allowHalfOpen: true });
    const end = () => {
      open.delete(end);
      client.destroy();
      server.destroy();
    };
    open.add(end);
    relay.connections++;
    relay.mostConnections = Math.max(relay.mostConnections, open.size);
    for (const socket of [client, server]) socket.on("error", end);
    Promise.all([pump(client, "toServer", server), pump(server, "fromServer", client)]).then(end, end);
  });

  const udp = createSocket("udp4");
  const outward = new Map<number, UdpSocket>();
  udp.on("message", (message, client) => {
    const socket =
      outward.get(client.port) ??
      createSocket("udp4")
        .bind(0, LOOPBACK)
        .on("message", (reply) => {
          relay.fromServer += reply.length;
          if (outward.size > 0) udp.send(reply, client.port, client.address);
        });
    outward.set(client.port, socket);
    relay.toServer += message.length;
    socket.send(message, serverPort, LOOPBACK);
  });

  await once(tcp.listen(relay.port, LOOPBACK), "listening");
  await once(udp.bind(relay.port, LOOPBACK), "listening");
  defer(() => {
    tcp.close();
    for (const end of open) end();
    for (const socket of [udp, ...outward.values()]) socket.close();
    outward.clear();
  });
  return relay;
}

/** A resolver that refuses everything, so that a name which a contender lacks is never answered on its behalf. */
export async function startRefuser(defer: Defer): Promise<number> {
  const port = await freePort();
  const socket = createSocket("udp4").on("message", (message, client) => {
    message[2] |= 0x80;
    message[3] = 5;
    socket.send(message, client.port, client.address);
  });
  await once(socket.bind(port, LOOPBACK), "listening");
  defer(() => socket.close());
  return port;
}
