import { strict as assert } from "node:assert";
import { createHash } from "node:crypto";
import { gzipSync } from "node:zlib";
import { FormatError } from "../../src/dns/errors.ts";
import { formatLine, parseLine } from "../../src/dns/line.ts";
import { EDIT, Rejection } from "../../src/dns/sink.ts";
import { serialOf } from "../../src/dns/soa.ts";
import { formatChanges, parseChanges } from "../../src/loader/zones/changes-file.ts";
import { BLOB_KEY, referencesOf } from "../../src/store/backend.ts";
import { summarize } from "../../src/store/diff.ts";
import { fold } from "../../src/store/fold.ts";
import { ANNOTATION, decodeHead, encodeHead, FORMAT, headName, NewerFormatError } from "../../src/store/head.ts";
import { entriesFrom, MAX_JOURNAL_BYTES, readJournal } from "../../src/store/journal.ts";
import { DEFAULT_ZONE_LIMITS, StagingPool } from "../../src/store/limits.ts";
import { recordsOfText } from "../../src/store/line-reader.ts";
import { countLines, joinLines, totalCounts } from "../../src/store/lines.ts";
import { headAfter } from "../../src/store/log/current.ts";
import { formatChain } from "../../src/store/log/entry.ts";
import { decodeTail } from "../../src/store/log/tail.ts";
import { contentId, partName, unpack } from "../../src/store/part.ts";
import { rangesOf } from "../../src/store/ranges.ts";
import { draftReceiver } from "../../src/store/receiver.ts";
import { DamageError, type Snapshot } from "../../src/store/version.ts";
import { checkZonemd } from "../../src/store/zonemd.ts";
import { recordOf } from "../unit/dns/sample-records.ts";
import type { Random } from "./random.ts";
import { checkStorable, latin1, ORIGIN, soaOf, someRecords, type Target } from "./target.ts";

const KNOWN_TEXT = latin1("a.example. 300 IN A 192.0.2.1\n".repeat(40));
const KNOWN_PART = partName(contentId(KNOWN_TEXT), "00000000");
const BOMB = Buffer.concat(Array(64).fill(gzipSync(Buffer.alloc(1 << 20))));

function someLines(random: Random): string[] {
  return someRecords(random).map((record) => `${random.oneIn(5) ? ";! " : ""}${formatLine(record)}`);
}

/** Changes to the bytes of JSON seldom leave it JSON, so its values are replaced before it is written. */
function oddJson(value: object, random: Random): string {
  const odd = () => random.pick([undefined, null, true, -1, 0.5, 1e300, "", "../x", [], [null], {}]);
  return JSON.stringify(value, (key, own) => (key !== "" && random.oneIn(20) ? odd() : own));
}

/** The format, the state and the master file, each from the start of a line. */
function headSeed(random: Random): Buffer {
  const journal = [{ name: KNOWN_PART.replace("part", "journal"), from: 1, to: 2, bytes: 80 }];
  const state = { owner: { name: "example", uid: "1" }, storedAt: 1, withdrawn: "expired", fallthrough: true, journal };
  const includes = ["0", "80000000"].map((from) => `$INCLUDE ${KNOWN_PART} ; ${from} 40 1200 0 0`);
  const body = random.oneIn(2) ? includes : someLines(random);
  const soa = random.oneIn(20) ? "example. 0 ANY SOA" : formatLine(soaOf(2));
  return latin1(joinLines([FORMAT, oddJson(state, random), soa, ...body]));
}

/** With the right checksum, so that the parser behind it is reached. */
function signedHead(input: Buffer) {
  const [format, state = "", ...lines] = input.toString("latin1").split("\n");
  const zone = lines.join("\n");
  const checksum = createHash("sha256").update(`${format}\n${state}\n${zone}`).digest("hex");
  const annotations = { [ANNOTATION.format]: format, [ANNOTATION.state]: state, [ANNOTATION.checksum]: checksum };
  return { metadata: { name: headName(ORIGIN), annotations }, data: { zone } };
}

/** A version whose one part holds this text, under the name that the text hashes to. */
function versionWithPart(text: Buffer): Snapshot {
  const counts = countLines(text.toString("latin1"), ORIGIN);
  const parts = [{ ...counts, name: partName(contentId(text), "00000000"), from: 0 }];
  const gzipped = gzipSync(text, { level: 1 });
  return { origin: ORIGIN, soa: soaOf(1), inline: "", parts, counts: totalCounts(parts), fetch: async () => gzipped };
}

function tailSeed(random: Random): Buffer {
  const heading = { provenance: { primary: "a", sources: [] }, reused: { upTo: 1, until: 9 }, segments: "", closes: 3 };
  const chain = [1, 2, 3].map((serial) => ({
    ...{ storedAt: serial, appliesTo: serial - 1, serial, soa: formatLine(soaOf(serial)), records: 41, kind: "IXFR" },
    difference: { removed: random.oneIn(4) ? someLines(random) : [], added: someLines(random) },
  }));
  return latin1(`${oddJson(heading, random)}\n${formatChain(chain)}`);
}

export const STORE_TARGETS: Record<string, Target> = {
  head: {
    declared: [DamageError, NewerFormatError],
    seed: headSeed,
    run(input) {
      const head = decodeHead(signedHead(input));
      serialOf(head.version.soa);
      rangesOf(head.version);
      referencesOf(head);
      for (const { name, bytes } of entriesFrom(head.state.journal ?? [], 1) ?? []) {
        assert.ok(/^[-a-z0-9]+$/.test(name) && bytes <= MAX_JOURNAL_BYTES, "a journal entry is out of bounds");
      }
      decodeHead(encodeHead(head));
    },
  },
  "gzipped part": {
    declared: [DamageError],
    seed: (random) => (random.oneIn(8) ? BOMB : gzipSync(KNOWN_TEXT, { level: random.between(0, 9) })),
    run: (input) => unpack(KNOWN_PART, input, KNOWN_TEXT.length),
  },
  "part's text": {
    declared: [DamageError, FormatError, Rejection],
    seed: (random) => latin1(joinLines(someLines(random))),
    async run(input) {
      const base = versionWithPart(input);
      const sink = draftReceiver(ORIGIN, base, new StagingPool(DEFAULT_ZONE_LIMITS)).change();
      sink.take(EDIT.add, recordOf("A 192.0.2.7"));
      await summarize(base, await fold(await sink.finish(soaOf(2))));
      await checkZonemd(base, "verify");
      for (const record of recordsOfText(input.toString("latin1"))) checkStorable(record);
    },
  },
  tail: {
    declared: [DamageError, FormatError, Rejection],
    seed: tailSeed,
    async run(input) {
      const binaryData = { [BLOB_KEY]: gzipSync(input, { level: 1 }).toString("base64") };
      const { chain, state } = decodeTail({ metadata: { name: "tail-example" }, binaryData });
      if (!chain) return;
      assert.deepEqual(parseChanges(formatChanges(chain), chain[0].storedAt)?.slice(1) ?? [], chain.slice(1));
      const base = versionWithPart(KNOWN_TEXT);
      const owner = { name: "example", uid: "1" };
      const after = headAfter({ version: base, state: { owner, storedAt: chain[0].storedAt } }, chain, state);
      decodeHead(encodeHead({ ...after, version: await fold({ ...after.version, fetch: base.fetch }) }));
    },
  },
  journal: {
    declared: [DamageError, FormatError],
    seed: (random) =>
      latin1(joinLines([formatLine(soaOf(1)), ...someLines(random).map((line) => random.pick(["+", "-"]) + line)])),
    async run(input) {
      const entry = { name: `journal-${contentId(input)}-00000000`, from: 1, to: 2, bytes: input.length };
      const [{ soaLine, removed, added }] = await readJournal([entry], async () => gzipSync(input, { level: 1 }));
      checkStorable(parseLine(soaLine));
      for (const record of recordsOfText(joinLines([...removed, ...added]))) checkStorable(record);
    },
  },
};
