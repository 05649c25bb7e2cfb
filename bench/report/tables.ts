import {
  type ByProgram,
  type Changes,
  type Figures,
  type QueryPhase,
  type Results,
  runsOf,
  STEPS,
} from "../results.ts";
import { CONTENDERS, type ContenderName, type Scenario, SMALL } from "../settings.ts";
import { median, percentile, total } from "../statistics.ts";
import { bytes, count, decimal, duration, percent, table } from "./format.ts";
import { sizing, summary } from "./summary.ts";
import { verdicts } from "./verdicts.ts";

type Unit = (value: number) => string;

function optional(value: number | undefined, unit: Unit): string {
  return value === undefined ? "" : unit(value);
}

function each(figures: ByProgram, unit: Unit): string {
  const entries = Object.entries(figures);
  return entries.length === 1 ? unit(total(figures)) : entries.map(([name, it]) => `${name} ${unit(it)}`).join(", ");
}

function latency({ samplesMs }: Changes): string {
  return `${duration(median(samplesMs))} / ${duration(percentile(samplesMs, 99))} (${samplesMs.length})`;
}

function medianAndSlowest(samplesMs: readonly number[]): string {
  return `${duration(median(samplesMs))} / ${duration(percentile(samplesMs, 100))}`;
}

/** Contenders down, sizes across. */
function grid<S extends Scenario>(results: Results, scenario: S, title: string, cell: (of: Figures[S]) => string) {
  const runs = runsOf(results, scenario);
  const sizes = [...new Set(runs.map(({ size }) => size))];
  const rows = [...new Set(runs.map(({ contender }) => contender))].map((contender) => [
    CONTENDERS[contender],
    ...sizes.map((size) => {
      const run = runs.find((it) => it.contender === contender && it.size === size);
      return !run ? "" : run.figures ? cell(run.figures) : "**failed**";
    }),
  ]);
  return table([title, ...sizes.map((size) => `${count(size)} records`)], rows);
}

/** One or more rows for each run. */
function list<S extends Scenario>(
  results: Results,
  scenario: S,
  head: readonly string[],
  rowsOf: (of: Figures[S]) => string[][],
  only?: ContenderName,
) {
  const runs = runsOf(results, scenario).filter(({ contender }) => !only || contender === only);
  const rows = runs.flatMap(({ contender, size, figures }) =>
    (figures ? rowsOf(figures) : [head.map(() => "**failed**")]).map((row) => [
      CONTENDERS[contender],
      count(size),
      ...row,
    ]),
  );
  return table(["", ["many-zones", "idle", "deletions"].includes(scenario) ? "zones" : "records", ...head], rows);
}

function machine({ machine, replica, startedAt, seconds, finished, earlier = [] }: Results): string {
  const kept = [...new Set(earlier.map((it) => `zonesync ${it.version} on ${it.startedAt.slice(0, 10)}`))];
  const pairs = (values: object, between: string) => Object.entries(values).map((pair) => pair.join(between));
  return [
    `- Run on ${startedAt.slice(0, 10)} in ${count(seconds)} s${finished ? "" : ", and **cut short**"}. ` +
      `The load average before it was ${machine.loadAverage.toFixed(2)}.`,
    ...(kept.length > 0 ? [`- Figures that this run did not take are from earlier runs: ${kept.join(", ")}.`] : []),
    `- ${machine.processor}, ${machine.cores} cores, ${count(machine.memory / 2 ** 30)} GiB, ${machine.system}.`,
    `- ${pairs(machine.versions, " ").join(", ")}.`,
    `- From the chart: \`${[...pairs(replica.loaderEnv, "="), ...replica.loaderArgs].join(" ")}\` for the loader, ` +
      `and \`${pairs(replica.corednsEnv, "=").join(" ")}\` for its CoreDNS.`,
  ].join("\n");
}

function targets(results: Results): string {
  const rows = verdicts(results).map(({ what, target, measured, limit, outcome }) => {
    const isBad = outcome === "missed" || outcome === "failed";
    return [what, target, limit, measured, isBad ? `**${outcome}**` : outcome];
  });
  return table(["what", "target", "limit", "measured", ""], rows);
}

function failures({ runs }: Results): string {
  const lines = runs.flatMap(({ contender, scenario, size, failure }) =>
    failure === undefined ? [] : `- ${CONTENDERS[contender]} failed in ${scenario} at ${count(size)}: ${failure}`,
  );
  return lines.join("\n") || "No contender failed.";
}

function split(results: Results, scenario: "changes" | "signed"): string {
  const row = ({ splits = [], samplesMs }: Changes) => [
    [...STEPS.map((step) => median(splits.map((it) => it[step]))), median(samplesMs)].map(duration),
  ];
  return list(results, scenario, [...STEPS, "whole"], row, "zonesync");
}

function programs(results: Results): string {
  const rows = ({ pss, rss, peak, firstLoadCpuMs, cpuMsPerChange }: Changes) =>
    Object.keys(pss).map((name) => [
      name,
      ...[pss[name], rss[name], peak[name]].map(bytes),
      ...[firstLoadCpuMs[name], cpuMsPerChange[name]].map(duration),
    ]);
  return list(
    results,
    "changes",
    ["program", "PSS", "RSS", "peak", "CPU, first load", "CPU, one change"],
    rows,
    "zonesync",
  );
}

function apiBytes(results: Results): string {
  const row = ({ apiFirstLoad, apiPerChange = [] }: Figures["bytes"]) => [
    [optional(apiFirstLoad, bytes), bytes(percentile(apiPerChange, 100))],
  ];
  return list(results, "bytes", ["to the API server, first load", "one change, at most"], row, "zonesync");
}

function churn(results: Results): string {
  const head = [
    "changes a second",
    "median delay",
    "99th percentile",
    "versions seen a second",
    "CPU",
    "stored a second",
  ];
  return list(results, "churn", head, (it) => [
    [
      count(it.changesPerSecond),
      duration(it.delayMs.median),
      `${duration(it.delayMs.p99)} (${count(it.delayMs.count)})`,
      decimal(it.versionsPerSecond),
      each(it.coreShare, percent),
      optional(it.storedBytesPerSecond, bytes),
    ],
  ]);
}

function newZones(results: Results): string {
  const head = ["zones", "created to answered: median / slowest", "stored to answered: median / slowest"];
  return list(results, "new-zones", head, ({ createdMs, storedMs }) => [
    [count(storedMs.length), ...[createdMs, storedMs].map(medianAndSlowest)],
  ]);
}

function throughput(results: Results, scenario: "throughput" | "pod-path"): string {
  return list(results, scenario, ["answered by", "queries a second", "mean latency", "lost"], (it) => [
    [it.answeredBy ?? "", count(it.perSecond), duration(it.meanMs), count(it.lost)],
  ]);
}

const PHASE_HEAD = ["phase", "queries", "answered", "lost", "wrong", "median", "99th percentile", "slowest"];

function phaseRow({ name, sent, lost, wrong, latencyMs }: QueryPhase): string[] {
  return [
    name,
    ...[sent, sent - lost - wrong, lost, wrong].map(count),
    ...[latencyMs?.median, latencyMs?.p99, latencyMs?.max].map((ms) => optional(ms, duration)),
  ];
}

function phases(results: Results, scenario: "zone-moves" | "busy-loader" | "deletions"): string {
  return list(results, scenario, PHASE_HEAD, (all) => all.map(phaseRow));
}

function manyZones(results: Results): string {
  const head = ["all answered", "all Ready", "connections (most at once)", "idle CPU", "idle writes", "PSS"];
  return list(results, "many-zones", head, (it) => [
    [
      duration(it.answeredMs),
      optional(it.readyMs, duration),
      `${count(it.connections)} (${count(it.mostConnections)})`,
      `${each(it.idleCoreShare, percent)} over ${it.idleSeconds} s`,
      optional(it.idleWrites, count),
      each(it.pss, bytes),
    ],
  ]);
}

function history(results: Results): string {
  const head = ["no history", "history", "first change", "kept versions", "operator's peak"];
  const timed = (samplesMs: readonly number[]) => `${duration(median(samplesMs))} (${samplesMs.length})`;
  const runs = [...runsOf(results, "history"), ...runsOf(results, "many-histories")];
  const rows = runs.map(({ scenario, size, figures: it }) => [
    ...(scenario === "history" ? [size, 0] : [SMALL, size]).map(count),
    ...(it
      ? [...[it.withoutMs, it.withMs, it.firstMs].map(timed), count(it.keptVersions), bytes(it.operatorPeak)]
      : head.map(() => "**failed**")),
  ]);
  return table(["records", "other zones", ...head], rows);
}

function transferOut(results: Results): string {
  const head = ["AXFR out", "bytes", "memory before", "peak", "the same from BIND"];
  return list(results, "transfer-out", head, (it) => [
    [duration(it.ms), ...[it.bytes, it.rssBefore, it.peak].map(bytes), duration(it.primaryMs)],
  ]);
}

/** Markdown, under the names that a page's markers use. */
export function sections(results: Results): Record<string, string> {
  const firstLoad = ({ firstLoadMs, firstStoredMs }: Changes) =>
    duration(firstLoadMs) + optional(firstStoredMs, (ms) => ` (stored in ${duration(ms)})`);
  const pair = (left: ByProgram, right: ByProgram, unit: Unit) => `${unit(total(left))} / ${unit(total(right))}`;
  const loadAndChange = (scenario: "signed" | "slow-link") =>
    list(results, scenario, ["first load", "change: median / 99th percentile (samples)"], (it) => [
      [firstLoad(it), latency(it)],
    ]);
  return {
    summary: summary(results),
    sizing: sizing(results),
    machine: machine(results),
    targets: targets(results),
    change: grid(results, "changes", "median / 99th percentile (samples)", latency),
    split: split(results, "changes"),
    signed: loadAndChange("signed"),
    "signed-split": split(results, "signed"),
    "first-load": grid(results, "changes", "until answered", firstLoad),
    "new-zones": newZones(results),
    "new-replica": list(results, "new-replica", ["replicas", "until ready: median / slowest"], ({ samplesMs }) => [
      [count(samplesMs.length), medianAndSlowest(samplesMs)],
    ]),
    memory: grid(results, "changes", "PSS / peak", (it) => pair(it.pss, it.peak, bytes)),
    processor: grid(results, "changes", "first load / one change", (it) =>
      pair(it.firstLoadCpuMs, it.cpuMsPerChange, duration),
    ),
    programs: programs(results),
    "primary-bytes": grid(results, "bytes", "first load / one change", (it) =>
      [it.firstLoad, median(it.perChange)].map(bytes).join(" / "),
    ),
    "api-bytes": apiBytes(results),
    "slow-link": loadAndChange("slow-link"),
    churn: churn(results),
    history: history(results),
    throughput: throughput(results, "throughput"),
    "pod-path": throughput(results, "pod-path"),
    noisy: list(results, "noisy", PHASE_HEAD, (it) => it.phases.map(phaseRow)),
    "noisy-loader": list(results, "noisy", ["the loader's peak", "slowest probe"], (it) => [
      [bytes(it.peak), duration(it.slowestProbeMs)],
    ]),
    deletions: phases(results, "deletions"),
    idle: list(results, "idle", ["CPU", "RSS"], (it) => [
      [`${each(it.coreShare, percent)} over ${it.seconds} s`, each(it.rss, bytes)],
    ]),
    "loader-memory": list(results, "loader-memory", ["shape", "peak", "the loader's estimate"], (all) =>
      all.map(({ shape, peak, estimate }) => [shape, bytes(peak), bytes(estimate)]),
    ),
    "busy-loader": phases(results, "busy-loader"),
    "zone-moves": phases(results, "zone-moves"),
    "many-zones": manyZones(results),
    "transfer-out": transferOut(results),
    failures: failures(results),
  };
}
