import { createHash } from "node:crypto";
import fc from "fast-check";
import { expect, it } from "vitest";
import { ByteWriter } from "../../../src/dns/byte-writer.ts";
import { parseName } from "../../../src/dns/name-text.ts";
import { checked } from "../../../src/store/checks.ts";
import { draftReceiver } from "../../../src/store/receiver.ts";
import { SortedEntries } from "../../../src/store/sorted-entries.ts";
import { checkZonemd } from "../../../src/store/zonemd.ts";
import { encodeRecords } from "../../support/scripted/records.ts";
import { asked, holding, ORIGIN, scripted, verdict } from "../../support/secondary.ts";

/** The ZONEMD of serial 2, for records that are given in canonical order. */
function digestOf(records: string): string {
  const hash = createHash("sha384").update(Buffer.concat(encodeRecords(records, ORIGIN)));
  return `@ ZONEMD \\# 000000020101${hash.digest("hex")}`;
}

const DIGEST = digestOf("@ NS ns, S2, a TXT 2");
const [GOOD, BAD] = [`S2, @ NS ns, a TXT 2, ${DIGEST}, S2`, `S2, @ NS ns, a TXT 666, ${DIGEST}, S2`];
const change = (added: string) => `S2, S1, S2, ${added}, ${DIGEST}, S2`;

it.each([
  ["passes after a right IXFR", change("a TXT 2"), GOOD, ["IXFR"], /^ixfr$/],
  ["that fails after IXFR gets one AXFR", change("a TXT 666"), GOOD, ["IXFR", "AXFR"], /^axfr$/],
  ["that fails after that too ends the check", change("a TXT 666"), BAD, ["IXFR", "AXFR"], /^DigestFailed/],
  ["that fails on a full zone gets no second one", BAD, GOOD, ["IXFR"], /^DigestFailed: .*does not match/],
])("a digest %s", async (_name, toIxfr, toAxfr, requests, expected) => {
  const primary = await scripted((r) => r.send(r.kind === "IXFR" ? toIxfr : toAxfr));
  const zone = await holding("S1, @ NS ns");
  const receiver = checked(draftReceiver(parseName(ORIGIN), zone.version, zone.secondary.pool), async (draft) => {
    await checkZonemd(draft, "verify");
    return draft;
  });
  expect(verdict(await zone.check(primary, { receiver }))).toMatch(expected);
  expect(asked(primary)).toEqual(requests);
});

it("the sort behind a digest orders byte strings across many runs", () => {
  const keys = fc
    .sample(fc.uint8Array({ maxLength: 4, max: 9 }), { numRuns: 30_000, seed: 8976 })
    .map((key) => Buffer.from(key));
  const entries = new SortedEntries();
  const framed = (key: Buffer) => Buffer.concat([key, Buffer.alloc(12, 255)]);
  for (const key of keys) entries.add(new ByteWriter().append(key), framed(key));
  const sorted = Buffer.concat(Array.from(entries.values(), (batch) => Buffer.from(batch)));
  expect(sorted.equals(Buffer.concat(keys.sort(Buffer.compare).map(framed)))).toBe(true);
});
