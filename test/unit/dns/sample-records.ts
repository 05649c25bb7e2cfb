import fc from "fast-check";
import { CLASS } from "../../../src/dns/codes.ts";
import { parseLine } from "../../../src/dns/line.ts";
import type { Name } from "../../../src/dns/name.ts";
import { fits } from "../../../src/dns/rdata/field.ts";
import { describeType } from "../../../src/dns/rdata/types.ts";
import { WireRecord } from "../../../src/dns/record.ts";

const DIGEST = "0123456789abcdef".repeat(4);
const KEY = "AwEAAc0ffeeBadCafe0123456789abcd";
const SIGNATURE = `13 2 300 20310101000000 20300101000000 4711 Example. ${KEY}`;

/** `TYPE rdata` for every type that a zone can hold. */
export const ORDINARY: readonly string[] = [
  ...["NS", "MD", "MF", "CNAME", "MB", "MG", "MR", "PTR", "NSAP-PTR", "DNAME"].map((type) => `${type} Host.example.`),
  ...["MX", "AFSDB", "RT", "KX", "LP"].map((type) => `${type} 10 Host.example.`),
  ...["MINFO", "RP", "TALINK"].map((type) => `${type} One.example. Two.example.`),
  ...["TXT", "SPF", "NINFO", "AVC", "RESINFO", "WALLET", "HINFO", "ISDN"].map((type) => `${type} "one two" "three"`),
  ...["DS", "CDS", "TA", "DLV"].map((type) => `${type} 4711 13 2 ${DIGEST}`),
  ...["KEY", "DNSKEY", "CDNSKEY", "RKEY"].map((type) => `${type} 0 3 13 ${KEY}`),
  ...["DHCID", "OPENPGPKEY", "HHIT", "BRID"].map((type) => `${type} ${KEY}`),
  ...["SIG", "RRSIG"].map((type) => `${type} MX ${SIGNATURE}`),
  ...["TLSA", "SMIMEA"].map((type) => `${type} 3 1 1 ${DIGEST}`),
  ...["EID", "NIMLOC"].map((type) => `${type} c0ffee`),
  ...["NID", "L64"].map((type) => `${type} 10 2001:db8:1:2`),
  ...["NULL", "UNSPEC", "TYPE4711", "TYPE65535"].map((type) => `${type} \\# 3 c00c00`),
  "A 192.0.2.1",
  "AAAA 2001:db8::1",
  "SOA Ns.example. Admin.example. 1 2 3 4 5",
  "WKS 192.0.2.1 6 22 25",
  'X25 "311061700956"',
  "NSAP 0x4700058000",
  "PX 10 One.example. Two.example.",
  'GPOS "4.9" "52.4" "2.0"',
  "LOC 52 22 12.345 N 4 53 0.000 W -2.50m 30m 200m 4m",
  "NXT Next.example.",
  "SRV 1 2 443 Host.example.",
  "ATMA +31201234567",
  'NAPTR 10 20 "u" "E2U+sip" "!^(.*)$!sip:\\\\1@example.!" Host.example.',
  `CERT PGP 1 RSASHA256 ${KEY}`,
  "A6 60 ::f:1:2:3:4 Prefix.example.",
  `SINK 1 2 3 ${KEY}`,
  "APL 1:192.0.2.0/24 !2:2001:db8::/32 1:0.0.0.0/0",
  `SSHFP 4 2 ${DIGEST}`,
  ...["0 2 .", "1 2 192.0.2.1", "2 2 2001:db8::1", "3 2 Host.example."].map((via) => `IPSECKEY 10 ${via} ${KEY}`),
  "NSEC Next.example. A MX RRSIG NSEC CAA TYPE4711",
  "NSEC3 1 0 5 c0ffee 0123456789abcdefghijklmnopqrstuv A RRSIG",
  "NSEC3PARAM 1 0 0 -",
  `HIP 2 20010db8 ${KEY} One.example. Two.example.`,
  "CSYNC 7 3 A NS AAAA",
  `ZONEMD 7 1 240 ${DIGEST}`,
  "SVCB 0 Host.example.",
  "SVCB 1 . mandatory=alpn,port alpn=h2 no-default-alpn port=53 ech=c0ffee00 key7=/q{?dns} key8 key4711=x",
  "HTTPS 1 Host.example. alpn=h2,h3 port=8443 ipv4hint=192.0.2.1,192.0.2.2 ipv6hint=2001:db8::1",
  "DSYNC CDS NOTIFY 5300 Host.example.",
  'UINFO "user"',
  "UID 1000",
  "GID 1000",
  "L32 10 192.0.2.1",
  "EUI48 00-00-5e-00-53-01",
  "EUI64 00-00-5e-ef-10-00-00-01",
  'URI 10 1 "https://example/"',
  'CAA 0 issue "ca.example; policy=ev"',
  `DOA 1 2 3 "text/plain" ${KEY}`,
  ...["1 0 .", "0 1 192.0.2.1", "0 2 2001:db8::1", "0 3 Host.example."].map((relay) => `AMTRELAY 10 ${relay}`),
  "WINS LOCAL L2 C900 192.0.2.1 192.0.2.2",
  "WINSR L2 C900 Corp.example.",
];

/** Unusual, but CoreDNS serves them. */
export const ODD: readonly string[] = [
  "AAAA ::ffff:192.0.2.1",
  "AAAA ::",
  "APL",
  "NULL \\# 0",
  "TXT \\# 0",
  'TXT "" "" "\\\\#"',
  'TXT "a\\"; (b) \\\\ \\010$INCLUDE x"',
  `TXT "${"x".repeat(255)}"`,
  `TXT "${"\\233".repeat(255)}"`,
  `TXT ${`"${"x".repeat(255)}" `.repeat(200)}`,
  'HINFO "" ""',
  'NAPTR 0 0 "" "" "" .',
  "SSHFP 1 9 abcd",
  "SSHFP 1 9",
  "DNSKEY 0 3 13",
  "CDS 0 0 0 00",
  "CSYNC 0 0",
  "NSEC . TYPE0 TYPE65535",
  "NSEC .",
  `RRSIG TYPE4711 13 255 4294967295 4294967295 0 0 . ${KEY}`,
  `OPENPGPKEY ${KEY.repeat(300)}`,
  `TYPE4711 \\# 9000 ${"ab".repeat(9000)}`,
  'CAA 0 issue ""',
  'CAA 0 issue "caf\\233 \\\\ \\""',
  'CAA 0 "no tag" "x"',
  `CAA 0 issue "${"x".repeat(1025)}"`,
  'URI 1 1 "a\\\\b"',
  'URI 1 1 ""',
  "IPSECKEY 10 2 0 ::ffff:192.0.2.1",
  "IPSECKEY \\# 5 0a0900abcd",
  "AMTRELAY \\# 2 0009",
  "CNAME $a\\.b\\032c\\233\\@.example.",
  `PTR ${`${"\\000".repeat(63)}.`.repeat(3)}${"\\000".repeat(61)}.`,
  "DNAME .",
];

/** Each fails its zone in CoreDNS or is answered with other bytes. */
export const UNSERVABLE: readonly string[] = [
  "NSEC3 1 0 5 - 0123456789abcdefghijklmnopqrstuv A",
  "NSEC3PARAM 1 0 0 -",
  'ISDN "3120123"',
  "LOC \\# 3 010203",
  "NXT Next.example. A MX",
  "APL 1:192.0.2.1/24",
  "APL \\# 5 0003080101",
  "APL \\# 6 000110020a00",
  "NSEC \\# 5 0000024000",
  "CSYNC \\# 12 000000000000010140000140",
  "SVCB 1 . ipv6hint=::ffff:192.0.2.1",
  "SVCB 1 . key65535",
  "SVCB 1 . key1=\\000",
  "SVCB 1 . key3=x",
  "SVCB 1 . key8=x",
  "SVCB 1 . key0=\\000\\003\\000\\001",
  "HTTPS \\# 11 0001000010000000090000",
  "UINFO \\# 1 01",
  "UID \\# 1 02",
  "GID \\# 5 0102030405",
  `CAA 0 issue "\\\\${"x".repeat(300)}"`,
  `CAA 0 issue "${"x".repeat(1026)}"`,
  `URI 1 1 "\\\\${"x".repeat(300)}"`,
  "AMTRELAY 10 1 1 192.0.2.1",
  "AMTRELAY \\# 4 0009abcd",
];

export function recordOf(typeAndRdata: string, owner = "a.example."): WireRecord {
  return parseLine(`${owner} 300 IN ${typeAndRdata}`);
}

const awkwardByte = fc.oneof(fc.nat(255), fc.constantFrom(...Buffer.from('\0\x01\x02\n "$().;@\\\xc0\xff', "latin1")));

export const anyName: fc.Arbitrary<Name> = fc
  .array(fc.array(awkwardByte, { minLength: 1, maxLength: 63 }), { maxLength: 3 })
  .map((labels) => Buffer.from([...labels.flatMap((label) => [label.length, ...label]), 0]));

const edit = fc.record({ at: fc.nat(), remove: fc.constantFrom(0, 1, 1, 1, 2, 999), insert: fc.array(awkwardByte) });

/** The RDATA of a record after a few changes, which need not fit the type any more. */
export function damaged(record: WireRecord): fc.Arbitrary<WireRecord> {
  return fc.array(fc.tuple(edit, fc.boolean()), { minLength: 1, maxLength: 3 }).map((edits) => {
    const rdata = [...record.rdata];
    for (const [{ at, remove, insert }, inPlace] of edits) {
      if (inPlace) rdata.splice(at % (rdata.length || 1), 1, insert[0] ?? 0);
      else rdata.splice(at % (rdata.length + 1), remove, ...insert);
    }
    return WireRecord.of(record.owner, record.type, CLASS.IN, record.ttl, Buffer.from(rdata));
  });
}

export function fitsItsType(record: WireRecord): boolean {
  const known = describeType(record.type, record.class);
  return !known || fits(known.fields, record.bytes, record.rdataStart, record.end);
}
