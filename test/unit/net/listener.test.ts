import { once } from "node:events";
import { connect } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { Deframer, frame } from "../../../src/dns/framing.ts";
import type { Client, Responder } from "../../../src/net/client.ts";
import { CONNECTION_LIMITS, type ConnectionLimits } from "../../../src/net/connections.ts";
import { isFree, Listener } from "../../../src/net/listener.ts";
import { freePort } from "../../support/ports.ts";

const SLOW = { timeout: 20_000 };
const echo: Responder = (message, client) => client.send(message);
const frames = (count: number) => Buffer.concat(Array.from({ length: count }, (_, at) => frame(Buffer.from(`${at}`))));

async function start(respond: Responder, limits: Partial<ConnectionLimits> = {}) {
  const [port, evictions] = [await freePort(), [] as string[]];
  const listener = new Listener(respond, (...eviction) => evictions.push(eviction.join(" ")), {
    ...CONNECTION_LIMITS,
    ...limits,
  });
  await listener.listen("127.0.0.1", port);
  onTestFinished(() => listener.close());
  async function dial(localAddress = "127.0.0.1") {
    const socket = connect({ port, host: "127.0.0.1", localAddress, noDelay: true }).on("error", () => {});
    const [deframer, replies] = [new Deframer(), [] as string[]];
    socket.on("data", (chunk) => replies.push(...deframer.push(chunk).map((reply) => reply.toString("latin1", 0, 8))));
    onTestFinished(() => void socket.destroy());
    await once(socket, "connect");
    return { socket, replies };
  }
  return { port, listener, evictions, dial };
}

test("queries are answered wherever the stream is cut, also after the client has closed its side", async () => {
  const { dial } = await start((message, client) => {
    const copy = Buffer.from(message);
    setTimeout(() => client.send(copy), 5);
  });
  const { socket, replies } = await dial();
  const bytes = frames(200);
  for (let at = 0; at < bytes.length; at += 7)
    await new Promise((done) => socket.write(bytes.subarray(at, at + 7), done));
  await once(socket.end(), "close");
  expect(replies).toEqual(Array.from({ length: 200 }, (_, index) => `${index}`));
});

test("a connection has only so many queries in progress, and one with no reply frees its place", async () => {
  const open: Client[] = [];
  const { dial } = await start((_message, client) => open.push(client), { maxOpen: 4 });
  (await dial()).socket.write(frames(100));
  await expect.poll(() => open.length).toBe(4);
  open[0].send();
  expect(open).toHaveLength(5);
});

test.for([
  ["queries", frames(100)],
  ["empty messages", Buffer.alloc(200)],
] as const)("a client's connections share a budget of pipelined %s for each turn", async ([, bytes]) => {
  const [perTurn, read] = [[0], { flood: 0, beforeOther: 0 }];
  const { dial } = await start(
    (_message, client) => {
      if (client.address === "127.0.0.1") read.beforeOther = read.flood;
      else {
        read.flood++;
        if (perTurn[0]++ === 0) setImmediate(() => perTurn.unshift(0));
      }
      client.send();
    },
    { maxPipelined: 10 },
  );
  const [other, ...flood] = await Promise.all([dial(), ...Array.from({ length: 20 }, () => dial("127.0.0.2"))]);
  for (const { socket } of flood) socket.write(bytes);
  other.socket.write(frames(20));
  await expect.poll(() => read.flood, SLOW).toBe(2000);
  // Each connection's first two are free, and one count may span the end of a turn.
  expect(Math.max(...perTurn)).toBeLessThanOrEqual(2 * 20 + 2 * 10);
  expect(read.beforeOther).toBeLessThan(1000);
});

test("a client that does not read is not answered further, and gets every reply once it does", async () => {
  let answered = 0;
  const { dial } = await start((_message, client) => {
    answered++;
    client.send(Buffer.alloc(60_000));
  });
  const { socket, replies } = await dial();
  socket.pause().write(frames(2000));
  await expect.poll(() => answered).toBeGreaterThan(0);
  expect(answered).toBeLessThan(500);
  socket.resume();
  await expect.poll(() => replies.length, SLOW).toBe(2000);
});

test.for([
  ["replies that are not read", frames(2000)],
  ["half a query", frame(Buffer.alloc(65_000)).subarray(0, 60_000)],
] as const)("connections that hold %s are closed at the limit on memory, and others are not", async ([, bytes]) => {
  const { dial, evictions } = await start((_message, client) => client.send(Buffer.alloc(60_000)), {
    maxBytes: 300_000,
  });
  const quiet = await dial();
  for (let count = 0; count < 10; count++) (await dial("127.0.0.2")).socket.pause().write(bytes);
  await expect.poll(() => evictions.length, SLOW).toBeGreaterThanOrEqual(5);
  expect(new Set(evictions)).toEqual(new Set(["127.0.0.2 memory"]));
  quiet.socket.write(frames(1));
  await expect.poll(() => quiet.replies).toHaveLength(1);
});

test("at the limit on connections, the client that has the most gives way", async () => {
  const { dial, evictions } = await start(echo, { maxConnections: 5 });
  const oldest = await dial();
  for (let count = 0; count < 10; count++) await dial("127.0.0.2");
  const newest = await dial();
  for (const { socket, replies } of [oldest, newest]) {
    socket.write(frames(1));
    await expect.poll(() => replies).toEqual(["0"]);
  }
  expect(evictions).toEqual(Array(7).fill("127.0.0.2 connections"));
});

test("bytes that trickle in do not keep a connection open", async () => {
  const { socket } = await (await start(echo, { idleMs: 60 })).dial();
  const trickle = setInterval(() => socket.write(Buffer.from([255])), 5);
  onTestFinished(() => clearInterval(trickle));
  await expect.poll(() => socket.destroyed, SLOW).toBe(true);
});

test("closing waits for the queries in progress, and then frees the port", async () => {
  const open: Client[] = [];
  const { port, listener, dial } = await start((_message, client) => open.push(client));
  const [idle, busy] = [await dial(), await dial()];
  busy.socket.write(frames(1));
  await expect.poll(() => open.length).toBe(1);
  expect(await isFree("127.0.0.1", port)).toBe(false);
  const closed = listener.close(60_000);
  await once(idle.socket, "close");
  open[0].send(Buffer.from("late"));
  await Promise.all([closed, once(busy.socket, "close")]);
  expect([busy.replies, await isFree("127.0.0.1", port)]).toEqual([["late"], true]);
});
