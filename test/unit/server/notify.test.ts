import { createSocket } from "node:dgram";
import { once } from "node:events";
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { OPCODE, TYPE } from "../../../src/dns/codes.ts";
import { parseKey } from "../../../src/dns/key.ts";
import { FLAG, type Message, parseMessage } from "../../../src/dns/message.ts";
import { buildMessage } from "../../../src/dns/message-builder.ts";
import { parseName } from "../../../src/dns/name-text.ts";
import { TsigChain } from "../../../src/dns/tsig.ts";
import { appendTsig, readTsig } from "../../../src/dns/tsig-record.ts";
import { sendNotify } from "../../../src/xfr/server/notify-sender.ts";
import { ask, linesOf, overTcp, overUdp, rcodeOf, request, soaOf } from "../../support/asker.ts";
import { type Key, makeKey } from "../../support/keys.ts";
import { MemoryZone, serve } from "../../support/memory-server.ts";
import { freePort } from "../../support/ports.ts";

const key = makeKey();
const zone = new MemoryZone("z.", key);
let server: Awaited<ReturnType<typeof serve>>;

beforeAll(async () => {
  server = await serve([zone]);
});
afterAll(() => server.close());

/** The same request, with its MAC cut short or padded. */
function withMacSize(signed: Buffer, bytes: number): Buffer {
  const { tsig } = parseMessage(signed);
  if (!tsig) throw new Error("the request is not signed");
  const fields = readTsig(tsig.record);
  const unsigned = Buffer.from(signed.subarray(0, tsig.offset));
  unsigned.writeUInt16BE(0, 10);
  return appendTsig(unsigned, { ...fields, mac: Buffer.concat([fields.mac], bytes) });
}

describe.each([
  ["UDP", (message: Buffer) => overUdp(server.port, message)],
  ["TCP", async (message: Buffer) => (await overTcp(server.port, message))[0]],
])("NOTIFY over %s", (_, send) => {
  it("the reply is the request with QR set", async () => {
    const message = ask.notify("z", { id: 9, flags: FLAG.AA });
    expect((await send(message)).bytes).toEqual(ask.notify("z", { id: 9, flags: FLAG.AA | FLAG.QR }));
  });

  it("only the zone's own SOA in the answer section is a hint", async () => {
    zone.hints.length = 0;
    await send(ask.notify("z", { answer: [soaOf("z", 7)] }));
    await send(ask.notify("z", { answer: [soaOf("other", 7)] }));
    await send(ask.notify("z", { authority: [soaOf("z", 7)], additional: [soaOf("z", 7)] }));
    expect(zone.hints).toEqual([7, undefined, undefined]);
  });

  it("an unknown zone gets NOTAUTH, and another type NOTIMP", async () => {
    expect(rcodeOf(await send(ask.notify("other")))).toBe("NOTAUTH");
    expect(rcodeOf(await send(request("z", TYPE.A, { opcode: OPCODE.NOTIFY })))).toBe("NOTIMP");
  });

  it("a signed one gets a signed reply", async () => {
    const chain = new TsigChain(parseKey(key), Date.now);
    const reply = await send(chain.sign(ask.notify("z")));
    chain.verify(reply);
    expect(rcodeOf(reply)).toBe("NOERROR");
  });

  it.each([
    ["an unknown key gets BADKEY, unsigned", { key: makeKey("hmac-sha256", "other") }, 17, 0],
    ["another algorithm gets BADKEY, unsigned", { key: { ...key, algorithm: "hmac-sha512" } }, 17, 0],
    ["a wrong secret gets BADSIG, unsigned", { key: makeKey() }, 16, 0],
    ["a stale time gets BADTIME, signed", { key, now: Date.now() - 3_600_000 }, 18, 32],
  ])("%s", async (_, asked, error, macBytes) => {
    zone.hints.length = 0;
    const reply = await send(ask.notify("z", asked));
    const tsig = reply.tsig && readTsig(reply.tsig.record);
    expect([rcodeOf(reply), tsig?.error, tsig?.mac.length, zone.hints]).toEqual(["NOTAUTH", error, macBytes, []]);
  });

  it.each([
    [0, "FORMERR"],
    [10, "FORMERR"],
    [15, "FORMERR"],
    [16, "NOERROR"],
    [33, "FORMERR"],
  ])("a SHA-256 MAC of %i bytes gets %s", async (bytes, expected) => {
    zone.hints.length = 0;
    const reply = await send(withMacSize(ask.notify("z", { key }), bytes));
    const accepted = expected === "NOERROR";
    expect([rcodeOf(reply), reply.tsig !== undefined, zone.hints.length > 0]).toEqual([expected, accepted, accepted]);
  });
});

describe("sending NOTIFY", () => {
  function notify(port: number, waitsMs: number[], signer?: Key) {
    const target = { address: "127.0.0.1", port, key: signer && parseKey(signer) };
    return sendNotify(soaOf("z", 5), target, Date.now, new AbortController().signal, waitsMs);
  }

  async function secondary(answer: (request: Message, count: number) => Buffer | undefined) {
    const socket = createSocket("udp4");
    const heard: Message[] = [];
    socket.on("message", (bytes, from) => {
      const reply = answer(parseMessage(bytes), heard.push(parseMessage(bytes)));
      if (reply) socket.send(reply, from.port, from.address);
    });
    await once(socket.bind(0, "127.0.0.1"), "listening");
    onTestFinished(() => void socket.close());
    return { port: socket.address().port, heard };
  }

  const replyTo = ({ id, opcode, question }: Message, changes = {}) =>
    buildMessage({ id, opcode, question, flags: FLAG.QR, ...changes });

  it("it is sent again until a reply has its ID and name", async () => {
    const { port, heard } = await secondary((message, count) => {
      const question = { ...message.question, name: parseName("other.") };
      return [undefined, replyTo(message, { id: message.id ^ 1 }), replyTo(message, { question }), replyTo(message)][
        count - 1
      ];
    });
    expect(await notify(port, [10, 10, 10, 50_000, 10])).toBe("NOERROR");
    expect(heard).toHaveLength(4);
    expect(heard[0]).toMatchObject({ flags: 0x2400, authority: { count: 0 }, additional: { count: 0 } });
    expect([heard[0].question?.type, linesOf(heard[0])]).toEqual([TYPE.SOA, ["S5"]]);
  });

  it("silence ends it after the last try", async () => {
    const { port, heard } = await secondary(() => undefined);
    await expect(notify(port, [5, 5, 5])).rejects.toThrow(/timed out/);
    await expect.poll(() => heard.length, { timeout: 30_000 }).toBe(3);
  });

  it("NOTIMP or a closed port ends it at once", async () => {
    const { port } = await secondary((message) => replyTo(message, { rcode: 4, question: undefined }));
    expect(await notify(port, [600_000])).toBe("NOTIMP");
    await expect(notify(await freePort(), [600_000])).rejects.toThrow(/unreachable/);
  });

  it("a signed one is not settled by an unsigned reply", async () => {
    const { port } = await secondary((message) => replyTo(message));
    await expect(notify(port, [200], key)).rejects.toThrow(/timed out/);
    expect(await notify(server.port, [50_000], key)).toBe("NOERROR");
  });

  it("the result names a TSIG error", async () => {
    expect(await notify(server.port, [50_000], makeKey())).toBe("NOTAUTH (BADSIG)");
  });
});
