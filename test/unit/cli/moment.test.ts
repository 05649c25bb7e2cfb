import { expect, test } from "vitest";
import { parseMoment } from "../../../src/cli/zone/moment.ts";

const NOW = Date.parse("2030-03-01T12:00:00Z");

test.each([
  ["2024061101", { serial: 2024061101 }],
  ["1h30m", { time: NOW - 5_400_000 }],
  ["2030-03-01T11:00:00.250Z", { time: NOW - 3_600_000 + 250 }],
  ["2030-03-01 13:00:00+01:00", { time: NOW + 999 }],
  ["2030-03-01t12:00z", { time: NOW + 999 }],
])("%s names a version", (text, moment) => {
  expect(parseMoment(text, NOW)).toEqual(moment);
});

test.each(["", "yesterday", "2030-02-30T00:00:00Z", "2030-03-01T25:00:00Z", "4294967296"])("%j does not", (text) => {
  expect(() => parseMoment(text, NOW)).toThrow(/is not a whole number/);
});
