// Proxies that lead to one port on loopback, whatever they are asked for.
import { once } from "node:events";
import { createServer as createHttpServer } from "node:http";
import { connect, createServer, type Server } from "node:net";
import type { Duplex } from "node:stream";
import { onTestFinished } from "vitest";
import { freePort } from "./ports.ts";

export interface Tunnel {
  url: string;
  /** Each HOST:PORT that a client asked for. */
  asked: string[];
}

/** It lasts until the test ends. */
export async function startTunnel(scheme: "http" | "socks5", targetPort: number): Promise<Tunnel> {
  const asked: string[] = [];
  const join = (client: Duplex, destination: string, greeting: string | Buffer): void => {
    asked.push(destination);
    const upstream = connect(targetPort, "127.0.0.1");
    for (const side of [client, upstream]) side.on("error", () => {});
    client.on("close", () => upstream.destroy()).write(greeting);
    client.pipe(upstream).pipe(client);
  };
  const server: Server =
    scheme === "http"
      ? createHttpServer().on("connect", ({ url = "" }, client) => join(client, url, "HTTP/1.1 200 OK\r\n\r\n"))
      : createServer(async (client) => {
          await once(client, "data");
          client.write(Buffer.from([5, 0]));
          const [request]: Buffer[] = await once(client, "data");
          const host = request[3] === 3 ? request.subarray(5, -2).toString() : request.subarray(4, -2).join(".");
          join(
            client,
            `${host}:${request.readUInt16BE(request.length - 2)}`,
            Buffer.from([5, 0, 0, 1, 0, 0, 0, 0, 0, 0]),
          );
        });
  const port = await freePort();
  await once(server.listen(port, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  return { url: `${scheme}://127.0.0.1:${port}`, asked };
}
