import { describe, expect, it } from "vitest";
import { makeKey } from "../../support/keys.ts";
import { encodeName, uint } from "../../support/scripted/records.ts";
import type { Script } from "../../support/scripted-primary.ts";
import { asked, holding, linesOf, PATIENT, scripted, verdict } from "../../support/secondary.ts";

const ZONE = "S5, @ NS ns, ns A 10.0.0.1";
const STREAM = "S5 | @ NS ns | ns A 10.0.0.1 | S5";
const key = makeKey();

async function load(script: Script, options: { key?: typeof key; idle?: number } = {}) {
  const primary = await scripted(script, options);
  const zone = await holding();
  const timeouts = { ...PATIENT, idle: options.idle ?? PATIENT.idle };
  return { primary, zone, said: verdict(await zone.check({ ...primary, key: options.key }, { timeouts })) };
}

it("asks with one question, no flags, and nothing else but EDNS", async () => {
  const { primary } = await load((request) => request.send(STREAM));
  const { bytes, question } = primary.requests[0];
  expect(bytes.subarray(2, 12)).toEqual(uint(2, 0, 1, 0, 0, 1));
  expect(question).toEqual(Buffer.concat([encodeName("example."), uint(2, 252, 1)]));
});

describe("gives the zone", () => {
  const many = (unsigned: number) => `S5 | ${"ns A 10.0.0.1 |".repeat(unsigned)} @ NS ns, S5`;
  it.each<[string, Script]>([
    ["from one message, while the socket stays open", (r) => r.send(`${ZONE}, S5`)],
    ["from one record a message", (r) => r.send(STREAM)],
    ["with no question after the first message", (r) => r.send(STREAM, (n) => (n ? { question: false } : {}))],
    ["with the question in other case", (r) => r.send(STREAM, { question: "EXAMPLE. AXFR" })],
    ["with an OPT record in every message", (r) => r.send(STREAM, { opt: true })],
    ["with an empty message in the middle", (r) => r.send("S5, @ NS ns | | ns A 10.0.0.1, S5")],
    ["in any order, with duplicates", (r) => r.send("S5, ns A 10.0.0.1 | @ NS ns, NS A 10.0.0.1 | @ NS NS, S5")],
    ["whatever AA, TC, RA and the zero bits say", (r) => r.send(STREAM, { flags: 0x82f0 })],
    [
      "past messages with another ID",
      (r) => [r.send("S9, x A 10.9.9.9, S9", { id: (r.id + 7) & 0xffff }), r.send(STREAM)],
    ],
  ])("%s", async (_name, script) => {
    const { zone, said } = await load(script);
    expect([said, await zone.lines()]).toEqual(["axfr", linesOf(ZONE)]);
  });

  it("with 99 unsigned messages between signed ones, and not with 100", async () => {
    const sparse = (count: number): Script => {
      return (r) => r.send(many(count), (n, all) => (n > 0 && n < all - 1 ? { tsig: "none" } : {}));
    };
    expect(await (await load(sparse(99), { key })).zone.lines()).toEqual(linesOf(ZONE));
    expect((await load(sparse(100), { key })).said).toMatch(/^TsigBadSignature: .*more than 99 messages/);
  });

  it("with WINS, odd bytes in labels, the case of names, occluded names and the largest TTL", async () => {
    const records = [
      "@ TYPE65281 \\# 000000000000000200000384000000010a000001",
      "Printer\\0321\\.Floor A 10.0.0.2, caf\\233 TXT \\255\\010",
      "sub NS ns, hidden.sub A 10.0.0.3, old DNAME new, hidden.old A 10.0.0.4, long 4294967295 A 10.0.0.5",
    ].join();
    const { zone, primary } = await load((r) => r.send(`${ZONE}, ${records}, S5`));
    expect(await zone.lines()).toEqual(linesOf(`${ZONE}, ${records}`));
    expect((await zone.lines()).join("\n")).toMatch(/^Printer\\(032| )1\\\.Floor\.example\. 300 IN A 10\.0\.0\.2$/m);
    primary.script = (r) => r.send(`S6, S5, ${records}, S6, S6`);
    expect(verdict(await zone.check(primary))).toBe("ixfr");
    expect(await zone.lines()).toEqual(linesOf("S6, @ NS ns, ns A 10.0.0.1"));
  });

  it("with records outside it, or of another class, counted and hidden", async () => {
    const { zone } = await load((r) => r.send(`${ZONE}, ns.other. A 10.0.0.9, version CH TXT x, S5`));
    expect(zone.version?.counts).toMatchObject({ records: 5, foreign: 2 });
    expect((await zone.lines()).filter((line) => !line.startsWith(";"))).toEqual(linesOf(ZONE));
  });

  // In the hex, "*" is a name: a pointer to the question, or the same name in full.
  it.each<readonly [number, string]>([
    ...[3, 4, 5, 7, 8, 9, 12].map((type) => [type, "*"] as const),
    ...[14, 17].map((type) => [type, "**"] as const),
    ...[15, 18, 21].map((type) => [type, "000a*"] as const),
    [24, "0001050200000e100000000200000001abcd*0102"],
    [26, "000a**"],
    [30, "*40"],
    [33, "000100020003*"],
    [35, "00010002000000*"],
  ])("with compressed names inside the RDATA of type %i", async (type, hex) => {
    const record = (name: string) => `x TYPE${type} \\# ${hex.replaceAll("*", `0161${name}`)}`;
    const { zone } = await load((r) => r.send(`${ZONE}, ${record("c00c")}, S5`));
    const lines = (await zone.lines()).map((line) => line.replace(";! ", "")).sort();
    expect(lines).toEqual(linesOf(`${ZONE}, ${record(encodeName("example.").toString("hex"))}`));
  });
});

describe("publishes nothing, and names the cause, for", () => {
  const begun = (then: Script): Script => {
    return (r) => [r.send("S5, @ NS ns"), then(r)];
  };
  const cut = (message: Buffer) => message.subarray(0, -3);
  it.each<[string, string | Script, RegExp]>([
    ["a closing SOA with another serial", "S5, @ NS ns, S7", /closing SOA \(serial 7\) does not match/],
    ["a closing SOA with other fields", "S5, @ NS ns, @ SOA ns other 5 1 1 1 1", /closing SOA/],
    ["an SOA in mid-transfer", "S5, @ NS ns, S5, ns A 10.0.0.1, S5", /SOA in mid-transfer/],
    ["an increment", "S5, S4, S5, S5", /SOA in mid-transfer, with serial 4/],
    ["an SOA away from the apex", "S5, sub SOA a b 5 1 1 1 1, S5", /away from the apex, at sub\.example\./],
    ["an SOA of another class", "@ CH SOA a b 5 1 1 1 1, @ NS ns", /not of class IN/],
    ["a first record that is no SOA", "@ NS ns, S5", /first record is no SOA, but NS/],
    ["an empty first message", "", /no SOA/],
    ["two SOAs and no zone", "S5, S5", /no zone/],
    ["a record that no zone can hold", "S5, x 0 ANY A, S5", /no zone can hold/],
    ["a compression loop", "S5, x CNAME \\# c0ff, S5", /compression loop/],
    ["RDATA that does not fit its type", "S5, x A \\# 0a0000, S5", /length 3 does not fit the type A/],
    ["a cut record", (r) => r.send(`${ZONE}, S5`, { edit: cut }), /runs past the end/],
    ["a message shorter than a header", (r) => r.raw(Buffer.alloc(5)), /shorter than its header/],
    ["a close", begun((r) => r.close()), /^ConnectionLost: .*closed the connection before the reply was complete/],
    ["a close in mid-message", begun((r) => [r.write(uint(2, 90, r.id)), r.close()]), /^ConnectionLost/],
    ["a reset", begun((r) => r.reset()), /^ConnectionLost: .*(reset|closed) the connection/],
    ["an error in mid-transfer", begun((r) => r.fail("SERVFAIL")), /^PrimaryError: .*SERVFAIL/],
    ["a wrong name in the question", (r) => r.send(STREAM, { question: "other. AXFR" }), /wrong question, other\./],
    ["a wrong type in a later question", begun((r) => r.send("S5", { question: "@ A" })), /wrong question/],
    ["no question at first", (r) => r.send(STREAM, { question: false }), /no question/],
    ["a query in place of a response", (r) => r.send(STREAM, { flags: 0 }), /a query, not a response/],
    ["another opcode", (r) => r.send(STREAM, { opcode: 4 }), /wrong opcode 4/],
    ["REFUSED", (r) => r.fail("REFUSED"), /^Refused: .*allow-transfer \(REFUSED\)/],
    ["NOTAUTH", (r) => r.fail("NOTAUTH"), /^NotAuthoritative: .*check the zone's name.*NOTAUTH/],
  ])("%s", async (_name, script, cause) => {
    const { zone, said, primary } = await load(typeof script === "string" ? (r) => r.send(script) : script);
    expect(said).toMatch(cause);
    expect(zone.version).toBeUndefined();
    expect(asked(primary)).toEqual(["AXFR"]);
  });

  it.each<[string, Script, RegExp]>([
    ["silence from the start", () => {}, /^Timeout: .*no reply within 1 s/],
    ["silence in mid-transfer", begun(() => {}), /^Timeout: .*idle timeout of 1 s/],
    ["a trickle", begun((r) => r.trickle()), /^Timeout: .*trickled/],
    ["replies that all have a wrong ID", (r) => r.send(STREAM, { id: r.id ^ 1 }), /4 messages with a wrong ID/],
  ])("%s", async (_name, script, cause) => {
    const { zone, said, primary } = await load(script, { idle: 1000 });
    expect(said).toMatch(cause);
    expect(zone.version).toBeUndefined();
    await expect.poll(() => primary.open, { timeout: 20_000 }).toBe(0);
  });

  const spoil = (at: number, tsig: "none" | "wrong" | "stale"): Script => {
    return (r) => r.send(STREAM, (n) => (n === at ? { tsig } : {}));
  };
  it.each<[string, Script, RegExp]>([
    ["a missing TSIG", spoil(0, "none"), /^TsigBadSignature: .*no TSIG signature/],
    ["a wrong TSIG", spoil(0, "wrong"), /^TsigBadSignature: .*BADSIG/],
    ["a wrong TSIG in mid-transfer", spoil(2, "wrong"), /^TsigBadSignature: .*BADSIG/],
    ["a stale TSIG", spoil(0, "stale"), /^TsigBadTime: .*stale.*NTP/],
    ["an unsigned last message", spoil(3, "none"), /^TsigBadSignature: .*last message is unsigned/],
    [
      "an unsigned message that was changed on its way",
      (r) => {
        r.send("S5");
        const message = Buffer.from(r.encode("ns A 10.0.0.1", { tsig: "none" }));
        r.raw(message.fill(6, message.length - 1));
        r.send("S5");
      },
      /^TsigBadSignature: .*BADSIG/,
    ],
  ])("%s", async (_name, script, cause) => {
    const { zone, said } = await load(script, { key });
    expect(said).toMatch(cause);
    expect(zone.version).toBeUndefined();
  });

  it("a signature by another key", async () => {
    const primary = await scripted((r) => r.send(STREAM), { key: { ...key, name: "other" } });
    expect(verdict(await (await holding()).check({ ...primary, key }))).toMatch(/^TsigBadKey: .*another TSIG key/);
  });
});
