import { expect, test } from "vitest";
import { runChaos } from "../chaos/chaos.ts";
import { FAULTS } from "../chaos/faults.ts";
import { growthIn, type Sample } from "../chaos/samples.ts";
import { runSoak } from "../chaos/soak.ts";

const SLOW = { timeout: 400_000 };

const GROUPS = [
  ["kill the leader before its fold's part", "kill a loader", "cut an IXFR"],
  ["deliver a deposed leader's commit", "forge a part", "kill a CoreDNS"],
  ["kill the API server", "edit a head", "kill the primary", "pause a loader"],
  ["kill the leader as its checkpoint lands", "delete a head", "pause etcd", "pause a CoreDNS"],
  ["restart a loader with no API server"],
  ["lose some replies", "delete a tail"],
  ["fill a loader's folder", "a noisy client"],
  ["replace a replica"],
];
const STANDALONE_GROUPS = [
  ["kill a loader", "a noisy client", "refuse all but heads"],
  ["restart a loader whose folder is full"],
  ["replace a replica"],
];

test.for([
  ["with", GROUPS],
  ["without", STANDALONE_GROUPS],
] as const)("%s CoreDNS, no query fails, no version is torn and the last one arrives", SLOW, async ([mode, groups]) => {
  const names = groups.flat();
  let turn = 0;
  const draw = () => groups[turn++ % groups.length].flatMap((name) => FAULTS.filter((fault) => fault.name === name));
  const { problems, hits } = await runChaos({ seed: 1, faults: names.length, draw, hasCoreDns: mode === "with" });
  expect(problems).toEqual([]);
  expect(Object.values(hits).reduce((sum, count) => sum + count)).toBeGreaterThanOrEqual(names.length);
});

test("zones that change 100 times a second keep to the write budget, and end on the last version", SLOW, async () => {
  const { problems, zones } = await runSoak({ changes: 600, perSecond: 100, samples: 1 });
  expect(problems).toEqual([]);
  for (const { changes, writes } of zones) expect([changes >= 600, writes > 0]).toEqual([true, true]);
});

test("the soak tells a leak from warming up", () => {
  const flat = { operatorRssMiB: 150, loaderLiveMiB: 40, loaderRssMiB: 140, descriptors: 60, loaderFiles: 20 };
  const series = (step: (index: number) => number): Sample[] =>
    Array.from({ length: 24 }, (_, index) => ({
      ...flat,
      operatorLiveMiB: 40 + step(index),
      configMaps: 20 + 10 * step(index),
    }));
  expect(growthIn(series((index) => Math.min(index, 8)))).toEqual([]);
  const backlog = series(() => 0).map((sample, index) => (index === 10 ? { ...sample, configMaps: 700 } : sample));
  expect(growthIn(backlog)).toEqual(["the ConfigMaps reached 700"]);
  expect(growthIn(series((index) => index))).toEqual([
    "operatorLiveMiB rose from 55 to 63",
    "configMaps rose from 170 to 250",
  ]);
});
