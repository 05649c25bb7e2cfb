import { expect, test } from "vitest";
import { fuzz } from "../fuzz/fuzz.ts";
import { TARGETS } from "../fuzz/targets.ts";

const moduleOf = (file: string) => new URL(`../fuzz/${file}`, import.meta.url).href;

test("every parser takes or refuses mutated input, in bounded time and memory", { timeout: 300_000 }, async () => {
  const names = Object.keys(TARGETS);
  const { findings, tallies } = await fuzz({ module: moduleOf("targets.ts"), names, seed: 1, count: 400 });
  expect(findings).toEqual([]);
  // A target that refuses everything has broken seeds, and is hardly tested.
  expect(tallies.filter(({ accepted }) => accepted > 0).map(({ target }) => target)).toEqual(names);
});

test.each([
  ["crash", /^RangeError/, undefined],
  ["hang", /^it hangs$/, 300],
  ["heap", /^it ran out of memory$/, 30_000],
  ["buffers", /^it ran out of memory$/, 30_000],
])("the fuzzer finds a planted fault, and its input: %s", async (name, problem, hangMs) => {
  const { findings } = await fuzz({
    module: moduleOf("planted-targets.ts"),
    names: [name],
    seed: 1,
    count: 500,
    hangMs,
  });
  expect(findings).toEqual([{ target: name, problem: expect.stringMatching(problem), input: expect.any(String) }]);
  expect(Buffer.from(findings[0].input, "base64").length).toBeGreaterThan(20);
});
