// biome-ignore-all lint/suspicious/noTemplateCurlyInString: $GENERATE has the same syntax
import { describe, expect, it } from "vitest";
import { formatLine, HIDDEN_MARK } from "../../../src/dns/line.ts";
import { readMasterFile } from "../../../src/dns/master-file/read.ts";
import { parseName } from "../../../src/dns/name-text.ts";

function read(text: string, files?: Record<string, string>): string[] {
  const lines: string[] = [];
  const include = (path: string): string => {
    if (files?.[path] === undefined) throw new Error("no such file");
    return files[path];
  };
  const options = { origin: parseName("x."), fileName: "db", include: files && include };
  readMasterFile(text, options, (record) => lines.push(formatLine(record)));
  return lines;
}

describe("a master file", () => {
  it("may leave out owners, TTLs and classes, and use any case, units, comments and CRLF", () => {
    const text = [
      "$ttl 1h30m ; (",
      "@ in soa ns admin ( 7 ; serial",
      "  1H 2m",
      "1w 1D )",
      "",
      "\tns ns",
      '$ORIGIN sub\r\nwww IN 60 txt "a;(" b',
      "  ; nothing",
      " MX 1 @",
    ].join("\r\n");
    expect(read(text)).toEqual([
      "x. 5400 IN SOA ns.x. admin.x. 7 3600 120 604800 86400",
      "x. 5400 IN NS ns.x.",
      'www.sub.x. 60 IN TXT "a;(" "b"',
      "www.sub.x. 5400 IN MX 1 sub.x.",
    ]);
  });

  it("repeats the last TTL where there is no $TTL", () => {
    expect(read("a 5 NS a\nb NS a")).toEqual(["a.x. 5 IN NS a.x.", "b.x. 5 IN NS a.x."]);
  });

  it("may come from Windows DNS, with ages, WINS and the SOA's minimum as the default TTL", () => {
    const text =
      "@ IN SOA a b 1 2 3 4 3600\n@ 0 WINSR L2 C900 ( x. )\npc [AGE:3636304] 1200 A 192.0.2.1\nb A 192.0.2.2";
    expect(read(text)).toEqual([
      "x. 3600 IN SOA a.x. b.x. 1 2 3 4 3600",
      "x. 0 IN TYPE65282 \\# 15 000000000000000200000384017800",
      "pc.x. 1200 IN A 192.0.2.1",
      "b.x. 3600 IN A 192.0.2.2",
    ]);
  });

  it("may be a saved dig AXFR, whose closing SOA and TSIG are no part of the zone", () => {
    const soa = "x. 1 IN SOA a. b. 1 2 3 4 5";
    const tsig = "key.\t0\tANY\tTSIG\thmac-sha256. 1700000000 300 4 c0ffeQ== 1 NOERROR 0 ";
    expect(read(`\n; <<>> DiG\n${soa}\nx. 1 IN NS a.\n${soa}\n${tsig}\n;; XFR size`)).toEqual([soa, "x. 1 IN NS a."]);
  });

  it("holds hidden records, which lend nothing to later lines, among comments that look alike", () => {
    const hidden = "h\\ 1. 9 CH NSEC3PARAM 1 0 0 -";
    const text = `a 1 NS a\n${HIDDEN_MARK}${hidden}\r\n${HIDDEN_MARK}do not edit\n NS b`;
    expect(read(text)).toEqual(["a.x. 1 IN NS a.x.", hidden, "a.x. 1 IN NS b.x."]);
  });

  it("gets its origin and owner back after an $INCLUDE", () => {
    const lines = read('a 1 NS a\n$INCLUDE "in c" sub\n NS b', { "in c": "i NS @\n$ORIGIN other." });
    expect(lines).toEqual(["a.x. 1 IN NS a.x.", "i.sub.x. 1 IN NS sub.x.", "a.x. 1 IN NS b.x."]);
  });

  it.each([
    ["1-2 h$ A 192.0.2.$", ["h1.x. 1 IN A 192.0.2.1", "h2.x. 1 IN A 192.0.2.2"]],
    ["10-21/11 ${-1,3} 5 IN NS ${0,2,X}", ["009.x. 5 IN NS 0A.x.", "020.x. 5 IN NS 15.x."]],
    ["26-26 ${0,7,n} NS a$$\\$", ["a.1.0.0.x. 1 IN NS a$$.x."]],
    ['1-1 @ MX "$ m$"', ["x. 1 IN MX 1 m1.x."]],
    ["1-1 @ MX $ m$ ; comment", ["x. 1 IN MX 1 m1.x."]],
  ])("expands $GENERATE %s", (rest, lines) => {
    expect(read(`$TTL 1\n$GENERATE ${rest}\n`)).toEqual(lines);
  });
});

describe("a bad master file", () => {
  it.each([
    ["a 1 NS (\na )\n\nb A 1.2.3", 'db:4: expected an IPv4 address, found "1.2.3"'],
    ["\na 1 NS ( a\nb NS b\n", "db:2: expected the end of the line"],
    ["a 1 TXT ( a\n", "db:1: a parenthesis is never closed"],
    ["a 1 NS a )", "db:1: a parenthesis closes"],
    ["a NS a", "db:1: the record has no TTL"],
    [" 1 NS a", "db:1: the line starts with a blank"],
    ["$TTL 1y", "db:1: expected a time"],
    ["$BOGUS", "db:1: expected $ORIGIN"],
    [`${HIDDEN_MARK}a. 1 IN A 1`, "db:1: expected an IPv4 address"],
    ["$GENERATE 2-1 a 1 NS a", "db:1: expected a range"],
    ["$GENERATE 0-4294967295 a 1 NS a", "db:1: $GENERATE makes over 1048576 records"],
    ["$GENERATE 1-1 ${0,999999999} 1 NS a", "db:1: expected {offset,width,base}"],
    ["$INCLUDE a", "db:1: $INCLUDE is not allowed"],
  ])("is refused with file, line and cause: %j", (text, message) => {
    expect(() => read(text)).toThrow(message);
  });

  it("names the included file that is at fault, missing or endless", () => {
    expect(() => read("$INCLUDE a", { a: "\nb 1 A" })).toThrow(/^a:2: expected an IPv4/);
    expect(() => read("\n$INCLUDE a", {})).toThrow("db:2: cannot include a: no such file");
    expect(() => read("$INCLUDE a", { a: "$INCLUDE a" })).toThrow("a:1: $INCLUDE is nested over 16 deep");
  });

  it("cannot multiply itself through includes", () => {
    const files = { a: "$INCLUDE b\n".repeat(200), b: "$INCLUDE c\n".repeat(200), c: "" };
    expect(() => read("$INCLUDE a", files)).toThrow(/over 10000 \$INCLUDE/);
  });
});
