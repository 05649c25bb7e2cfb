import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { OPCODE, TYPE } from "../../../src/dns/codes.ts";
import { parseKey } from "../../../src/dns/key.ts";
import { parseLine } from "../../../src/dns/line.ts";
import { FLAG, type Message } from "../../../src/dns/message.ts";
import { formatName } from "../../../src/dns/name-text.ts";
import { TsigChain } from "../../../src/dns/tsig.ts";
import { Asker, ask, linesOf, overTcp, overUdp, rcodeOf, request, soaOf } from "../../support/asker.ts";
import { makeKey } from "../../support/keys.ts";
import { filler, MemoryZone, serve } from "../../support/memory-server.ts";

const NS = "small. 300 IN NS ns.Small.";
const a = (name: string, ttl = 300) => `${name}.small. ${ttl} IN A 192.0.2.1`;
const key = makeKey();
const [small, large, signed] = [new MemoryZone("small."), new MemoryZone("large."), new MemoryZone("signed.", key)];
const zones = [small, large, signed];
let server: Awaited<ReturnType<typeof serve>>;

const tcp = (message: Buffer) => overTcp(server.port, message);
const udp = (message: Buffer) => overUdp(server.port, message);
const lines = async (message: Buffer) => linesOf(...(await tcp(message)));
const rcode = async (message: Buffer) => rcodeOf((await tcp(message))[0]);

async function hosted(name: string): Promise<MemoryZone> {
  zones.push(new MemoryZone(name));
  return zones[zones.length - 1];
}

beforeAll(async () => {
  await small.store(1, [NS, a("old"), a("ttl")]);
  await small.store(2, [NS, a("brief"), a("ttl")]);
  await small.store(3, [NS, a("new"), a("ttl", 60)]);
  await large.store(1, filler("large.", 2000));
  await large.store(2, filler("large.", 2200));
  await large.store(3, filler("large.", 2210));
  await signed.store(1, filler("signed.", 300));
  server = await serve(zones);
});
afterAll(() => server.close());

describe("AXFR", () => {
  it("every message has the header and question that RFC 5936 asks for", async () => {
    const ignored = FLAG.AA | FLAG.TC | FLAG.RA | 0x70;
    const messages = await tcp(ask.axfr("LaRgE", { id: 77, flags: FLAG.RD | ignored, edns: { udpSize: 512 } }));
    expect(messages.length).toBeGreaterThan(10);
    for (const { id, flags, question, authority } of messages) {
      expect([id, flags, authority.count]).toEqual([77, FLAG.QR | FLAG.AA | FLAG.RD, 0]);
      expect(question && [formatName(question.name), question.type]).toEqual(["LaRgE.", TYPE.AXFR]);
    }
  });

  it("every message of any kind of transfer has an OPT record, if the request has one", async () => {
    for (const edns of [{ udpSize: 1232 }, undefined]) {
      const requests = [ask.axfr("large", { edns }), ask.ixfr("large", 1, { edns }), ask.duxfr("large", 1, { edns })];
      for (const message of [...requests, ask.axfr("signed", { edns, key })]) {
        const asker = await Asker.open(server.port);
        asker.send(message).socket.end();
        const hasOpt: boolean[] = [];
        for await (const reply of asker.replies) hasOpt.push(reply.edns !== undefined);
        expect(hasOpt.length).toBeGreaterThan(1);
        expect(hasOpt).toEqual(hasOpt.map(() => edns !== undefined));
      }
    }
  });

  it("each record goes once, between two SOAs, in full messages", async () => {
    const messages = await tcp(ask.axfr("large"));
    const all = linesOf(...messages);
    expect([all.shift(), all.pop()]).toEqual(["S3", "S3"]);
    expect(all.sort()).toEqual(filler("large.", 2210).sort());
    for (const { bytes } of messages.slice(0, -1)) expect(bytes.length).toBeGreaterThan(16_000);
  });

  it("case, delegations, glue, occluded names and hidden records are kept, and other classes left out", async () => {
    const records = [
      "Mixed.odd. 300 IN MX 1 mixed.ODD.",
      "child.odd. 300 IN NS ns.child.odd.",
      "ns.child.odd. 300 IN AAAA 2001:db8::1",
      'occluded.child.odd. 300 IN TXT "below the cut"',
      "odd. 0 IN NSEC3PARAM 1 0 0 -",
      "ns.elsewhere. 300 IN A 192.0.2.9",
    ];
    await (await hosted("odd.")).store(1, [...records, 'odd. 300 CH TXT "another class"']);
    expect((await lines(ask.axfr("odd"))).slice(1, -1).sort()).toEqual(records.sort());
  });

  it("names are compressed, but not in the RDATA of newer types", async () => {
    await (await hosted("squeezed.")).store(1, [
      "squeezed. 300 IN MX 1 squeezed.",
      "squeezed. 300 IN SRV 0 0 1 squeezed.",
    ]);
    const [{ bytes }] = await tcp(ask.axfr("squeezed"));
    expect(bytes.toString("latin1").match(/squeezed/g)).toHaveLength(2);
  });

  it("a record larger than a packed message goes with the first SOA", async () => {
    const records = filler("huge.", 2, 60_000);
    await (await hosted("huge.")).store(1, records);
    const messages = await tcp(ask.axfr("huge"));
    expect(messages[0].answer.count).toBe(2);
    expect(
      linesOf(...messages)
        .slice(1, -1)
        .sort(),
    ).toEqual(records);
  });

  it("every message of a signed transfer is signed", async () => {
    const chain = new TsigChain(parseKey(key), Date.now);
    const messages = await tcp(chain.sign(ask.axfr("signed")));
    expect(messages.length).toBeGreaterThan(2);
    for (const message of messages) {
      expect(message.tsig).toBeDefined();
      chain.verify(message);
    }
  });

  it("several transfers, a query and a refusal share one connection", async () => {
    const asker = await Asker.open(server.port);
    asker.send(ask.axfr("absent", { id: 1 }), ask.axfr("large", { id: 2 }), ask.axfr("large", { id: 3 }));
    asker.send(ask.soa("small", { id: 4 })).socket.end();
    const byId: Message[][] = [[], [], [], [], []];
    for await (const message of asker.replies) byId[message.id].push(message);
    expect(byId[1].map(rcodeOf)).toEqual(["NOTAUTH"]);
    expect(byId.map((messages) => linesOf(...messages).length)).toEqual([0, 0, 2212, 2212, 1]);
  });

  it("a missing part ends the transfer with an error that has the question", async () => {
    const zone = await (await hosted("damaged.")).store(1, filler("damaged.", 2000));
    zone.objects.delete(zone.head?.version.parts.at(-1)?.name ?? "");
    const messages = await tcp(ask.axfr("damaged"));
    expect(messages[0].rcode).toBe(0);
    expect(messages.at(-1)).toMatchObject({ rcode: 2, answer: { count: 0 }, question: { type: TYPE.AXFR } });
    expect(zone.sent).toEqual([]);
  });

  it("EXPIRE is answered only when it is asked for", async () => {
    const edns = { udpSize: 1232, expire: "ask" as const };
    for (const message of [ask.soa("small", { edns }), ask.axfr("small", { edns }), ask.ixfr("small", 2, { edns })])
      expect((await tcp(message))[0].edns?.expire).toBe(4711);
    expect((await udp(ask.soa("small", { edns: { udpSize: 1232 } }))).edns?.expire).toBeUndefined();
  });
});

describe("IXFR", () => {
  const CHANGE = ["S3", "S1", a("old"), a("ttl"), "S3", a("new"), a("ttl", 60), "S3"];

  it("two changes are condensed into one, over TCP and UDP", async () => {
    expect(await lines(ask.ixfr("small", 1))).toEqual(CHANGE);
    expect(linesOf(await udp(ask.ixfr("small", 1)))).toEqual(CHANGE);
  });

  it("a client that is current or ahead gets the SOA alone", async () => {
    for (const kind of [ask.ixfr, ask.ixfrOnly, ask.duxfr])
      for (const serial of [3, 4]) expect(await lines(kind("small", serial))).toEqual(["S3"]);
  });

  it("an unknown serial gets the full zone, under the question that was asked", async () => {
    const [message] = await tcp(ask.ixfr("small", 0));
    expect(message.question?.type).toBe(TYPE.IXFR);
    expect(linesOf(message)).toEqual(["S3", NS, a("new"), a("ttl", 60), "S3"]);
  });

  it("what does not fit a datagram gets the SOA alone, without TC", async () => {
    for (const message of [ask.ixfr("large", 0), ask.ixfr("large", 2), ask.ixfrOnly("large", 2)]) {
      const reply = await udp(message);
      expect([linesOf(reply), reply.flags & FLAG.TC]).toEqual([["S3"], 0]);
    }
  });

  it("a datagram does not make the server read a long history", async () => {
    large.reads.length = 0;
    expect(linesOf(await udp(ask.ixfr("large", 1)))).toEqual(["S3"]);
    expect(large.reads).toEqual([]);
  });

  it("a serial that wraps is still newer", async () => {
    const zone = await (await hosted("wrap.")).store(2 ** 32 - 1, []);
    await zone.store(1, []);
    expect(await lines(ask.ixfr("wrap", 2 ** 32 - 1))).toEqual(["S1", "S4294967295", "S1", "S1"]);
  });

  it("a change larger than the zone goes as the zone, unless only an increment will do", async () => {
    const zone = await (await hosted("churn.")).store(1, filler("churn.", 30));
    await zone.store(2, filler("churn.", 30, 200, "y"));
    expect(await lines(ask.ixfr("churn", 1))).toHaveLength(32);
    expect(await lines(ask.ixfrOnly("churn", 1))).toHaveLength(64);
  });

  it("a lost segment counts as no history", async () => {
    const zone = await (await hosted("lost.")).store(1, []);
    await zone.store(2, filler("lost.", 1));
    for (const name of zone.objects.keys()) if (name.startsWith("segment-")) zone.objects.delete(name);
    expect(await lines(ask.ixfr("lost", 1))).toEqual(["S2", ...filler("lost.", 1), "S2"]);
    expect(await rcode(ask.ixfrOnly("lost", 1))).toBe("RCODE 3841");
  });

  it("IXFR-ONLY gets the increment, or CannotIXFR, and needs EDNS", async () => {
    expect(await lines(ask.ixfrOnly("small", 1))).toEqual(CHANGE);
    expect(await rcode(ask.ixfrOnly("small", 0))).toBe("RCODE 3841");
    expect(rcodeOf(await udp(ask.ixfrOnly("small", 0)))).toBe("RCODE 3841");
    expect(await rcode(ask.ixfrOnly("small", 1, { edns: undefined }))).toBe("FORMERR");
  });
});

describe("DUXFR", () => {
  it.each([OPCODE.UPDATE, OPCODE.QUERY])("opcode %i gets updates that end with the new SOA", async (opcode) => {
    const [message] = await tcp(ask.duxfr("small", 1, { opcode }));
    expect([message.opcode, message.answer.count]).toEqual([opcode, 0]);
    expect(linesOf(message)).toEqual([`-${a("old", 0)}`, `-${a("ttl", 0)}`, a("new"), a("ttl", 60), "-S1", "S3"]);
  });

  it("a serial with no history is refused", async () => {
    expect(await rcode(ask.duxfr("small", 0))).toBe("REFUSED");
  });
});

describe("other requests", () => {
  const update = { opcode: OPCODE.UPDATE, authority: [parseLine(a("evil")).copy()] };

  it.each([
    ["a real UPDATE", request("small", TYPE.SOA, update), "REFUSED"],
    ["an UPDATE dressed as DUXFR", ask.duxfr("small", 1, update), "REFUSED"],
    ["a query for the apex's NS", request("small", TYPE.NS), "REFUSED"],
    ["a query for a name in the zone", request("new.small", TYPE.A), "REFUSED"],
    ["a transfer with no key", ask.axfr("signed"), "REFUSED"],
    ["a transfer of another class", ask.axfr("small", { class: 3 }), "NOTAUTH"],
    ["IXFR with no SOA", request("small", TYPE.IXFR), "FORMERR"],
    ["IXFR with another zone's SOA", ask.ixfr("small", 1, { authority: [soaOf("large", 1)] }), "FORMERR"],
    ["an unknown opcode", ask.soa("small", { opcode: 2 }), "NOTIMP"],
    ["EDNS version 1", ask.soa("small", { edns: { udpSize: 512, version: 1 } }), "BADVERS"],
  ])("%s is turned down, with its question", async (_, message, expected) => {
    const [reply] = await tcp(message);
    expect([rcodeOf(reply), linesOf(reply), reply.question?.name.length]).toEqual([expected, [], expect.any(Number)]);
  });

  const edns = { udpSize: 1232 };
  it.each([
    ["a query at the apex", 21, request("small", TYPE.NS, { edns })],
    ["a query in the zone", 21, request("new.small", TYPE.A, { edns })],
    ["a query from a client that may not transfer", 21, request("signed", TYPE.NS, { edns })],
    ["a query of another class", 21, request("version.bind", TYPE.TXT, { edns, class: 3 })],
    ["an UPDATE", 21, request("small", TYPE.SOA, { ...update, edns })],
    ["an UPDATE of another zone", 21, request("absent", TYPE.SOA, { ...update, edns })],
    ["a transfer with no key", 18, ask.axfr("signed", { edns })],
    ["an SOA query with no key", 18, ask.soa("signed", { edns })],
    ["an SOA query for another zone", 20, ask.soa("absent", { edns })],
    ["IXFR-ONLY for another zone", 20, ask.ixfrOnly("absent", 1)],
    ["DUXFR for another zone", 20, ask.duxfr("absent", 1, { edns })],
  ])("%s is refused with the extended error %i", async (_, code, message) => {
    const [reply] = await tcp(message);
    expect([rcodeOf(reply), reply.edns?.error?.code]).toEqual(["REFUSED", code]);
  });

  it("AXFR and DUXFR are not served over UDP", async () => {
    for (const message of [ask.axfr("small"), ask.duxfr("small", 1)])
      expect(rcodeOf(await udp(message))).toBe("FORMERR");
  });

  it("a response is ignored, a cut message gets FORMERR, and the connection goes on", async () => {
    const asker = await Asker.open(server.port);
    asker.send(ask.soa("small", { id: 1, flags: FLAG.QR }), ask.soa("small", { id: 2 }).subarray(0, 15));
    expect(await asker.next()).toMatchObject({ id: 2, rcode: 1 });
    expect(linesOf(await asker.send(ask.soa("small")).next())).toEqual(["S3"]);
  });

  it("a failure behind the server gets SERVFAIL, and the connection goes on", async () => {
    (await hosted("failing.")).mayTransfer = () => Promise.reject(new Error("the API server is down"));
    const asker = await Asker.open(server.port);
    expect(rcodeOf(await asker.send(ask.axfr("failing")).next())).toBe("SERVFAIL");
    expect(linesOf(await asker.send(ask.soa("small")).next())).toEqual(["S3"]);
  });
});
