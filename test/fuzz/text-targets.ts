import { strict as assert } from "node:assert";
import { CatalogReader } from "../../src/dns/catalog.ts";
import { decodeText } from "../../src/dns/decode-text.ts";
import { FormatError } from "../../src/dns/errors.ts";
import { parseKeyFile } from "../../src/dns/key.ts";
import { parseLine } from "../../src/dns/line.ts";
import { readMasterFile } from "../../src/dns/master-file/read.ts";
import { formatName, parseName, parseTypedName } from "../../src/dns/name-text.ts";
import type { RecordVisitor } from "../../src/dns/record.ts";
import type { Random } from "./random.ts";
import { checkStorable, latin1, ORIGIN, OWNERS, SAMPLES, type Target } from "./target.ts";

const ENTRIES = [
  "$ORIGIN sub",
  "$TTL 1h30m",
  "$INCLUDE other sub.example.",
  '$INCLUDE "self"',
  // biome-ignore lint/suspicious/noTemplateCurlyInString: it is the syntax of $GENERATE
  "$GENERATE 1-8/2 host-${10,3,x}.${0,5,n} 60 IN A 192.0.2.$",
  '$GENERATE 0-3 $ MX "10 mail$$.$"',
  '\tIN 60 TXT ( "one" ; a comment\n two )',
  "w [AGE:3600] 60 A 192.0.2.1\r",
  ";! h.example. 60 CH TYPE1 \\# 1 00",
];
const CATALOG = [
  "one.zones PTR a.test.",
  "two.zones PTR B.test.",
  'group.one.zones TXT "blue" "green"',
  "coo.two.zones PTR other.test.",
  "x.ext.one.zones TXT private",
];

/** `$GENERATE` may rightly make a million records, which would look like a hang. */
const MAX_RECORDS = 200;

function read(text: string, visit: RecordVisitor): void {
  let records = 0;
  const include = (path: string) => (path === "self" ? text : " 60 A 192.0.2.9\n@ 60 NS ns\n");
  readMasterFile(text, { origin: ORIGIN, fileName: "fuzz", include }, (record) => {
    if (++records > MAX_RECORDS) throw new FormatError("that is enough");
    visit(record);
  });
}

function sampleLine(random: Random): string {
  return `${random.pick(OWNERS)} 300 IN ${random.pick(SAMPLES)}`;
}

/** In one of the encodings that editors save in. */
function saved(text: string, random: Random): Buffer {
  if (!random.oneIn(6)) return latin1(text);
  const utf16 = Buffer.from(`\ufeff${text}`, "utf16le");
  return random.pick([Buffer.from(`\ufeff${text}`), utf16, Buffer.from(utf16).swap16()]);
}

export const TEXT_TARGETS: Record<string, Target> = {
  name: {
    declared: [FormatError],
    seed: (random) =>
      latin1(random.pick([...OWNERS, "@", ".", "0/25.2.0.192.in-addr.arpa", `${"a".repeat(62)}.`.repeat(4)])),
    run(input) {
      const name = parseName(input.toString("latin1"), ORIGIN);
      assert.deepEqual(parseName(formatName(name)), name);
      parseTypedName(input.toString("utf8"));
    },
  },
  line: {
    declared: [FormatError],
    seed: (random) => latin1(sampleLine(random)),
    run: (input) => checkStorable(parseLine(input.toString("latin1"))),
  },
  "master file": {
    declared: [FormatError],
    seed(random) {
      const entries = Array.from({ length: 4 }, () => (random.oneIn(2) ? random.pick(ENTRIES) : sampleLine(random)));
      return saved(`@ IN SOA ns admin ( 1 2h 3m\n 4w 5 )\n${entries.join("\n")}\n`, random);
    },
    run: (input) => read(decodeText(input), checkStorable),
  },
  "key file": {
    declared: [FormatError],
    seed(random) {
      const comment = random.pick(["", "# one\n", "// two\n", "/* three */", "options { x; };"]);
      const algorithm = random.pick(["hmac-sha256", '"HMAC-MD5.SIG-ALG.REG.INT."', "hmac-sha512"]);
      const secret = random.bytes(random.between(1, 40)).toString("base64");
      return saved(
        `${comment}key "k.example" {\n\talgorithm ${algorithm};${comment}\n\tsecret "${secret}";\n};\n`,
        random,
      );
    },
    run: (input) => assert.ok(parseKeyFile(decodeText(input)).secret.length > 0),
  },
  catalog: {
    declared: [FormatError],
    seed: (random) => latin1(`$TTL 0\nversion TXT "2"\n${CATALOG.filter(() => !random.oneIn(4)).join("\n")}\n`),
    run(input) {
      const reader = new CatalogReader(ORIGIN);
      read(input.toString("latin1"), (record) => reader.take(record));
      for (const { origin } of reader.finish().members ?? []) assert.deepEqual(parseName(formatName(origin)), origin);
    },
  },
};
