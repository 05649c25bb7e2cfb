import { expect, test } from "vitest";
import { afterEvent, isTrusted, readTrust, type TrustEvent, withTrust } from "../../../src/xfr/client/trust.ts";

const provenance = { primary: "a", sources: ["a key1", "b"] };

test.each<[string, TrustEvent[], boolean]>([
  ["a late NOTIFY", ["lowNotify", "sameSerial"], true],
  ["a low NOTIFY that nothing explains", ["lowNotify"], false],
  ["a restore, and then the old serial again", ["lowerSerial", "lowNotify", "sameSerial"], false],
  ["a restore, and then an equal zone", ["lowerSerial", "equalZone"], true],
  ["a restore, and then an equal zone under its other key", ["lowerSerial", "equalUnderOtherKey"], true],
  ["an increment that does not fit, from a primary that then goes back", ["mismatch", "lowerSerial"], false],
  ["a restore of our store", ["storeRestored", "sameSerial"], false],
])("what is stored of a source after %s", (_, events, expected) => {
  const trust = events.reduce((before, event) => afterEvent(before, event, ["a key1"]), readTrust(provenance));
  const stored = withTrust(provenance, trust);
  expect([isTrusted(stored, "a"), isTrusted(stored, "b")]).toEqual([expected, true]);
});

test("a new source becomes one only by its own equal zone", () => {
  const before = readTrust(provenance);
  const others: TrustEvent[] = [
    "lowNotify",
    "sameSerial",
    "lowerSerial",
    "mismatch",
    "equalUnderOtherKey",
    "storeRestored",
  ];
  for (const event of others) expect(afterEvent(before, event, ["a key2"])).toBe(before);
  expect(withTrust(provenance, afterEvent(before, "equalZone", ["a key2"])).sources).toEqual(["a key1", "b", "a key2"]);
});
