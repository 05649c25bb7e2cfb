import fc from "fast-check";
import { expect, test } from "vitest";
import { type Laid, layOut, readSegment, type Segment } from "../../../src/loader/segments.ts";
import { inReadingOrder, splitLines } from "../../../src/store/lines.ts";
import type { Snapshot } from "../../../src/store/version.ts";
import { changed, draftOf, linesOf } from "../../support/drafts.ts";
import { tempDir } from "../../support/process.ts";
import { generateZone } from "../../support/zones.ts";

const dir = tempDir("segments");
const { signal } = new AbortController();
const lay = (version: Snapshot, base?: Laid) => layOut(dir, { ...version, rewriteNs: (line) => line }, base, signal);
const hidden = "z.test. 0 IN NSEC3PARAM 1 0 0 -";
const zone = await draftOf("z.test", `${generateZone("z.test", 12_000)}${hidden}\n`);
const segments = await lay(zone);

async function expectToHold(laid: readonly Segment[], version: Snapshot) {
  const lines = laid.flatMap((segment) => splitLines(readSegment(dir, segment)));
  const served = (await linesOf(version)).filter((line) => line !== hidden).map((line) => line.replace(" IN ", " "));
  expect(lines.toSorted()).toEqual(served.sort());
  expect(lines).toEqual(inReadingOrder(lines));
}

test("the segments hold every served record, in the order of the names", async () => {
  expect(segments.length).toBeGreaterThan(2);
  await expectToHold(segments, zone);
});

test("one change replaces one segment, and leaves the old version's files alone", async () => {
  const next = await changed(zone, { add: ["New.ams.z.test. 60 IN A 192.0.2.1"] });
  const laid = await lay(next, { zone, segments });
  expect(laid.filter((segment) => !segments.includes(segment))).toHaveLength(1);
  await expectToHold(laid, next);
  await expectToHold(segments, zone);
});

test("segments that do not hold what a change removes are laid out afresh", async () => {
  const line = "gone.z.test. 60 IN A 192.0.2.1";
  const claimed = await changed(zone, { add: [line, "lost.z.test. 60 IN A 192.0.2.1"] });
  const next = await changed(claimed, { remove: [line] });
  await expectToHold(await lay(next, { zone: claimed, segments }), next);
});

test("any change gives the segments of the new version", async () => {
  const all = await linesOf(zone);
  const picks = fc.uniqueArray(fc.nat(all.length - 1), { maxLength: 200 });
  const names = fc.array(fc.constantFrom("a", "ZZZ", "\\.", "\\000", "m.ams", "*", "\\ IN\\ x"), { maxLength: 5 });
  const property = fc.asyncProperty(picks, names, async (indexes, owners) => {
    const remove = indexes.map((index) => all[index]);
    const retimed = remove
      .filter((line, index) => index % 2 && line !== hidden)
      .map((line) => line.replace(/ \d+ /, " 5 "));
    const next = await changed(zone, {
      remove,
      add: [...retimed, ...owners.map((owner) => `${owner}.z.test. 1 IN TXT "a IN b"`)],
    });
    await expectToHold(await lay(next, { zone, segments }), next);
  });
  await fc.assert(property, { seed: 1, numRuns: 10 });
});
