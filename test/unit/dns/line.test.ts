import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { ByteWriter } from "../../../src/dns/byte-writer.ts";
import { isMetaType } from "../../../src/dns/codes.ts";
import { FormatError } from "../../../src/dns/errors.ts";
import { formatLine, parseLine, readLine, writeLine } from "../../../src/dns/line.ts";
import { RECORD_TYPES, typeName } from "../../../src/dns/rdata/types.ts";
import { WireRecord } from "../../../src/dns/record.ts";
import { anyName, damaged, fitsItsType, ODD, ORDINARY, recordOf, UNSERVABLE } from "./sample-records.ts";

const seed = 1035;
const SAMPLES = [...ORDINARY, ...ODD, ...UNSERVABLE];

function stored(typeAndRdata: string): string {
  return formatLine(recordOf(typeAndRdata)).replace("a.example. 300 IN ", "");
}

function expectRoundTrip(record: WireRecord): void {
  const line = formatLine(record);
  expect(line).toMatch(/^[!-#%-:<-~][ -~]*$/);
  expect(parseLine(line).wire.toString("hex"), line).toBe(record.wire.toString("hex"));
}

describe("the stored line", () => {
  it.each([
    "A 192.0.2.1",
    "AAAA 2001:db8::1:0:0:1",
    "AAAA 2001:db8:0:1:1:1:1:1",
    "AAAA 1::",
    "AAAA ::ffff:192.0.2.1",
    "SOA Ns.example. first\\.last.example. 4294967295 2 3 4 5",
    "MX 10 Mail.example.",
    "SRV 1 2 443 .",
    'TXT "a \\"b\\" \\\\ ; \\233" ""',
    'CAA 128 issue "ca.example; a=b"',
    "DS 1 13 2 abcdef",
    "DNSKEY 257 3 13 c0ffeQ==",
    "RRSIG A 13 2 300 21060207062815 19700101000000 1 example. c0ff",
    "NSEC b.example. A TYPE11 RRSIG CAA",
    "NSEC3 1 0 0 - 0123456789abcdefghijklmnopqrstuv",
    'NAPTR 1 2 "u" "" "!a!b!" .',
    "HTTPS 1 . alpn=h2,h3 port=443 ipv4hint=192.0.2.1 ipv6hint=::1,::2",
  ])("keeps %s readable", (text) => {
    expect(stored(text)).toBe(text);
  });

  it.each([
    ["a mnemonic that CoreDNS lacks", "WKS 192.0.2.1 tcp smtp", "TYPE11 \\# 9 c00002010600000040"],
    ["a WINS record", "WINS L2 C900 192.0.2.1", "TYPE65281 \\# 20 00000000000000020000038400000001c0000201"],
    ["an empty digest", "SSHFP 1 9", "TYPE44 \\# 2 0109"],
    ["no RDATA", "APL", "TYPE42 \\# 0"],
    ["a newer SVCB key", "SVCB 1 . ohttp", "TYPE64 \\# 7 00010000080000"],
    ["a string whose escapes pass 255", `TXT ${"\\000".repeat(64)}`, `TYPE16 \\# 65 40${"00".repeat(64)}`],
  ])("takes the generic form for %s", (_scenario, text, generic) => {
    expect(stored(text)).toBe(generic);
  });

  it("has no word that CoreDNS 1.10 would find too long", () => {
    const words = SAMPLES.flatMap((text) => stored(text).split(" "));
    expect(Math.max(...words.map((word) => word.length))).toBeLessThan(2048);
  });

  it("keeps the RDATA of an IN type opaque in another class", () => {
    const line = "a. 0 CH TYPE1 \\# 3 000102";
    expect(formatLine(parseLine(line))).toBe(line);
  });

  it("reads the records of an update, which may have no RDATA", () => {
    expect(parseLine("a. 0 ANY ANY")).toMatchObject({ class: 255, type: 255, rdataStart: 13, end: 13 });
    expect(formatLine(parseLine("a. 0 NONE A 192.0.2.1"))).toBe("a. 0 NONE A 192.0.2.1");
  });

  it("appends to what the writer holds, as that grows", () => {
    const wire = new ByteWriter(1);
    const text = new ByteWriter(1);
    for (const sample of SAMPLES) {
      readLine(`a.example. 300 IN ${sample}`, wire);
      writeLine(recordOf(sample), text);
    }
    expect(wire.view().equals(Buffer.concat(SAMPLES.map((sample) => recordOf(sample).wire)))).toBe(true);
    expect(text.view().toString()).toBe(SAMPLES.map((sample) => `${formatLine(recordOf(sample))}\n`).join(""));
  });

  it("names types by mnemonic, and private or unknown ones by number", () => {
    expect([1, 23, 251, 4711, 65281].map(typeName)).toEqual(["A", "NSAP-PTR", "IXFR", "TYPE4711", "TYPE65281"]);
  });
});

describe("wire to text to wire", () => {
  it("has a sample of every type", () => {
    const sampled = new Set(ORDINARY.map((text) => recordOf(text).type));
    expect(RECORD_TYPES.filter(({ code }) => !isMetaType(code) && !sampled.has(code))).toEqual([]);
  });

  it.each(SAMPLES.map((text) => [text.slice(0, 50), recordOf(text)] as const))("loses nothing near %s", (_, sample) => {
    expectRoundTrip(sample);
    if (sample.end > 2000) return;
    fc.assert(
      fc.property(damaged(sample), (record) => {
        if (fitsItsType(record)) expectRoundTrip(record);
        else expect(() => parseLine(formatLine(record))).toThrow(/does not fit/);
      }),
      { seed, numRuns: 60 },
    );
  });

  it("loses nothing of any owner, class, TTL and target", () => {
    const ttls = fc.integer({ min: 0, max: 2 ** 32 - 1 });
    fc.assert(
      fc.property(anyName, fc.nat(0xffff), ttls, anyName, (owner, recordClass, ttl, target) =>
        expectRoundTrip(WireRecord.of(owner, 5, recordClass, ttl, target)),
      ),
      { seed, numRuns: 500 },
    );
  });

  it("spells any IPv6 address as the URL standard does", () => {
    const groups = fc.array(fc.oneof(fc.constant(0), fc.nat(0xfffe)), { minLength: 8, maxLength: 8 });
    fc.assert(
      fc.property(groups, (values) => {
        const full = values.map((value) => value.toString(16)).join(":");
        const short = new URL(`http://[${full}]`).hostname.slice(1, -1);
        expect([stored(`AAAA ${full}`), stored(`AAAA ${short}`)]).toEqual([`AAAA ${short}`, `AAAA ${short}`]);
      }),
      { seed, numRuns: 500 },
    );
  });
});

describe("a bad line", () => {
  it.each<readonly [string, RegExp]>([
    ["A 192.0.2", /an IPv4 address/],
    ["A 192.0.2.256", /an IPv4 address/],
    ["A 192.0.2.1 more", /the end of the line, found "more"/],
    ["A 192.0.2.1\nb. 1 IN A 192.0.2.2", /one line/],
    ["A", /found the end of the line/],
    ...["1::2::3", "1:2", ":1::", "1::2:", "1:2:3:4::5:6:7:8", "12345::"].map(
      (bad) => [`AAAA ${bad}`, /IPv6/] as const,
    ),
    ["MX 65536 a.", /0 to 65535/],
    ['TXT "open', /quote is never closed/],
    ["TXT \\256", /escapes/],
    ["TXT \\25", /escapes/],
    ["TXT \u20ac", /text of bytes/],
    [`TXT ${"x".repeat(256)}`, /longer than 255/],
    [`TXT ${`${"x".repeat(255)} `.repeat(257)}`, /longer than 65535/],
    ["DS 1 1 1 abc", /hex/],
    ["DNSKEY 1 3 8 a*b=", /base64/],
    ["RRSIG A 1 1 1 20300230000000 0 1 . c0ff", /YYYYMMDD/],
    ["LOC 91 N 0 E 0", /90 degrees/],
    ["SVCB 1 . port=1 port=2", /twice/],
    ["SVCB 1 . alpn=h2,,h3", /empty item/],
    ["A \\# 3 010203", /does not fit the type A/],
    ["A \\# 4 0102", /length 2, not 4/],
    ["NS \\# 2 c00c", /does not fit the type NS/],
    ["TYPE4711 text", /only the generic form/],
    ["BOGUS 1", /a record type, found "BOGUS"/],
  ])("is refused with its cause: %#", (text, cause) => {
    expect(() => recordOf(text)).toThrow(cause);
  });

  it("gives a FormatError or a record that fits its type, whatever is cut or put in", () => {
    const junk = fc.string({ unit: fc.constantFrom(...' "\\()0;9.:-=,/x\n\u0100'), maxLength: 3 });
    fc.assert(
      fc.property(fc.constantFrom(...ORDINARY), fc.nat(), fc.nat(4), junk, (text, place, cut, insert) => {
        const at = place % text.length;
        let outcome: unknown;
        try {
          outcome = fitsItsType(recordOf(text.slice(0, at) + insert + text.slice(at + cut)));
        } catch (error) {
          outcome = error instanceof FormatError || error;
        }
        expect(outcome).toBe(true);
      }),
      { seed, numRuns: 10_000 },
    );
  });
});
