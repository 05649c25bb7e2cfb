import { once } from "node:events";
import { connect, createServer, type Socket } from "node:net";
import { freePort } from "../support/ports.ts";

export interface Cut {
  how: "reset" | "close" | "stall";
  /** How much of a reply gets through. Keep it above the size of an SOA reply, so that it is a transfer that is cut. */
  afterBytes: number;
}

export interface TransferRelay {
  port: number;
  /** Cuts the next reply that is long enough. Gives false if the signal came first. */
  cut(cut: Cut, signal: AbortSignal): Promise<boolean>;
  stop(): void;
}

/** Carries TCP between the operators and the primary. */
export async function startTransferRelay(primaryPort: number): Promise<TransferRelay> {
  const sockets = new Set<Socket>();
  let armed: (Cut & { done(): void }) | undefined;
  const server = createServer({ noDelay: true }, (client) => {
    const primary = connect({ host: "127.0.0.1", port: primaryPort, noDelay: true });
    let replied = 0;
    let isCut = false;
    sockets.add(client);
    client.on("error", () => {}).on("close", () => sockets.delete(client) && primary.destroy());
    primary.on("error", () => {}).on("close", () => isCut || client.end());
    client.on("data", (chunk) => {
      replied = 0;
      primary.write(chunk);
    });
    primary.on("data", (chunk) => {
      if (isCut) return;
      const room = Math.max(0, (armed?.afterBytes ?? Number.POSITIVE_INFINITY) - replied);
      replied += chunk.length;
      if (!armed || chunk.length <= room) return void client.write(chunk);
      const { how, done } = armed;
      armed = undefined;
      isCut = true;
      client.write(chunk.subarray(0, room), () => {
        if (how === "reset") client.resetAndDestroy();
        if (how === "close") client.end();
      });
      done();
    });
  });
  const port = await freePort();
  await once(server.listen(port, "127.0.0.1"), "listening");
  return {
    port,
    cut: (cut, signal) =>
      new Promise((resolve) => {
        const mine = { ...cut, done: () => resolve(true) };
        armed = mine;
        signal.addEventListener("abort", () => {
          if (armed === mine) armed = undefined;
          resolve(false);
        });
      }),
    stop() {
      server.close();
      for (const socket of sockets) socket.destroy();
    },
  };
}
