import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { parseLine } from "../../../src/dns/line.ts";
import { parseName } from "../../../src/dns/name-text.ts";
import { EDIT } from "../../../src/dns/sink.ts";
import { serialOf } from "../../../src/dns/soa.ts";
import { swap } from "../../../src/store/backend.ts";
import { checkShrinking } from "../../../src/store/checks.ts";
import { smallDifference, summarize } from "../../../src/store/diff.ts";
import { encodeHead, headText } from "../../../src/store/head.ts";
import { StagingPool } from "../../../src/store/limits.ts";
import { partSizes } from "../../../src/store/part.ts";
import { draftReceiver } from "../../../src/store/receiver.ts";
import type { Snapshot } from "../../../src/store/version.ts";
import { changed, draftOf, linesOf, MemoryBackend, masterFileOf, readStored, store } from "../../support/drafts.ts";
import { generateZone, smallZone } from "../../support/zones.ts";

const ORIGIN = "z.test.";
const small = (...lines: string[]) => draftOf(ORIGIN, smallZone(ORIGIN, lines));
const large = (records = 20_000) => draftOf(ORIGIN, generateZone(ORIGIN, records));
/** Long records, so that a few hundred of them cross the sizes at which the layout changes. */
const bulky = (index: number) => `n${index % 700}.z.test. 60 IN TXT "${index}"${` "${"x".repeat(250)}"`.repeat(3)}`;
const range = (from: number, to: number) => Array.from({ length: to - from }, (_, index) => from + index);

describe("a small zone", () => {
  test("is a plain master file in reading order, SOA first", async () => {
    expect(headText(await small("b.a A 192.0.2.2", "a A 192.0.2.1"))).toBe(
      [
        "z.test. 300 IN SOA ns.z.test. hostmaster.z.test. 1 3600 600 1209600 300",
        "z.test. 300 IN NS ns.z.test.",
        "a.z.test. 300 IN A 192.0.2.1",
        "b.a.z.test. 300 IN A 192.0.2.2",
        "ns.z.test. 300 IN A 127.0.0.1\n",
      ].join("\n"),
    );
  });

  test("keeps what CoreDNS must not see on marked comments, and counts it", async () => {
    const zone = await small("@ NSEC3PARAM 1 0 0 -", "glue.other.test. A 192.0.2.1", 'v CH TXT "x"');
    expect(zone.counts).toMatchObject({ records: 6, foreign: 2, withheld: 1 });
    expect(zone.inline.match(/^;! \S+/gm)?.sort()).toEqual([";! glue.other.test.", ";! v.z.test.", ";! z.test."]);
    const rest = await changed(zone, { remove: ["glue.other.test. 1 IN A 192.0.2.1"] });
    expect(rest.counts).toMatchObject({ records: 5, foreign: 1, withheld: 1 });
  });

  test("lets no name or data start a line", async () => {
    const zone = await small("\\$INCLUDE\\ x\\010\\$TTL A 192.0.2.1", 't TXT "\\010$INCLUDE /etc/passwd\\013"');
    expect(zone.inline).toMatch(/^([ -~]+\n){4}$/);
    expect(zone.inline).not.toMatch(/^\$/m);
  });
});

describe("record identity", () => {
  test("duplicates in a full transfer are dropped, whatever their case or TTL", async () => {
    const zone = await small("m 60 MX 1 Mail", "M 90 MX 1 MAIL", 't TXT "a"', 't TXT "A"');
    expect((await linesOf(zone)).filter((line) => /MX|TXT/.test(line))).toEqual([
      "m.z.test. 60 IN MX 1 Mail.z.test.",
      't.z.test. 300 IN TXT "A"',
      't.z.test. 300 IN TXT "a"',
    ]);
  });

  test("a deletion matches without case or TTL, and a record that comes back brings its TTL", async () => {
    const base = await small("Www CNAME Web", "a A 192.0.2.1");
    const next = await changed(base, {
      remove: ["wWW.z.test. 1 IN CNAME wEB.z.test.", "a.z.test. 300 IN A 192.0.2.1"],
      add: ["a.z.test. 7 IN A 192.0.2.1"],
    });
    expect(await linesOf(next)).toEqual([
      "a.z.test. 7 IN A 192.0.2.1",
      "ns.z.test. 300 IN A 127.0.0.1",
      "z.test. 300 IN NS ns.z.test.",
    ]);
  });

  test("deleting an absent record refuses the whole change", async () => {
    await expect(changed(await small(), { remove: ["a.z.test. 1 IN A 192.0.2.1"] })).rejects.toMatchObject({
      reason: "ChangeMismatch",
      message: "it deletes an absent A record of a.z.test.",
    });
  });
});

describe("a large zone", () => {
  test("one changed record reads one part, and its fold writes one part and the head", async () => {
    const backend = new MemoryBackend();
    await store(backend, await large());
    const base = await readStored(backend, ORIGIN);
    const read: string[] = [];
    const spying: Snapshot = { ...base, fetch: (part) => base.fetch(part).finally(() => read.push(part.name)) };
    backend.writes.length = 0;
    await store(backend, await changed(spying, { add: ["new.z.test. 60 IN A 192.0.2.1"] }));
    expect(base.parts.length).toBeGreaterThan(5);
    expect(new Set(read).size).toBe(1);
    expect(backend.writes).toEqual([expect.stringMatching(/^part-/), "zone-z.test"]);
  });

  test("a full transfer keeps the parts that are still right, in whatever order it comes", async () => {
    const base = await changed(await large(), { add: ["new.z.test. 60 IN A 192.0.2.1"] });
    const [soa, ...lines] = (await masterFileOf(base)).trim().split("\n");
    const again = await draftOf(ORIGIN, [soa, ...lines.reverse(), "more.z.test. 1 IN A 192.0.2.2"].join("\n"), base);
    expect(again.fresh.size).toBe(1);
    expect(await smallDifference(base, again, 100)).toEqual({ added: ["more.z.test. 1 IN A 192.0.2.2"], removed: [] });
    expect(await smallDifference(base, again, 10)).toBeUndefined();
  });

  test("one name with more than a ConfigMap of records is split, and can still change", async () => {
    const lines = range(0, 2000).map((index) => bulky(index * 700));
    const base = await small(...lines);
    const next = await changed(base, { remove: [lines[1999]], add: [bulky(2000 * 700)] });
    expect(Math.max(...next.parts.map(({ bytes }) => bytes))).toBeLessThan(700_000);
    expect(await summarize(base, next)).toMatchObject({ added: 1, removed: 1 });
    expect(next.counts.records).toBe(2003);
  });

  test("a write that is cut at any point leaves the old version whole", async () => {
    const [first, added] = [await large(), range(0, 40).map(bulky)];
    const next = await changed(first, { add: added });
    for (let allowed = 0; allowed <= next.fresh.size + 1; allowed++) {
      const backend = new MemoryBackend();
      await store(backend, first);
      backend.failAfter = backend.writes.length + allowed;
      const landed = await store(backend, next).then(
        () => true,
        () => false,
      );
      expect(landed).toBe(allowed > next.fresh.size);
      const stored = await readStored(backend, ORIGIN);
      expect([serialOf(stored.soa), (await linesOf(stored)).length]).toEqual(landed ? [2, 20_039] : [1, 19_999]);
    }
  });

  test("a writer that has not seen the newest head cannot replace it", async () => {
    const backend = new MemoryBackend();
    const first = await small();
    await store(backend, first);
    await store(backend, await changed(first, {}));
    const state = { owner: { name: "z", uid: "0" }, storedAt: 1 };
    await expect(swap(backend, encodeHead({ version: first, state }), "1")).rejects.toThrow("conflict");
  });

  test("after a damaged part, the full transfer that follows trusts no old part", async () => {
    const backend = new MemoryBackend();
    await store(backend, await large());
    const base = await readStored(backend, ORIGIN);
    const lines = await linesOf(base);
    for (const { name } of base.parts) backend.objects.delete(name);
    const receiver = draftReceiver(base.origin, base, new StagingPool({ maxRecords: 1e6, maxBytes: 1e9 }));
    const change = receiver.change();
    change.take(EDIT.remove, parseLine(lines[0]));
    await expect(change.finish(base.soa)).rejects.toThrow(/damaged: ConfigMap part-\S+ is missing/);
    const full = receiver.full();
    for (const line of lines) full.take(EDIT.add, parseLine(line));
    expect(await linesOf(await full.finish(base.soa))).toEqual(lines);
  });
});

test("any series of changes, growing and shrinking between head and parts, is stored and read back whole", async () => {
  const layouts = new Set<number>();
  const window = fc
    .tuple(fc.nat(400), fc.oneof(fc.nat(100), fc.nat(1500)))
    .map(([from, size]) => range(from, from + size));
  const property = fc.asyncProperty(
    fc.array(fc.tuple(window, fc.boolean()), { minLength: 2, maxLength: 5 }),
    async (steps) => {
      const backend = new MemoryBackend();
      await store(backend, await small());
      const fixed = await linesOf(await small());
      let held = new Set<string>();
      for (const [indexes, inFull] of steps) {
        const base = await readStored(backend, ORIGIN);
        const wanted = new Set(indexes.map(bulky));
        const [remove, add] = [
          [...held].filter((line) => !wanted.has(line)),
          [...wanted].filter((line) => !held.has(line)),
        ];
        await store(
          backend,
          inFull ? await draftOf(ORIGIN, smallZone(ORIGIN, [...wanted]), base) : await changed(base, { remove, add }),
        );
        const next = await readStored(backend, ORIGIN);
        expect(await linesOf(next)).toEqual([...fixed, ...wanted].sort());
        expect(next.counts.records).toBe(wanted.size + 3);
        expect(await summarize(base, next)).toMatchObject({ added: add.length, removed: remove.length });
        expect(next.parts.filter(({ bytes }) => bytes > partSizes(3_000_000).max + 4096)).toEqual([]);
        layouts.add(next.parts.length);
        held = wanted;
      }
    },
  );
  await fc.assert(property, { seed: 1, numRuns: 25 });
  expect([Math.min(...layouts), Math.max(...layouts) > 4]).toEqual([0, true]);
});

describe("limits", () => {
  const record = (index: number) => parseLine(bulky(index));
  const sinkIn = (pool: StagingPool) => draftReceiver(parseName(ORIGIN), undefined, pool).full();

  test("too many records are refused as they come, with the limit's name", () => {
    const sink = sinkIn(new StagingPool({ maxRecords: 5, maxBytes: 1e9 }));
    for (const index of range(0, 5)) sink.take(EDIT.add, record(index));
    expect(() => sink.take(EDIT.add, record(5))).toThrow("limit of 5 records; raise --max-records");
  });

  test("when memory runs out the largest transfer gives way, and a small one goes through", async () => {
    const pool = new StagingPool({ maxRecords: 1e6, maxBytes: 3_000_000 });
    const endless = sinkIn(pool);
    let index = 0;
    for (; index < 1000; index++) endless.take(EDIT.add, record(index));
    expect(() => {
      for (; index < 10_000; index++) {
        endless.take(EDIT.add, record(index));
        if (index % 100 === 0) sinkIn(pool).take(EDIT.add, record(index));
      }
    }).toThrow("limit of 3000000 bytes; raise --max-bytes");
    expect((await draftOf(ORIGIN, generateZone(ORIGIN, 2000), undefined, pool)).counts.records).toBe(2000);
  });

  test("the shrink guard allows exactly its share", () => {
    expect(() => checkShrinking(100, 70, 30, "records")).not.toThrow();
    expect(() => checkShrinking(100, 69, 30, "records")).toThrow("from 100 to 69 records");
  });
});
