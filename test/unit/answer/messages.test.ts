import dnsPacket, { type Packet } from "dns-packet";
import { beforeAll, describe, expect, test } from "vitest";
import { readQuery, writeReply } from "../../../src/answer/messages.ts";
import type { ZoneTable } from "../../../src/answer/zone-table.ts";
import { failure } from "../../../src/dns/answer.ts";
import { CLASS, OPCODE, RCODE, TYPE } from "../../../src/dns/codes.ts";
import { optRecord, UDP_SIZE } from "../../../src/dns/edns.ts";
import { FLAG, type Message, parseMessage } from "../../../src/dns/message.ts";
import { exampleTable, respond } from "../../support/answers/engine.ts";
import { fieldsOf, replyOf } from "../../support/answers/replies.ts";
import { type Asked, request, soaOf } from "../../support/asker.ts";

const many = (count: number, line: (index: number) => string) => Array.from({ length: count }, (_, at) => line(at));

let table: ZoneTable;
beforeAll(async () => {
  table = await exampleTable(
    "www CNAME Mail",
    "mail MX 10 ns",
    "_sip._tcp SRV 1 2 5060 ns",
    ...many(40, (index) => `medium A 192.0.2.${index}`),
    ...many(100, (index) => `large A 192.0.2.${index}`),
    ...many(300, (index) => `huge TXT ${String(index).padEnd(250, "x")}`),
    "exchange MX 1 ns",
    "exchange MX 2 medium",
    "sub NS ns.sub",
    ...many(40, (index) => `ns.sub A 192.0.2.${index}`),
  );
});

function replyTo(query: Buffer, tcp = false): Message {
  const reply = respond(table, query, tcp);
  if (!reply) throw new Error("there is no reply");
  return parseMessage(reply);
}

const ask = (name: string, type: number, asked?: Asked) => replyTo(request(name, type, asked));
const isTruncated = ({ flags }: Message) => (flags & FLAG.TC) !== 0;

describe("the header", () => {
  test("repeats the ID, the question in its case, RD and CD, and no other bit", () => {
    const query = request("NS.Example.", TYPE.A, { id: 0xbeef, flags: 0x07ff });
    const reply = replyTo(query);
    expect([reply.id, reply.flags]).toEqual([0xbeef, FLAG.QR | FLAG.AA | FLAG.RD | FLAG.CD]);
    expect(reply.bytes.subarray(12, query.length)).toEqual(query.subarray(12));
  });

  test("has RA where a resolver stands behind it", () => {
    const query = readQuery(request("example.", TYPE.A));
    const reply = query && parseMessage(writeReply(query, failure(), { tcp: false, recursive: true }));
    expect(reply?.flags).toBe(FLAG.QR | FLAG.RA | RCODE.SERVFAIL);
  });
});

describe("EDNS", () => {
  test("is answered only if it was asked with, and DO is repeated", () => {
    expect(ask("ns.example.", TYPE.A).edns).toBeUndefined();
    expect(ask("ns.example.", TYPE.A, { edns: { udpSize: 4096 } }).edns).toEqual({ udpSize: UDP_SIZE, version: 0 });
    expect(ask("other.", TYPE.A, { edns: { udpSize: 512, dnssecOk: true } }).edns?.dnssecOk).toBe(true);
  });

  test("of a later version gets BADVERS in version 0", () => {
    const reply = ask("ns.example.", TYPE.A, { edns: { udpSize: 512, version: 1 } });
    expect(reply).toMatchObject({ rcode: RCODE.BADVERS, edns: { version: 0 }, answer: { count: 0 } });
  });

  test("carries an error whose text never makes the reply too large", () => {
    const longest = `${"x".repeat(63)}.`.repeat(3) + "x".repeat(61);
    const query = readQuery(request(longest, TYPE.A, { edns: { udpSize: 512 } }));
    const answer = failure(RCODE.SERVFAIL, { code: 23, text: `no answer ${"é".repeat(1000)}` });
    const reply = query && parseMessage(writeReply(query, answer, { tcp: false, recursive: true }));
    expect(reply?.edns?.error).toEqual({ code: 23, text: expect.stringMatching(/^no answer/) });
    expect(reply?.bytes.length).toBeLessThanOrEqual(512);
  });
});

describe("a reply", () => {
  test.each([
    ["medium", undefined, 512, true],
    ["medium", 100, 512, true],
    ["medium", 600, 600, true],
    ["medium", 700, 700, false],
    ["large", 4096, UDP_SIZE, true],
  ])("for %s, asked with a size of %s, stays within %i bytes; truncated: %s", (label, udpSize, size, truncated) => {
    const reply = ask(`${label}.example.`, TYPE.A, { edns: udpSize === undefined ? undefined : { udpSize } });
    expect([isTruncated(reply), reply.edns !== undefined]).toEqual([truncated, udpSize !== undefined]);
    expect(reply.bytes.length).toBeLessThanOrEqual(size);
    expect(reply.bytes.length).toBeGreaterThan(size - 20);
  });

  test("is whole over TCP, unless no message can hold it", () => {
    const large = replyTo(request("large.example.", TYPE.A), true);
    expect([isTruncated(large), large.answer.count]).toEqual([false, 100]);
    const huge = replyTo(request("huge.example.", TYPE.TXT), true);
    expect([isTruncated(huge), huge.bytes.length <= 0xffff]).toEqual([true, true]);
  });

  test("leaves out a whole additional RRset that does not fit, in silence", () => {
    const reply = ask("exchange.example.", TYPE.MX);
    expect(isTruncated(reply)).toBe(false);
    expect(replyOf(reply).additional.map((line) => fieldsOf(line).owner)).toEqual(["ns.example."]);
  });

  test("is truncated if its glue does not fit", () => {
    expect(isTruncated(ask("x.sub.example.", TYPE.A))).toBe(true);
    expect(isTruncated(ask("x.sub.example.", TYPE.A, { edns: { udpSize: UDP_SIZE } }))).toBe(false);
  });

  test("is compressed, but for the target of SRV (RFC 2782)", () => {
    const spelledOut = (name: string, type: number) =>
      ask(name, type).bytes.toString("latin1").split("example").length - 1;
    expect([spelledOut("mail.example.", TYPE.MX), spelledOut("_sip._tcp.example.", TYPE.SRV)]).toEqual([1, 2]);
  });
});

test.each([
  ["NOTIFY", TYPE.SOA, { opcode: OPCODE.NOTIFY }, RCODE.NOTIMP],
  ["UPDATE", TYPE.SOA, { opcode: OPCODE.UPDATE }, RCODE.NOTIMP],
  ["class CH", TYPE.TXT, { class: 3 }, RCODE.REFUSED],
  ["class ANY", TYPE.SOA, { class: CLASS.ANY }, RCODE.REFUSED],
  ["AXFR", TYPE.AXFR, {}, RCODE.REFUSED],
  ["IXFR", TYPE.IXFR, {}, RCODE.REFUSED],
  ["MAILB", 253, {}, RCODE.NOTIMP],
  ["type 0", 0, {}, RCODE.FORMERR],
  ["type OPT", TYPE.OPT, {}, RCODE.FORMERR],
  ["type TSIG", TYPE.TSIG, {}, RCODE.FORMERR],
])("%s gets an error, with its opcode and question", (_, type, asked: Asked, rcode) => {
  const expected = { rcode, opcode: asked.opcode ?? OPCODE.QUERY, question: { type }, answer: { count: 0 } };
  expect(ask("example.", type, asked)).toMatchObject(expected);
});

describe("a malformed query", () => {
  const good = request("ns.example.", TYPE.A, { id: 7 });
  const withWord = (offset: number, word: number) =>
    Buffer.from(good).fill(Buffer.of(word >> 8, word), offset, offset + 2);
  const opt = optRecord({ udpSize: 512 }, 0);
  const longError = { code: 0, text: "x".repeat(4096) };

  test.each([
    ["no question", withWord(4, 0).subarray(0, 12)],
    ["two questions", Buffer.concat([withWord(4, 2), good.subarray(12)])],
    ["a question that is cut short", good.subarray(0, -1)],
    ["a pointer to itself", withWord(12, 0xc00c)],
    ["a label of an unknown kind", withWord(12, 0x4100)],
    ["a record that is missing", withWord(10, 1)],
    ["two OPT records", request("ns.example.", TYPE.A, { id: 7, additional: [opt, opt] })],
    ["17 records", request("ns.example.", TYPE.A, { id: 7, additional: Array(17).fill(soaOf("example", 1)) })],
    ["over 4,096 bytes", request("ns.example.", TYPE.A, { id: 7, edns: { udpSize: 512, error: longError } })],
  ])("gets FORMERR for %s", (_, query) => {
    expect(replyTo(query)).toMatchObject({ id: 7, rcode: RCODE.FORMERR, answer: { count: 0 } });
  });

  test("gets silence if it is a scrap, or is itself a reply", () => {
    expect([good.subarray(0, 11), withWord(2, FLAG.QR)].map(readQuery)).toEqual([undefined, undefined]);
  });
});

describe("dns-packet", () => {
  function exchange(packet: Packet): Packet {
    return dnsPacket.decode(replyTo(dnsPacket.encode({ type: "query", id: 1, ...packet })).bytes);
  }

  test("reads a chain with its additional records", () => {
    expect(exchange({ questions: [{ name: "www.example", type: "MX" }] })).toMatchObject({
      rcode: "NOERROR",
      answers: [
        { name: "www.example", type: "CNAME", ttl: 300, data: "Mail.example" },
        { name: "mail.example", type: "MX", data: { preference: 10, exchange: "ns.example" } },
      ],
      additionals: [{ name: "ns.example", type: "A", data: "127.0.0.1" }],
    });
  });

  test("reads a denial with EDNS", () => {
    const opt = { name: ".", type: "OPT", udpPayloadSize: 4096, flags: dnsPacket.DNSSEC_OK } as dnsPacket.OptAnswer;
    expect(exchange({ questions: [{ name: "absent.example", type: "A" }], additionals: [opt] })).toMatchObject({
      rcode: "NXDOMAIN",
      flag_aa: true,
      authorities: [{ name: "example", type: "SOA", data: { mname: "ns.example", serial: 1 } }],
      additionals: [{ type: "OPT", udpPayloadSize: UDP_SIZE, flag_do: true }],
    });
  });

  test("reads a truncated reply", () => {
    const reply = exchange({ questions: [{ name: "large.example", type: "A" }] });
    expect(reply).toMatchObject({ flag_tc: true, answers: Array(30).fill({ name: "large.example", type: "A" }) });
  });
});
