import { once } from "node:events";
import { createServer, get, type IncomingMessage } from "node:http";
import { type AddressInfo, connect } from "node:net";
import { createInterface } from "node:readline";
import { setImmediate } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import type { Route } from "../../../src/cli/daemon.ts";
import { MAX_READERS, paced, zonesRoute } from "../../../src/cli/listing-routes.ts";
import { Registry, type Sample } from "../../../src/loader/server/exposition.ts";
import { Reports } from "../../../src/loader/zones/reports.ts";

async function serve(route: Route) {
  const server = createServer(route);
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  const { port } = server.address() as AddressInfo;
  const open = (path: string, localAddress = "127.0.0.1") =>
    new Promise<IncomingMessage>((resolve) => {
      get({ host: "127.0.0.1", port, path, localAddress, agent: false }, resolve).on("error", () => {});
    });
  return { server, port, open, status: async (address?: string) => (await open("/", address)).resume().statusCode };
}

test("metrics are written in Prometheus's format, whatever a label holds", async () => {
  const samples = (): Sample[] => [
    [{}, 1],
    [{ zone: 'a"\\\nb', le: "+Inf" }, 0.5, "_bucket"],
  ];
  expect(await new Registry([{ name: "m", help: "Help.", type: "gauge", samples }]).metrics()).toBe(
    '# HELP m Help.\n# TYPE m gauge\nm 1\nm_bucket{zone="a\\"\\\\\\nb",le="+Inf"} 0.5\n',
  );
});

test("the event loop goes on while many metrics are written", async () => {
  let written = 0;
  function* samples(): Generator<Sample> {
    for (; written < 20_000; written++) yield [{ zone: `z${written}` }, 0];
  }
  const text = new Registry([{ name: "m", help: "", type: "gauge", samples }]).metrics();
  await setImmediate();
  expect(written).toBeLessThan(20_000);
  expect((await text).split("\n")).toHaveLength(20_003);
});

test("an address that asks again and again takes turns with another", async () => {
  const [served, gate] = [[] as unknown[], new EventTarget()];
  const opened = once(gate, "open");
  const { server, status } = await serve(
    paced(async ({ socket }, response) => {
      await opened;
      served.push(socket.remoteAddress);
      response.end();
    }),
  );
  let requests = 0;
  server.on("request", () => requests++);
  const asked = Array.from({ length: 10 }, () => status("127.0.0.2"));
  await expect.poll(() => requests).toBe(10);
  asked.push(status());
  await expect.poll(() => requests).toBe(11);
  gate.dispatchEvent(new Event("open"));
  await Promise.all(asked);
  expect(served.indexOf("127.0.0.1")).toBe(1);
});

test("an address has only so many watches, and gets their places back when it hangs up", async () => {
  const { server, port, status } = await serve(zonesRoute(new Reports()));
  let requests = 0;
  server.on("request", () => requests++);
  const socket = connect({ port, host: "127.0.0.1", localAddress: "127.0.0.2" }).resume();
  socket.write("GET /?watch HTTP/1.1\r\nhost: x\r\n\r\n".repeat(MAX_READERS));
  await expect.poll(() => requests).toBe(MAX_READERS);
  expect([await status("127.0.0.2"), await status()]).toEqual([429, 200]);
  socket.destroy();
  await expect.poll(() => status("127.0.0.2")).toBe(200);
});

test("a watch gets a list of any length, an empty line, and then the changes", async () => {
  const reports = new Reports();
  for (let zone = 0; zone < 50; zone++) reports.set({ head: `z${zone}`, message: "x".repeat(100_000) });
  const watch = await (await serve(zonesRoute(reports))).open("/?watch");
  onTestFinished(() => void watch.destroy());
  reports.set({ head: "new", serial: 1 });
  const lines: string[] = [];
  for await (const line of createInterface({ input: watch })) if (lines.push(line) === 52) break;
  expect(lines.slice(50)).toEqual(["", '{"head":"new","serial":1}']);
});
