import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { ByteWriter } from "../../../src/dns/byte-writer.ts";
import { CLASS } from "../../../src/dns/codes.ts";
import { FormatError } from "../../../src/dns/errors.ts";
import { canonicalWire, identityOf } from "../../../src/dns/identity.ts";
import { formatLine, parseLine } from "../../../src/dns/line.ts";
import { ROOT } from "../../../src/dns/name.ts";
import { parseName } from "../../../src/dns/name-text.ts";
import { parseType } from "../../../src/dns/rdata/types.ts";
import { compressibleNames, expandRdata } from "../../../src/dns/rdata/wire.ts";
import { WireRecord } from "../../../src/dns/record.ts";
import { isServable } from "../../../src/dns/servable.ts";
import { damaged, fitsItsType, ODD, ORDINARY, recordOf, UNSERVABLE } from "./sample-records.ts";

/** Expands RDATA in a message that starts with the name `Example.`, so `c000` points to that. */
function expand(type: number, rdata: Buffer, recordClass: number = CLASS.IN): WireRecord {
  const before = parseName("Example.");
  const message = Buffer.concat([before, rdata, Buffer.alloc(4)]);
  const out = new ByteWriter(1);
  expandRdata(message, before.length, before.length + rdata.length, type, recordClass, out);
  return WireRecord.of(ROOT, type, recordClass, 0, out.view());
}

function expandHex(type: string, hex: string, recordClass?: number): string {
  return expand(parseType(type), Buffer.from(hex, "hex"), recordClass).rdata.toString("hex");
}

describe("RDATA from a message", () => {
  it.each([
    ["MX", "000a0161c000", "10 a.Example."],
    ["SOA", `c0000161c000${"00".repeat(20)}`, "Example. a.Example. 0 0 0 0 0"],
    ["MINFO", "c000c000", "Example. Example."],
    ["SRV", "000100020003c000", "1 2 3 Example."],
    ["NAPTR", "0001000202c0000000c000", '1 2 "\\192\\000" "" "" Example.'],
    ["SIG", `0001${"00".repeat(16)}c000c00000`, "A 0 0 0 0 0 0 Example. wAAA"],
    ["NXT", "c00040", "Example. A"],
    ["PX", "0001c000c000", "1 Example. Example."],
    ["DNAME", "c000", "Example."],
  ])("has the names of %s uncompressed", (type, hex, text) => {
    expect(expandHex(type, hex)).toBe(recordOf(`${type} ${text}`).rdata.toString("hex"));
  });

  it("comes through byte for byte, however odd", () => {
    for (const record of [...ORDINARY, ...ODD, ...UNSERVABLE].map((text) => recordOf(text))) {
      expect(expand(record.type, record.rdata).rdata.equals(record.rdata), formatLine(record)).toBe(true);
    }
  });

  it("is opaque for an unknown type, and for an IN type in another class", () => {
    expect(expandHex("TYPE4711", "c000")).toBe("c000");
    expect(expandHex("SRV", "c000", 3)).toBe("c000");
  });

  it("may be absent in an update, where class NONE has the layout of IN", () => {
    expect(expandHex("MX", "", CLASS.ANY)).toBe("");
    expect(expandHex("A", "", CLASS.NONE)).toBe("");
    expect(expandHex("KX", "0001c000", CLASS.NONE)).toBe(`0001${parseName("Example.").toString("hex")}`);
  });

  it.each([
    ["A", ""],
    ["A", "0102030405"],
    ["AAAA", "01020304"],
    ["MX", "000a"],
    ["MX", "000a0161"],
    ["CNAME", "0000"],
    ["TXT", "0561"],
    ["SOA", "0000"],
    ["NSEC", "000005"],
    ["SVCB", "0001000003"],
  ])("is refused where %s cannot be %j", (type, hex) => {
    expect(() => expandHex(type, hex)).toThrow(`does not fit the type ${type}`);
  });

  it("is refused with a pointer to itself", () => {
    expect(() => expandHex("NS", "c009")).toThrow(/compression loop/);
  });

  it("is refused when it grows beyond what a record can hold", () => {
    expect(() => expandHex("HIP", `00000000${"c000".repeat(8000)}`)).toThrow(/too long/);
  });

  it("either fits its type afterwards or gives a FormatError", () => {
    const records = fc.constantFrom(...ORDINARY).chain((text) => damaged(recordOf(text)));
    fc.assert(
      fc.property(records, (record) => {
        let outcome: unknown;
        try {
          outcome = fitsItsType(expand(record.type, record.rdata));
        } catch (error) {
          outcome = error instanceof FormatError && !fitsItsType(record);
        }
        expect(outcome).toBe(true);
      }),
      { seed: 3597, numRuns: 5000 },
    );
  });
});

describe("compression", () => {
  it("is offered for the names of RFC 1035 types only", () => {
    const offsets = (text: string): number[] => compressibleNames(recordOf(text, ".")).map((at) => at - 11);
    expect(["MX 1 a.", "SOA a. b. 1 2 3 4 5", "SRV 1 2 3 a.", "DNAME a."].map(offsets)).toEqual([[2], [0, 3], [], []]);
  });
});

describe("identity", () => {
  const same = (left: string, right: string): boolean => identityOf(parseLine(left)) === identityOf(parseLine(right));

  it("ignores the TTL and the case of names", () => {
    expect(same("A. 1 IN MX 1 B.", "a. 2 IN MX 1 b.")).toBe(true);
    expect(same("a. 1 IN NSEC B. A", "a. 1 IN NSEC b. A")).toBe(true);
    expect(same("a. 1 IN IPSECKEY 1 3 0 B.", "a. 1 IN IPSECKEY 1 3 0 b.")).toBe(true);
  });

  it("tells apart bytes that only look like letters, and classes and types", () => {
    expect(same("a. 1 IN TXT A", "a. 1 IN TXT a")).toBe(false);
    expect(same("a. 1 IN MX 65 b.", "a. 1 IN MX 97 b.")).toBe(false);
    expect(same("\\201. 1 IN TXT a", "\\233. 1 IN TXT a")).toBe(false);
    expect(same("a. 1 IN TXT a", "a. 1 CH TXT a")).toBe(false);
    expect(same("a. 1 IN TXT a", "a. 1 IN SPF a")).toBe(false);
  });

  it.each([
    ["MX 1 B.", "MX 1 b."],
    ["RRSIG A 1 1 1 1 1 1 B. QUFB", "RRSIG A 1 1 1 1 1 1 b. QUFB"],
    ["NSEC B. A", "NSEC B. A"],
    ["SVCB 1 B.", "SVCB 1 B."],
  ])("gives %s the canonical form %s", (text, canonical) => {
    const record = recordOf(text, "A.");
    expect(canonicalWire(record)).toEqual(recordOf(canonical, "a.").wire);
    expect(record.wire).toEqual(recordOf(text, "A.").wire);
  });
});

describe("what CoreDNS may see", () => {
  it("is every ordinary and odd record but the NSEC3 chain", () => {
    const hidden = [...ORDINARY, ...ODD].filter((text) => !isServable(recordOf(text)));
    expect(hidden.map((text) => text.split(" ")[0])).toEqual(["NSEC3", "NSEC3PARAM"]);
  });

  it("is nothing that it would refuse or change", () => {
    const others = ["RRSIG NSEC3 1 1 1 1 1 1 . QUFB", "RRSIG NSEC3PARAM 1 1 1 1 1 1 . QUFB", "OPT \\# 0", "ANY \\# 0"];
    expect([...UNSERVABLE, ...others].filter((text) => isServable(recordOf(text)))).toEqual([]);
    expect(isServable(WireRecord.of(ROOT, 1, CLASS.IN, 0, Buffer.alloc(3)))).toBe(false);
  });
});
