// The two tables that open the page.
import { type Changes, type Figures, type Results, runsOf } from "../results.ts";
import { CONTENDERS, type ContenderName, type Scenario } from "../settings.ts";
import { median, total } from "../statistics.ts";
import { bytes, count, duration, table } from "./format.ts";
import { replicaBytes } from "./targets.ts";
import { verdicts } from "./verdicts.ts";

const COLUMNS: ContenderName[] = ["zonesync", "standalone", "bind", "knot", "nsd", "secondary"];

function tally(results: Results): string {
  const all = verdicts(results);
  const [met, missed] = ["met", "missed"].map((wanted) => all.filter(({ outcome }) => outcome === wanted).length);
  const rest = all.length - met - missed;
  return `Of ${all.length} [targets](#targets), this run met ${met} and missed ${missed}.${rest > 0 ? ` It has no figure for ${rest}.` : ""}`;
}

export function summary(results: Results): string {
  const rows = <S extends Scenario>(
    scenario: S,
    what: string,
    cell: (figures: Figures[S], contender: ContenderName) => string,
    onlyLargest = true,
  ): string[][] => {
    const runs = runsOf(results, scenario);
    const sizes = [...new Set(runs.map(({ size }) => size))].slice(onlyLargest ? -1 : 0);
    return sizes.map((size) => [
      what,
      count(size),
      ...COLUMNS.map((contender) => {
        const run = runs.find((it) => it.contender === contender && it.size === size);
        return !run ? "" : run.figures ? cell(run.figures, contender) : "**failed**";
      }),
    ]);
  };
  const typical = ({ samplesMs }: Pick<Changes, "samplesMs">) => duration(median(samplesMs));
  const body = [
    ...rows("changes", "One change, from NOTIFY to the answer", typical, false),
    ...rows("signed", "The same, signed with NSEC3", typical),
    ...rows("changes", "First load, until answered", (it) => duration(it.firstLoadMs)),
    ...rows("new-replica", "A new replica, until ready", typical),
    ...rows("changes", "Memory of one server or replica (RSS)", (it, contender) =>
      bytes(contender === "zonesync" ? replicaBytes(it) : total(it.rss)),
    ),
    ...rows("throughput", "Queries a second", (it) => count(it.perSecond)),
    ...rows("pod-path", "The same through cluster DNS", (it) => count(it.perSecond)),
  ];
  return `${table(["", "records", ...COLUMNS.map((name) => CONTENDERS[name])], body)}\n\n${tally(results)}`;
}

export function sizing(results: Results): string {
  const ours = <S extends Scenario>(scenario: S) =>
    runsOf(results, scenario).filter(({ contender }) => contender === "zonesync");
  const row = (zones: string, memory: Changes["peak"] | undefined, written?: number): string[][] =>
    memory
      ? [[zones, ...[memory.operator, memory.loader, memory.coredns].map(bytes), written ? bytes(written) : ""]]
      : [];
  return table(
    ["zones", "operator", "loader", "CoreDNS", "written to the API server"],
    [
      ...ours("changes").flatMap(({ size, figures }) =>
        row(
          `one of ${count(size)} records`,
          figures?.peak,
          ours("bytes").find((it) => it.size === size)?.figures?.apiFirstLoad,
        ),
      ),
      ...ours("signed").flatMap(({ size, figures }) => row(`one of ${count(size)} records, signed`, figures?.peak)),
      ...ours("many-zones").flatMap(({ size, figures }) => row(`${count(size)} small ones`, figures?.peak)),
    ],
  );
}
