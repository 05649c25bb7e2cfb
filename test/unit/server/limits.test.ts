import { once } from "node:events";
import { beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { FLAG, type Message, parseMessage } from "../../../src/dns/message.ts";
import { Asker, ask, CLOSED, linesOf, overTcp, overUdp, rcodeOf } from "../../support/asker.ts";
import { makeKey } from "../../support/keys.ts";
import { filler, type MemoryServerOptions, MemoryZone, serve } from "../../support/memory-server.ts";

/** More than the kernel's buffers hold, so that a reader who stops holds the transfer up. */
const VAST = filler("vast.", 1000, 16_000);
const vast = new MemoryZone("vast.");
const small = new MemoryZone("small.");
const patiently = { timeout: 30_000 };

beforeAll(async () => {
  await vast.store(1, VAST);
  await small.store(1, []);
  await small.store(2, filler("small.", 1));
}, 60_000);

async function start(options: MemoryServerOptions = {}, ...more: MemoryZone[]) {
  const server = await serve([vast, small, ...more], options);
  onTestFinished(server.close);
  return server;
}

/** A client that has read the first message of a transfer, and reads no more. */
async function stalled(port: number, origin = "vast"): Promise<[Asker, Message]> {
  const asker = await Asker.open(port);
  return [asker, await asker.send(ask.axfr(origin)).next()];
}

describe("slow readers", () => {
  it("a slow reader gets its whole version, though a newer one comes and the old parts are deleted", async () => {
    const zone = new MemoryZone("moving.");
    const records = filler("moving.", 1000, 16_000);
    const parts = (await zone.store(1, records)).head?.version.parts ?? [];
    const { port } = await start({}, zone);
    const [asker, first] = await stalled(port, "moving");
    await expect.poll(() => zone.reads.length, patiently).toBe(parts.length);
    await zone.store(2, filler("moving.", 1));
    for (const { name } of parts) zone.objects.delete(name);
    expect(linesOf(...(await overTcp(port, ask.axfr("moving"))))).toHaveLength(3);
    expect(zone.sent).toEqual(["axfr 2"]);
    const lines = linesOf(first, ...(await asker.rest()));
    expect([lines.shift(), lines.pop()]).toEqual(["S1", "S1"]);
    expect(lines.sort().join() === records.sort().join()).toBe(true);
  });

  it("a reader that stops is cut off, and its turn goes to the next", async () => {
    const { port, problems } = await start({ maxTransfers: 1, queueMs: 50_000, limits: { stallMs: 500 } });
    await stalled(port);
    expect(linesOf(...(await overTcp(port, ask.axfr("small"))))).toHaveLength(3);
    expect(problems[0]).toMatch(/read nothing/);
  });

  it("a transfer that passes its time limit ends in an error", async () => {
    const { port, problems } = await start({ transferMs: 1 });
    expect((await overTcp(port, ask.axfr("vast"))).map(rcodeOf).at(-1)).toBe("SERVFAIL");
    expect(problems).toEqual([expect.stringMatching(/passed the limit/)]);
  });

  it("a closed connection cancels its transfer", async () => {
    const { port, problems } = await start({ maxTransfers: 1, queueMs: 50_000, limits: { stallMs: 600_000 } });
    (await stalled(port))[0].socket.destroy();
    expect(linesOf(...(await overTcp(port, ask.axfr("small"))))).toHaveLength(3);
    expect(problems).toEqual([expect.stringMatching(/transfer to 127.0.0.1 failed/)]);
  });

  it("a read that failed for a slow reader is tried again for the next", async () => {
    const { port } = await start();
    const last = vast.head?.version.parts.at(-1)?.name;
    const failed = new Promise<void>((resolve) => {
      vast.beforeRead = async (name) => {
        if (name !== last) return;
        vast.beforeRead = async () => {};
        resolve();
        throw new Error("the API server is busy");
      };
    });
    await Promise.all([stalled(port), failed]);
    expect((await overTcp(port, ask.axfr("vast"))).map(rcodeOf).at(-1)).toBe("NOERROR");
  });
});

describe("concurrent transfers", () => {
  it("at the limit a full transfer fails, while IXFR, SOA and NOTIFY are answered", async () => {
    const { port } = await start({ maxTransfers: 1, queueMs: 20 });
    await stalled(port);
    for (const message of [ask.axfr("small", { edns: { udpSize: 512 } }), ask.ixfrOnly("small", 0), ask.soa("small")])
      expect(await overTcp(port, message)).toHaveLength(1);
    const [busy] = await overTcp(port, ask.ixfr("small", 0, { edns: { udpSize: 512 } }));
    expect([rcodeOf(busy), busy.edns?.error?.text]).toEqual(["SERVFAIL", expect.stringMatching(/max-transfers-out/)]);
    expect(linesOf(...(await overTcp(port, ask.ixfr("small", 1))))).toHaveLength(5);
    expect(rcodeOf(await overUdp(port, ask.notify("small")))).toBe("NOERROR");
  });

  it("an increment does not wait behind the parts of a large zone", async () => {
    const zone = await new MemoryZone("busy.").store(1, filler("busy.", 5000));
    await zone.store(2, filler("busy.", 5001));
    zone.beforeRead = (name) => (name.startsWith("part-") ? new Promise(() => {}) : Promise.resolve());
    const { port } = await start({}, zone);
    (await Asker.open(port)).send(ask.axfr("busy"));
    await expect.poll(() => zone.reads.length, patiently).toBe(3);
    expect(linesOf(...(await overTcp(port, ask.ixfr("busy", 1))))).toHaveLength(5);
  });
});

describe("connections", () => {
  it("at the limit, the longest idle connection gives way", async () => {
    const { port } = await start({ limits: { maxConnections: 2 } });
    const askers: Asker[] = [];
    for (let count = 0; count < 3; count++) {
      askers.push(await Asker.open(port));
      await askers[count].send(ask.soa("small")).next();
    }
    await expect(askers[0].next()).rejects.toThrow(CLOSED);
    expect(linesOf(await askers[1].send(ask.soa("small")).next())).toEqual(["S2"]);
  });

  it("at the limit, a transfer in progress is not cut off for a newcomer", async () => {
    const { port } = await start({ limits: { maxConnections: 1 } });
    const [asker] = await stalled(port);
    await expect(overTcp(port, ask.soa("small"))).rejects.toThrow(CLOSED);
    expect((await asker.rest()).map(rcodeOf).at(-1)).toBe("NOERROR");
  });

  it("a connection that never finishes a request is closed", async () => {
    const { port } = await start({ limits: { idleMs: 100 } });
    const { socket } = await Asker.open(port);
    socket.resume().write(Buffer.from([1, 0, 0]));
    await once(socket, "close");
    expect(socket.bytesRead).toBe(0);
  });

  it("requests beyond the limit of one connection wait, and are all answered", async () => {
    const { port } = await start({ limits: { maxRequests: 2 } });
    const ids = Array.from({ length: 50 }, (_, id) => id);
    const asker = (await Asker.open(port)).send(...ids.map((id) => ask.axfr("small", { id })));
    const replies = await Promise.all(ids.map(() => asker.next()));
    expect(replies.map(({ id }) => id).sort((left, right) => left - right)).toEqual(ids);
  });
});

describe("UDP amplification", () => {
  /** Hands the responder one datagram many times, with its clock stopped. */
  async function repeat(message: Buffer, addressOf: (index: number) => string, ...zones: MemoryZone[]) {
    const { responder } = await start({ elapsed: () => 0 }, ...zones);
    const replies: Buffer[] = [];
    const send = async (reply: Buffer) => void replies.push(reply);
    const { signal } = new AbortController();
    for (let index = 0; index < 8000; index++)
      await responder.handle(message, { address: addressOf(index), transport: "udp", signal, send });
    const excess = replies.reduce((sum, { length }) => sum + Math.max(0, length - message.length), 0);
    return { excess, replies: replies.map(parseMessage) };
  }

  it("one address gets a bounded excess, and then TC", async () => {
    const { excess, replies } = await repeat(ask.soa("small"), () => "192.0.2.1");
    expect(excess).toBeLessThanOrEqual(16 * 1024);
    expect([replies[0].flags & FLAG.TC, replies[7999].flags & FLAG.TC]).toEqual([0, FLAG.TC]);
  });

  it("all addresses together get a bounded excess", async () => {
    const { excess } = await repeat(ask.soa("small"), (index) => `2001:db8::${index}`);
    expect(excess).toBeLessThanOrEqual(256 * 1024);
  });

  it("a date that was ahead for a while uses up no ration", async () => {
    let aheadMs = 2 * 86_400_000;
    const { port } = await start({ now: () => Date.now() + aheadMs });
    await overUdp(port, ask.soa("small"));
    aheadMs = 0;
    expect((await overUdp(port, ask.soa("small"))).flags & FLAG.TC).toBe(0);
  });

  it("a rationed IXFR never sets TC", async () => {
    const tiny = ask.ixfr("small", 0);
    const soa = Buffer.from([0xc0, 12, 0, 6, 0, 1, 0, 0, 0, 0, 0, 22, ...Buffer.alloc(22)]);
    const { excess, replies } = await repeat(Buffer.concat([tiny.subarray(0, 23), soa]), () => "192.0.2.1");
    expect(excess).toBeLessThanOrEqual(16 * 1024);
    expect(new Set(replies.map((reply) => `${linesOf(reply)} ${reply.flags & FLAG.TC}`))).toEqual(new Set(["S2 0"]));
  });

  it("TSIG errors are rationed too", async () => {
    const key = makeKey();
    const stale = ask.soa("keyed", { key, now: 0 });
    const { excess, replies } = await repeat(stale, () => "192.0.2.1", new MemoryZone("keyed.", key));
    expect(rcodeOf(replies[0])).toBe("NOTAUTH");
    expect(excess).toBeLessThanOrEqual(16 * 1024);
  });

  it("a refusal is no larger than its request", async () => {
    const { port } = await start({}, new MemoryZone("keyed.", makeKey()));
    const message = ask.soa("keyed", { edns: { udpSize: 4096 } });
    const reply = await overUdp(port, message);
    expect([rcodeOf(reply), reply.bytes.length]).toEqual(["REFUSED", message.length]);
  });
});
