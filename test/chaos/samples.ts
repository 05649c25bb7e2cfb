import { readdirSync } from "node:fs";
import { fileURLToPath } from "node:url";
import type { Process } from "../support/process.ts";
import type { Rig } from "./rig.ts";

const PROBE = fileURLToPath(new URL("memory-probe.cjs", import.meta.url));
export const PROBE_ENV = { NODE_OPTIONS: `--expose-gc --require ${JSON.stringify(PROBE)}` };

/** How much each figure may rise, from the middle third of a run to the last, and still be flat. */
const SLACK = {
  operatorLiveMiB: 2,
  operatorRssMiB: 24,
  loaderLiveMiB: 2,
  loaderRssMiB: 24,
  descriptors: 8,
  configMaps: 20,
  loaderFiles: 16,
};

export type Sample = Record<keyof typeof SLACK, number>;

async function memoryOf(program: Process): Promise<{ live: number; rss: number }> {
  const last = () => program.log.slice(program.log.lastIndexOf("memory {")).match(/^memory (.*)\n/)?.[1];
  const before = last();
  if (program.pid) process.kill(program.pid, "SIGUSR2");
  await program.waitFor(() => last() !== undefined && last() !== before);
  const { heapUsed, external, rss }: NodeJS.MemoryUsage = JSON.parse(last() ?? "");
  const mib = (bytes: number) => Math.round((bytes / 2 ** 20) * 10) / 10;
  return { live: mib(heapUsed + external), rss: mib(rss) };
}

export async function takeSample({ operators, replica, site }: Rig): Promise<Sample> {
  const programs = [operators[0].process, replica.process];
  const [operator, loader] = await Promise.all(programs.map(memoryOf));
  return {
    operatorLiveMiB: operator.live,
    operatorRssMiB: operator.rss,
    loaderLiveMiB: loader.live,
    loaderRssMiB: loader.rss,
    descriptors: programs.flatMap(({ pid }) => readdirSync(`/proc/${pid}/fd`)).length,
    configMaps: (await site.configMaps.list({ metadataOnly: true })).items.length,
    loaderFiles: readdirSync(replica.dir, { recursive: true }).length,
  };
}

/** The first third is left out, since code is compiled and journals fill in it. Medians ignore a write in progress. */
export function growthIn(samples: readonly Sample[]): string[] {
  const third = Math.floor(samples.length / 3);
  if (third < 2) return [`${samples.length} samples are too few to judge`];
  return (Object.keys(SLACK) as (keyof Sample)[]).flatMap((key) => {
    const median = (some: Sample[]) => some.map((it) => it[key]).sort((left, right) => left - right)[third >> 1];
    const [middle, last] = [median(samples.slice(-2 * third, -third)), median(samples.slice(-third))];
    return last - middle > SLACK[key] ? [`${key} rose from ${middle} to ${last}`] : [];
  });
}
