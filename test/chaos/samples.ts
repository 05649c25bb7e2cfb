import { readdirSync } from "node:fs";
import { fileURLToPath } from "node:url";
import type { Process } from "../support/process.ts";
import type { Rig } from "./rig.ts";

const PROBE = fileURLToPath(new URL("memory-probe.cjs", import.meta.url));
export const PROBE_ENV = { NODE_OPTIONS: `--expose-gc --require ${JSON.stringify(PROBE)}` };

/**
 * How much each figure's peak may rise, from the middle third of a run to the last, and still be flat. Resident memory swings
 * by 30 MiB as V8 resizes its young generation, so live memory is the sharp measure.
 */
const SLACK = {
  operatorLiveMiB: 4,
  operatorRssMiB: 48,
  loaderLiveMiB: 4,
  loaderRssMiB: 48,
  descriptors: 8,
  configMaps: 40,
  loaderFiles: 16,
};

/** The parts, the segments and their garbage come to about 150. A backlog may come and go before the last third. */
const MAX_CONFIG_MAPS = 300;

/** A figure of the loader is the higher of the two replicas'. */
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

export async function takeSample({ operators, replicas, site }: Rig): Promise<Sample> {
  const programs = [operators[0], ...replicas].map((daemon) => daemon.process);
  const [operator, ...loaders] = await Promise.all(programs.map(memoryOf));
  const { items } = await site.configMaps.list({ metadataOnly: true });
  return {
    operatorLiveMiB: operator.live,
    operatorRssMiB: operator.rss,
    loaderLiveMiB: Math.max(...loaders.map(({ live }) => live)),
    loaderRssMiB: Math.max(...loaders.map(({ rss }) => rss)),
    descriptors: programs.flatMap(({ pid }) => readdirSync(`/proc/${pid}/fd`)).length,
    configMaps: items.length,
    loaderFiles: Math.max(...replicas.map(({ dir }) => readdirSync(dir, { recursive: true }).length)),
  };
}

/** The first third is left out, since code is compiled in it. Peaks are compared, since a log grows until it is folded. */
export function growthIn(samples: readonly Sample[]): string[] {
  const third = Math.floor(samples.length / 3);
  if (third < 2) return [`${samples.length} samples are too few to judge`];
  const objects = Math.max(...samples.map(({ configMaps }) => configMaps));
  const rises = (Object.keys(SLACK) as (keyof typeof SLACK)[]).flatMap((key) => {
    const peak = (some: Sample[]) => Math.max(...some.map((it) => it[key]));
    const [middle, last] = [peak(samples.slice(-2 * third, -third)), peak(samples.slice(-third))];
    return last - middle > SLACK[key] ? [`${key} rose from ${middle} to ${last}`] : [];
  });
  if (objects > MAX_CONFIG_MAPS) rises.push(`the ConfigMaps reached ${objects}`);
  return rises;
}
