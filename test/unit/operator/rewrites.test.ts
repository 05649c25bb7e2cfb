import { expect, test } from "vitest";
import { REWRITE_RATE, Rewrites } from "../../../src/operator/catalog/rewrites.ts";

const stamped = (generation: number) => ({ name: "m", uid: "u", generation, annotations: { stamp: `${generation}` } });

test("a member that a controller keeps editing is put back at a bounded rate, and at once for a new spec", () => {
  let now = 0;
  const rewrites = new Rewrites(() => now);
  const wanted = (generation: number, udp = false) => ({ metadata: stamped(generation), spec: { udp } });
  let writes = 0;
  for (let generation = 1; now < 120_000; now += 100, generation += 2) {
    if (rewrites.judge(wanted(generation), stamped(generation)) !== "write") continue;
    rewrites.wrote(wanted(generation), stamped(generation + 1));
    writes++;
  }
  expect(writes).toBe(1 + REWRITE_RATE.burst + 1);
  expect(rewrites.judge(wanted(0, true), stamped(0))).toBe("write");
});
