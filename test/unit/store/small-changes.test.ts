import { expect, test } from "vitest";
import { smallDifference } from "../../../src/store/diff.ts";
import { fold } from "../../../src/store/fold.ts";
import type { Snapshot } from "../../../src/store/version.ts";
import { Random } from "../../fuzz/random.ts";
import { draftOf, linesOf, overlaid } from "../../support/drafts.ts";
import { generateZone } from "../../support/zones.ts";

const ORIGIN = "example.";
/** The first two have one hash, and the last lies outside the zone. */
const OWNERS = ["c55zx", "cgpcd", "a", "A", "a.a", "b.a", "a\\.a", "a\\000", "\\000.a", "a-", "*.a", "ns", "zz"]
  .map((name) => `${name}.${ORIGIN}`)
  .concat(ORIGIN, "other.");

function someLine(random: Random): string {
  const data = [`A 192.0.2.${random.below(4)}`, `TXT "${"x".repeat(random.below(250))}"`, "NSEC3PARAM 1 0 0 -"];
  return `${random.pick(OWNERS)} 300 IN ${random.pick(data)}`;
}

test.each([
  ["in its head", 50, [false]],
  ["that outgrows its head", 1765, [false, true]],
  ["in parts", 2200, [true]],
])(
  "small changes to a zone %s give what a full transfer gives, and tell their difference",
  async (_, size, inParts) => {
    const random = new Random(size);
    const zone = generateZone(ORIGIN, size);
    const held = new Map<string, string>();
    const layouts = new Set<boolean>();
    let base: Snapshot = await draftOf(ORIGIN, zone);
    for (let round = 0; round < 20; round++) {
      const remove = [...held].filter(() => random.oneIn(12));
      for (const [key] of remove) held.delete(key);
      const add = Array.from({ length: random.below(12) }, () => someLine(random)).filter(
        (line) => !held.has(line.toLowerCase()) && held.set(line.toLowerCase(), line),
      );
      const next = await overlaid(base, { remove: remove.map(([, line]) => line), add });
      const whole = await draftOf(ORIGIN, zone + [...held.values(), ""].join("\n"));
      expect(await linesOf(next)).toEqual(await linesOf(whole));
      expect(next.counts).toEqual(whole.counts);
      const folded = await fold(next);
      expect([await linesOf(folded), folded.counts]).toEqual([await linesOf(whole), whole.counts]);
      if (folded.inline) expect(folded.inline).toBe(whole.inline);
      const lines = await smallDifference(base, { ...next, change: undefined }, Infinity);
      for (const side of ["added", "removed"] as const) {
        expect(next.change?.difference[side].toSorted()).toEqual(lines?.[side].toSorted());
      }
      layouts.add(folded.parts.length > 0);
      base = random.oneIn(3) ? folded : next;
    }
    expect([...layouts]).toEqual(inParts);
  },
);
