import { parseArgs } from "node:util";
import { CONTENDERS, type ContenderName, MANY_ZONES, SCENARIOS, SIZES } from "./settings.ts";

const NAMES = Object.keys(CONTENDERS) as ContenderName[];

export const USAGE = `Usage: npm run bench -- [flags]

Measures zonesync beside other secondaries, one at a time, on loopback. It needs Linux and an idle machine.

  --sizes N,...         records in the zone, 100 at least (default ${SIZES})
  --contenders NAME,... of ${NAMES.join(", ")} (default all)
  --scenarios NAME,...  of ${SCENARIOS.slice(0, 9).join(", ")},
                        ${SCENARIOS.slice(9).join(", ")} (default all)
  --zones N             small zones in many-zones and the smaller catalog (default ${MANY_ZONES})
  --samples N           the most changes timed for a contender at one size (default 100)
  --seconds N           the most time for those beyond the first 5, and the length of a load (default 6);
                        churn takes half of that, idle twice, and busy-zones 50 times
  --out DIR             where results.json, results.svg and results.md go (default bench/results)
  --from FILE           measure nothing, and make the chart and tables from this JSON
  --keep FILE           add the runs of this earlier JSON that are not measured again
  --publish             also write bench/results.json, docs/performance.svg, and the tables in bench/README.md
                        and docs/performance.md, each between <!-- bench:NAME --> and <!-- /bench:NAME -->
  --no-build            use dist/ as it is

churn takes the smallest size. new-replica, busy-loader and transfer-out take the largest, and busy-loader
10,000 at least. bytes, throughput, pod-path and zone-moves take the largest up to 100,000. signed takes the
smallest and a quarter of the largest, and loader-memory half the largest. deletions and the larger catalog
take ten times --zones. floor is CoreDNS alone with a zone file: it runs in throughput, and in changes at the
smallest size. standalone is zonesync with --no-coredns.`;

function whole(flag: string, text: string, least: number): number {
  if (/^\d+$/.test(text) && Number(text) >= least) return Number(text);
  throw new RangeError(`--${flag} takes whole numbers from ${least}, not "${text}"`);
}

function choose<T extends string>(flag: string, text: string | undefined, all: readonly T[]): T[] {
  const chosen = text?.split(",") ?? all;
  const unknown = chosen.find((name) => !all.includes(name as T));
  if (unknown !== undefined) throw new RangeError(`--${flag} takes ${all.join(", ")}, not "${unknown}"`);
  return all.filter((name) => chosen.includes(name));
}

export function parseOptions(args: string[]) {
  const [text, flag] = [{ type: "string" }, { type: "boolean" }] as const;
  const { values } = parseArgs({
    args,
    options: {
      ...{ sizes: text, contenders: text, scenarios: text, zones: text, samples: text, seconds: text },
      ...{ out: text, from: text, keep: text, publish: flag, "no-build": flag, help: flag },
    },
  });
  const sizes = values.sizes?.split(",").map((size) => whole("sizes", size, 100)) ?? SIZES;
  const most = whole("samples", values.samples ?? "100", 1);
  return {
    ...values,
    sizes: [...new Set(sizes)].sort((left, right) => left - right),
    contenders: choose("contenders", values.contenders, NAMES),
    scenarios: choose("scenarios", values.scenarios, SCENARIOS),
    zones: whole("zones", values.zones ?? String(MANY_ZONES), 1),
    sampling: { least: Math.min(5, most), most, seconds: whole("seconds", values.seconds ?? "6", 1) },
  };
}

export type Options = ReturnType<typeof parseOptions>;
