import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { formatName, parseName, parseTypedName } from "../../../src/dns/name-text.ts";
import { compareSerials, isNewer } from "../../../src/dns/serial.ts";
import { anyName } from "./sample-records.ts";

const runs = { seed: 1982, numRuns: 1000 };

describe("a name as text", () => {
  it("gives the same bytes again", () => {
    fc.assert(
      fc.property(anyName, (name) => parseName(formatName(name)).equals(name)),
      runs,
    );
  });

  it.each([
    ["Printer\\0321\\.floor.", "Printer\\ 1\\.floor."],
    ["caf\xe9\\010.", "caf\\233\\010."],
    ["\\065\\*'.", "A*\\'."],
    ["$INCLUDE.a$.", "\\$INCLUDE.a$."],
  ])("spells %j as %j", (typed, spelled) => {
    expect(formatName(parseName(typed))).toBe(spelled);
  });

  it("is relative without its final dot", () => {
    const origin = parseName("example.");
    const names = ["a", "a.", "a\\.", "@"].map((text) => formatName(parseName(text, origin)));
    expect(names).toEqual(["a.example.", "a.", "a\\..example.", "example."]);
  });

  it("is taken from a person in any case", () => {
    expect(formatName(parseTypedName(" Corp.EXAMPLE\n"))).toBe("corp.example.");
  });

  it.each([
    ["a..b", /empty label/],
    ["x".repeat(64), /label is longer/],
    [`${"x".repeat(63)}.`.repeat(4), /longer than 255/],
    ["a\\", /backslash/],
    ["a\\256", /no byte/],
  ])("is refused with its cause: %#", (text, cause) => {
    expect(() => parseName(text)).toThrow(cause);
  });
});

describe("serial arithmetic", () => {
  const serials = fc.integer({ min: 0, max: 2 ** 32 - 1 });

  it("finds a serial newer after any allowed addition, across the wrap too", () => {
    fc.assert(
      fc.property(serials, fc.integer({ min: 1, max: 2 ** 31 - 1 }), (serial, step) => {
        const next = (serial + step) % 2 ** 32;
        expect([compareSerials(next, serial), compareSerials(serial, next)]).toEqual(["newer", "older"]);
      }),
      runs,
    );
  });

  it("finds neither newer when two are equal or half-way apart", () => {
    fc.assert(
      fc.property(serials, (serial) => {
        const opposite = (serial + 2 ** 31) % 2 ** 32;
        expect([compareSerials(serial, serial), compareSerials(serial, opposite)]).toEqual(["same", "undefined"]);
        expect(isNewer(serial, serial) || isNewer(serial, opposite) || isNewer(opposite, serial)).toBe(false);
      }),
      runs,
    );
  });
});
