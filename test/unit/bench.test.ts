import { readFileSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { settingsOf } from "../../bench/contenders/chart-settings.ts";
import { parseOptions } from "../../bench/options.ts";
import { plan } from "../../bench/plan.ts";
import { chart } from "../../bench/report/chart.ts";
import { PAGES, splice } from "../../bench/report/files.ts";
import { failureText } from "../../bench/report/format.ts";
import { sections } from "../../bench/report/tables.ts";
import { verdicts } from "../../bench/report/verdicts.ts";
import { type Changes, merged, type QueryPhase, type Results, type Run } from "../../bench/results.ts";
import { readDnsperf } from "../../bench/rig/dnsperf.ts";
import type { ContenderName } from "../../bench/settings.ts";
import { delays, median, percentile } from "../../bench/statistics.ts";

function changes(contender: ContenderName, size: number, samplesMs: number[], more: Partial<Changes> = {}): Run {
  const one = { operator: 2 ** 20, loader: 2 ** 20, coredns: 2 ** 20 };
  const figures = {
    firstLoadMs: 40,
    firstLoadCpuMs: one,
    cpuMsPerChange: one,
    pss: one,
    rss: one,
    peak: one,
    samplesMs,
    ...more,
  };
  return { scenario: "changes", contender, size, figures };
}

function resultsOf(...runs: Run[]): Results {
  const machine = { processor: "CPU", cores: 2, memory: 2 ** 30, system: "Linux", loadAverage: 0, versions: {} };
  const replica = { loaderArgs: [], loaderEnv: {}, corednsEnv: {}, memoryLimits: {} };
  return { startedAt: "2026-01-01", seconds: 1, finished: true, machine, replica, runs };
}

function outcomes(what: string, ...runs: Run[]): string[] {
  return verdicts({ runs }).flatMap((verdict) => (verdict.what.startsWith(what) ? verdict.outcome : []));
}

const brokenFloor: Run = { scenario: "changes", contender: "floor", size: 1000, failure: "coredns exited" };

describe("statistics", () => {
  it("sorts as numbers, and takes percentiles by nearest rank", () => {
    const hundred = Array.from({ length: 100 }, (_, index) => 100 - index);
    expect([median([100, 9, 20]), median(hundred)]).toEqual([20, 50.5]);
    expect([percentile(hundred, 99), percentile([100, 9, 20], 99)]).toEqual([99, 100]);
    expect(() => median([])).toThrow("no samples");
  });

  it("delays a change that was skipped until a later version is answered", () => {
    const made = [2, 3, 4].map((serial) => ({ serial, at: serial * 10 }));
    const answers = [2, 4].map((serial) => ({ serial, at: serial * 10 + 5 }));
    expect(delays(made, answers)).toEqual([5, 15, 5]);
    expect(() => delays(made, answers.slice(0, 1))).toThrow("serial 3 was never answered");
  });
});

describe("verdicts", () => {
  const what = "NOTIFY to answer by CoreDNS";

  it("allows a plain zone a median of 100 ms", () => {
    expect(outcomes(what, changes("zonesync", 1000, [1, 100, 900]))).toEqual(["met"]);
    expect(outcomes(what, changes("zonesync", 1000, [101]))).toEqual(["missed"]);
  });

  it.each([
    [12, "met"],
    [12.1, "missed"],
  ])("holds a change of %d ms in the loader to 1.5 times BIND's delay and a watch's", (ms, expected) => {
    const pair = (ours: ContenderName, size: number, scenario: Run["scenario"] = "changes"): Run[] =>
      [changes("bind", size, [3]), changes(ours, size, [ms], { watchMs: [1, 5, 90] })].map((run) => ({
        ...run,
        scenario,
      }));
    const runs = [
      ...pair("standalone", 1000),
      ...[1e4, 1e5, 1e6].flatMap((size) => pair("zonesync", size)),
      ...[1000, 250_000].flatMap((size) => pair("zonesync", size, "signed")),
      changes("nsd", 1e6, [12.1]),
    ];
    expect(outcomes("NOTIFY to answer,", ...runs)).toEqual(Array(7).fill(expected));
  });

  it.each([
    [0, "met"],
    [1, "missed"],
  ])("with %d past each bound, has %s the targets for busy zones, many zones and a replica", (past, expected) => {
    const run = (scenario: Run["scenario"], size: number, figures: object, contender: ContenderName = "zonesync") =>
      ({ scenario, size, contender, figures }) as Run;
    const quiet = { changeMs: 5000 + past, settledMs: 60_000 + past };
    const [peak, memoryLimits] = [past, 0].map((more) => ({ operator: 500 + more, loader: 200 + more }));
    const runs: Run[] = [
      run("busy-zones", 20, { delayMs: { median: 10, p99: 100 + past }, etcdBytesPerChange: 5120 + past }),
      run("churn", 1000, { delayMs: { median: 15 } }, "knot"),
      run("churn", 1000, { delayMs: { median: 30 + past } }),
      run("many-zones", 1000, { answeredMs: 1000 }, "knot"),
      run("many-zones", 1000, { answeredMs: 6000 + past, idleCoreShare: {} }),
      run("catalog", 1000, { answeredMs: 1000 }),
      run("catalog", 10_000, { answeredMs: 12_000 + past, lostLeases: past, restarts: { quiet }, peak, memoryLimits }),
      run("new-zones", 30, { storedMs: [100 + past] }),
      changes("bind", 1e6, [1], { firstLoadMs: 2000, rss: { bind: 300 } }),
      run("new-replica", 1e6, { samplesMs: [1], withLogMs: [1999 + past] }),
      changes("zonesync", 1e6, [1], { rss: { operator: 500, loader: 249 + past, coredns: 50 } }),
      run("throughput", 1e5, { perSecond: 40_000 }, "floor"),
      run("throughput", 1e5, { perSecond: 20_000 - past }),
    ];
    const rows = [
      "20 busy",
      "100 changes",
      "1,000 zones, all answered",
      "10,000 zones",
      "A new",
      "Memory of",
      "Queries a",
    ];
    expect(rows.flatMap((row) => outcomes(row, ...runs))).toEqual(Array(14).fill(expected));
  });

  it("judges queries during a load by the worst phase", () => {
    const phase = (p99: number, more: Partial<QueryPhase> = {}): QueryPhase => {
      return { name: "", sent: 9, lost: 0, wrong: 0, latencyMs: { count: 9, median: 1, p99, max: 99 }, ...more };
    };
    const judged = (...figures: QueryPhase[]) =>
      outcomes("Queries while another", { scenario: "busy-loader", contender: "zonesync", size: 1e6, figures });
    expect(judged(phase(1), phase(19))).toEqual(["met", "met"]);
    expect(judged(phase(1, { lost: 1 }), phase(20))).toEqual(["missed", "missed"]);
    expect(judged(phase(1), phase(1, { wrong: 9, latencyMs: undefined }))).toEqual(["missed", "not measured"]);
  });

  it("does not count the limit itself as under it", () => {
    const run = changes("zonesync", 1e6, [1], { peak: { operator: 256 * 2 ** 20 } });
    expect(outcomes("Peak memory", run)).toEqual(["missed"]);
  });

  it("meets nothing without both figures", () => {
    expect(new Set(outcomes(""))).toEqual(new Set(["not measured"]));
    const [what, ours] = ["NOTIFY to answer, 100,000", changes("zonesync", 1e5, [1], { watchMs: [5] })];
    expect(outcomes(what, ours)).toEqual(["not measured"]);
    expect(outcomes(what, ours, { ...ours, contender: "bind", figures: undefined })).toEqual(["failed"]);
  });
});

describe("the report", () => {
  const results = resultsOf(changes("bind", 1000, [4, 5, 30]), { ...brokenFloor, contender: "secondary" });

  it("states the number of samples, and shows a failure everywhere", () => {
    const { change, failures } = sections(results);
    expect(change).toContain("| BIND | 5.00 ms / 30.0 ms (3) |");
    expect(change).toContain("| CoreDNS secondary | **failed** |");
    expect(failures).toContain("coredns exited");
    expect(chart(results)).toContain("Failed: CoreDNS secondary at 1,000");
  });

  it("renders a run that was cut short at any point", () => {
    for (const length of [0, 1, 2]) {
      const cut = { ...results, finished: false, runs: results.runs.slice(0, length) };
      expect(chart(cut) + Object.values(sections(cut))).not.toMatch(/NaN|Infinity|undefined/);
      expect(sections(cut).machine).toContain("cut short");
    }
  });

  it("has one place in the published pages for every table, and no other", () => {
    const page = PAGES.map((path) => readFileSync(new URL(`../../${path}`, import.meta.url), "utf8")).join("");
    const places = [...page.matchAll(/<!-- bench:([\w-]+) -->/g)].map(([, name]) => name);
    expect(places.sort()).toEqual(Object.keys(sections(results)).sort());
    expect(splice(page, sections(results))).toContain("coredns exited");
  });

  it("keeps the earlier runs that were not repeated, in their places, and says so", () => {
    const earlier = { ...results, machine: { ...results.machine, versions: { zonesync: "0.0.9" } } };
    const whole = merged(earlier, resultsOf(changes("knot", 1000, [2]), changes("bind", 1000, [7])));
    expect(whole.runs.map(({ contender }) => contender)).toEqual(["bind", "secondary", "knot"]);
    expect(sections(whole).change).toContain("| BIND | 7.00 ms");
    expect(sections(whole).machine).toContain("earlier runs: zonesync 0.0.9 on 2026-01-01");
  });

  it("keeps paths and logs out of a failure", () => {
    expect(failureText(new Error("/opt/bin/knotd exited. Its log ends:\nmore"))).toBe("<path> exited");
  });

  it("splices tables between markers, and leaves the prose", () => {
    const texts = { a: "$& new" };
    const page = splice("before\n<!-- bench:a -->\nold\n<!-- /bench:a -->\nafter\n", texts);
    expect(page).toBe("before\n<!-- bench:a -->\n$& new\n<!-- /bench:a -->\nafter\n");
    expect(splice(page, texts)).toBe(page);
    expect(() => splice(`<!-- bench:a -->\nprose\n${page}`, texts)).toThrow("not closed");
    expect(() => splice(page, { b: "" })).toThrow('no section "a"');
  });
});

describe("the rig", () => {
  it("reads dnsperf's figures, and takes no error for an answer", () => {
    const output = (codes: string) => `Statistics:

  Queries lost:         3 (0.00%)

  Response codes:       ${codes}
  Queries per second:   20123.500000

  Average Latency (s):  0.004000 (min 0.000035, max 0.020000)
`;
    expect(readDnsperf(output("NOERROR 99999 (100.00%)"))).toEqual({ perSecond: 20123.5, lost: 3, meanMs: 4 });
    expect(() => readDnsperf(output("NOERROR 99999 (100.00%), SERVFAIL 1 (0.00%)"))).toThrow("SERVFAIL 1");
  });

  it("fills in a container's memory limit, and leaves out the flags of a pod", () => {
    const limit = (divisor?: string) => ({ resourceFieldRef: { resource: "limits.memory", divisor } });
    const container = {
      name: "loader",
      args: ["loader", "--upstream=/etc/resolv.conf", "--dns-port=1053", "--memory=$(BYTES)"],
      env: [
        { name: "BYTES", valueFrom: limit() },
        { name: "MIB", valueFrom: limit("1Mi") },
        { name: "GOMEMLIMIT", value: "$(MIB)000000" },
      ],
      resources: { limits: { memory: "1Gi" } },
    };
    expect(settingsOf(container)).toEqual({ args: ["--memory=1073741824"], env: { GOMEMLIMIT: "1024000000" } });
  });
});

describe("the plan", () => {
  it("measures by default what every target needs", () => {
    const steps = plan(parseOptions([])).flatMap((round) => round.steps);
    // A run that failed is named in a verdict, and one that was not planned leaves a gap.
    const judged = verdicts({ runs: steps.map((step) => ({ ...step, failure: "broke" })) });
    expect(judged.filter(({ measured, limit }) => measured === "" || limit === "")).toEqual([]);
  });

  it("has only what the flags choose", () => {
    const flags = ["--sizes=10000,1000", "--contenders=floor,knot", "--scenarios=changes,bytes,zone-moves"];
    const steps = plan(parseOptions(flags)).flatMap((round) => round.steps);
    expect(steps.map((it) => `${it.scenario} ${it.contender} ${it.size}`)).toEqual([
      "changes knot 1000",
      "changes floor 1000",
      "changes knot 10000",
      "bytes knot 10000",
    ]);
    expect(() => parseOptions(["--contenders=unbound"])).toThrow('not "unbound"');
  });
});
