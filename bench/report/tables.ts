import {
  type ByProgram,
  type Changes,
  type Figures,
  type QueryPhase,
  type Restart,
  type Results,
  runsOf,
  STEPS,
} from "../results.ts";
import { CONTENDERS, type ContenderName, type Scenario } from "../settings.ts";
import { median, percentile, total } from "../statistics.ts";
import { bytes, count, decimal, duration, percent, table } from "./format.ts";
import { limitMs, replicaBytes } from "./targets.ts";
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
function grid<S extends Scenario>(
  results: Results,
  scenario: S,
  title: string,
  cell: (of: Figures[S], contender: ContenderName) => string,
  more: Record<string, (size: number) => string> = {},
) {
  const runs = runsOf(results, scenario);
  const sizes = [...new Set(runs.map(({ size }) => size))].sort((left, right) => left - right);
  const rows = [...new Set(runs.map(({ contender }) => contender))].map((contender) => [
    CONTENDERS[contender],
    ...sizes.map((size) => {
      const run = runs.find((it) => it.contender === contender && it.size === size);
      return !run ? "" : run.figures ? cell(run.figures, contender) : "**failed**";
    }),
  ]);
  if (rows.length > 0) for (const [name, at] of Object.entries(more)) rows.push([name, ...sizes.map(at)]);
  return table([title, ...sizes.map((size) => `${count(size)} records`)], rows);
}

function changes(results: Results, scenario: "changes" | "signed"): string {
  const limit = (size: number): string => {
    const [bind, ours] = ["bind", "zonesync"].map(
      (name) => runsOf(results, scenario).find((it) => it.contender === name && it.size === size)?.figures,
    );
    return bind && ours?.watchMs ? duration(limitMs(bind, ours)) : "";
  };
  return grid(results, scenario, "median / 99th percentile (samples)", latency, { "*the limit*": limit });
}

/** One or more rows for each run. */
function list<S extends Scenario>(
  results: Results,
  scenario: S,
  head: readonly string[],
  rowsOf: (of: Figures[S]) => string[][],
  only?: readonly ContenderName[],
) {
  const runs = runsOf(results, scenario).filter(({ contender }) => !only || only.includes(contender));
  const rows = runs.flatMap(({ contender, size, figures }) =>
    (figures ? rowsOf(figures) : [head.map(() => "**failed**")]).map((row) => [
      CONTENDERS[contender],
      count(size),
      ...row,
    ]),
  );
  return table(
    [
      "",
      ["many-zones", "busy-zones", "catalog", "idle", "deletions"].includes(scenario) ? "zones" : "records",
      ...head,
    ],
    rows,
  );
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
  const all = verdicts(results);
  const rows = all.map(({ what, target, measured, limit, outcome }) => {
    const isBad = outcome === "missed" || outcome === "failed";
    return [what, target, limit, measured, isBad ? `**${outcome}**` : outcome];
  });
  const [met, missed] = ["met", "missed"].map((wanted) => all.filter(({ outcome }) => outcome === wanted).length);
  const rest = all.length - met - missed;
  const tally = `Of ${all.length} targets, this run met ${met} and missed ${missed}.`;
  const head = ["what", "target", "bound", "measured", ""];
  return `${table(head, rows)}\n\n${tally}${rest > 0 ? ` It has no figure for ${rest}.` : ""}`;
}

function sizing(results: Results): string {
  const ours = <S extends Scenario>(scenario: S) =>
    runsOf(results, scenario).filter(({ contender }) => contender === "zonesync");
  const row = (zones: string, { peak, firstEtcdBytes }: Partial<Changes> = {}): string[][] =>
    peak
      ? [[zones, ...[peak.operator, peak.loader, peak.coredns, firstEtcdBytes].map((it) => optional(it, bytes))]]
      : [];
  return table(
    ["zones", "operator", "loader", "CoreDNS", "etcd"],
    [
      ...ours("changes").flatMap(({ size, figures }) => row(`one of ${count(size)} records`, figures)),
      ...ours("signed").flatMap(({ size, figures }) => row(`one of ${count(size)} records, signed`, figures)),
      ...ours("catalog").flatMap(({ size, figures }) => row(`${count(size)} small ones`, figures)),
    ],
  );
}

function failures({ runs }: Results): string {
  const lines = runs.flatMap(({ contender, scenario, size, failure }) =>
    failure === undefined ? [] : `- ${CONTENDERS[contender]} failed in ${scenario} at ${count(size)}: ${failure}`,
  );
  return lines.join("\n") || "No contender failed.";
}

function split(results: Results, scenario: "changes" | "signed"): string {
  const row = ({ splits, watchMs = [] }: Changes) =>
    splits ? [[...STEPS.map((step) => median(splits.map((it) => it[step]))), median(watchMs)].map(duration)] : [];
  return list(results, scenario, [...STEPS, "a bare write and watch"], row, ["zonesync", "standalone"]);
}

function programs(results: Results): string {
  const rows = ({ pss, firstLoadCpuMs, cpuMsPerChange }: Changes) =>
    Object.keys(pss).map((name) => [
      name,
      bytes(pss[name]),
      ...[firstLoadCpuMs[name], cpuMsPerChange[name]].map(duration),
    ]);
  return list(results, "changes", ["program", "PSS", "CPU, first load", "CPU, one change"], rows);
}

function busyZones(results: Results): string {
  const head = ["changes", "median delay", "99th percentile", "CPU", "into etcd for a change"];
  return list(results, "busy-zones", head, ({ seconds, delayMs, coreShare, etcdBytesPerChange }) => [
    [
      `${count(delayMs.count)} in ${seconds} s`,
      ...[delayMs.median, delayMs.p99].map(duration),
      each(coreShare, percent),
      optional(etcdBytesPerChange, bytes),
    ],
  ]);
}

function restarts(results: Results): string {
  const head = ["machine", "takes NOTIFY", "then answers its change", "has refreshed all", "most open files"];
  const row = (machine: string, { readyMs, changeMs, settledMs, mostOpenFiles }: Restart) => [
    machine,
    ...[readyMs, changeMs].map(duration),
    settledMs === undefined ? "not while watched" : duration(settledMs),
    count(mostOpenFiles),
  ];
  return list(results, "catalog", head, ({ restarts: it }) =>
    it ? [row("quiet", it.quiet), row("beside four busy loops", it.busy)] : [],
  );
}

function churn(results: Results): string {
  const head = [
    "changes a second",
    "median delay",
    "99th percentile",
    "versions seen a second",
    "CPU",
    "into etcd a second",
  ];
  return list(results, "churn", head, (it) => [
    [
      count(it.changesPerSecond),
      duration(it.delayMs.median),
      `${duration(it.delayMs.p99)} (${count(it.delayMs.count)})`,
      decimal(it.versionsPerSecond),
      each(it.coreShare, percent),
      optional(it.etcdBytesPerSecond, bytes),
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
  return {
    sizing: sizing(results),
    machine: machine(results),
    targets: targets(results),
    change: changes(results, "changes"),
    split: split(results, "changes"),
    signed: changes(results, "signed"),
    "signed-split": split(results, "signed"),
    "first-load": grid(results, "changes", "until answered", firstLoad),
    "signed-load": grid(results, "signed", "until answered", firstLoad),
    "new-zones": newZones(results),
    "new-replica": list(results, "new-replica", ["with no log", "with the longest log"], (it) => [
      [it.samplesMs, it.withLogMs].map(medianAndSlowest),
    ]),
    memory: grid(results, "changes", "one server or replica", ({ rss }, name) =>
      bytes(name === "zonesync" || name === "standalone" ? replicaBytes({ rss }) : total(rss)),
    ),
    programs: programs(results),
    "primary-bytes": list(results, "bytes", ["first load", "one change"], (it) => [
      [it.firstLoad, median(it.perChange)].map(bytes),
    ]),
    churn: churn(results),
    "busy-zones": busyZones(results),
    catalog: list(results, "catalog", ["all answered", "all Ready", "lost Leases"], (it) => [
      [duration(it.answeredMs), duration(it.readyMs), count(it.lostLeases)],
    ]),
    restarts: restarts(results),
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
