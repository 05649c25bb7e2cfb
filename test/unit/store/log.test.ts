import { expect, test } from "vitest";
import { parseName } from "../../../src/dns/name-text.ts";
import { formatChanges, parseChanges } from "../../../src/loader/zones/changes-file.ts";
import type { Entry } from "../../../src/store/log/entry.ts";
import { HISTORY_LIMITS, retain, segmentsToPack } from "../../../src/store/log/retention.ts";
import type { Segment } from "../../../src/store/log/segment.ts";
import { decodeTail, encodeTail } from "../../../src/store/log/tail.ts";

const entryAt = (storedAt: number): Entry => ({
  ...{ storedAt, appliesTo: storedAt - 1, serial: storedAt, records: 3, added: 1, removed: 1 },
  ...{ soa: `z. 300 IN SOA ns.z. h.z. ${storedAt} 1 1 1 1`, kind: "IXFR", source: "[::1]:53" },
  difference: { removed: [`\\@.z. 300 IN TXT "${storedAt - 1}"`], added: [`-a.z. 300 IN TXT "\\010\\010${storedAt}"`] },
});
const chain = [1, 2, 3].map(entryAt);

test("a tail gives back its changes, and refuses those that do not follow each other", () => {
  const roundTrip = (entries: Entry[]) =>
    decodeTail(encodeTail("z", parseName("z"), { chain: entries, earlier: [], state: {} })).chain;
  expect(roundTrip(chain)?.slice(1)).toEqual(chain.slice(1));
  expect(() => roundTrip([chain[0], chain[2]])).toThrow("ConfigMap tail-z is damaged");
});

test("a loader's file of changes is read as far as it is whole", () => {
  const text = formatChanges(chain.slice(0, 2)) + formatChanges(chain.slice(1));
  const serialsIn = (file: string, from: number) =>
    parseChanges(file, from)
      ?.slice(1)
      .map(({ serial }) => serial);
  expect([serialsIn(text, 1), serialsIn(text, 2), serialsIn(text, 3)]).toEqual([[2, 3], [3], undefined]);
  expect(serialsIn(text.slice(0, -9), 1)).toEqual([2]);
});

test.each([
  { changeBytes: 450, isWhole: true },
  { changeBytes: 2500, isWhole: false },
])("a day of one change a second, of $changeBytes bytes, stays within the limits", async ({ changeBytes, isWhole }) => {
  const DAY = 86_400;
  const span = (from: number, to: number): Segment => {
    const changes = to - from;
    return { name: `${from}-${to}`, from, to, fromSerial: from, toSerial: to, changes, bytes: changes * changeBytes };
  };
  const gzipped = (name: string) => (segments.find((it) => it.name === name)?.bytes ?? 0) / 8;
  const segments: Segment[] = [];
  let written = 0;
  for (let to = 16; to <= DAY; to += 16) {
    for (let run = [span(to - 16, to)]; run.length > 0; run = segmentsToPack(segments, gzipped)) {
      segments.splice(0, run.length > 1 ? run.length : 0, span(run[0].from, to));
      written += segments[0].changes;
    }
  }
  const stored = { current: { serial: DAY, storedAt: DAY }, tail: undefined, checkpointAt: DAY, segments, kept: [] };
  const retained = await retain({ ...stored, bytesOf: async () => 0 }, { versions: 5, changes: 0, since: 0 });
  const bytes = retained.segments.reduce((sum, it) => sum + it.bytes, 0);
  expect(retained.oldest.storedAt === 0).toBe(isWhole);
  expect(bytes).toSatisfy((it) => it <= HISTORY_LIMITS.bytes && it > HISTORY_LIMITS.bytes / 2);
  expect(written / DAY).toBeLessThan(12);
});
