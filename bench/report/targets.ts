import { type Changes, type Figures, type Results, runsOf } from "../results.ts";
import { CONTENDERS, type ContenderName, HUGE, LARGE, MANY_ZONES, type Scenario, SIZES, SMALL } from "../settings.ts";
import { median } from "../statistics.ts";
import { bytes, count, duration, KIB, MIB, percent } from "./format.ts";

export interface Verdict {
  what: string;
  target: string;
  measured: string;
  limit: string;
  /** `failed` is a failure of a run that the target needs, whoever's it was. */
  outcome: "met" | "missed" | "failed" | "not measured";
}

/** Gives a run's figures, and throws `Missing` if there are none. */
type Lookup = <S extends Scenario>(scenario: S, size: number, contender?: ContenderName) => Figures[S];

interface Target {
  what: string;
  target: string;
  /** "Under" is strict, and "at most" is not. */
  strict?: boolean;
  unit(value: number): string;
  measured(of: Lookup): number | undefined;
  limit(of: Lookup): number;
}

class Missing extends Error {
  constructor(readonly failed?: ContenderName) {
    super();
  }
}

function storedMs({ splits }: Changes): number | undefined {
  return splits && median(splits.map(({ transfer, store }) => transfer + store));
}

function answerTargets(sizes: readonly number[]): Target[] {
  const stored = { what: `NOTIFY to stored, ${count(HUGE)} records`, unit: duration };
  return [
    ...sizes.map<Target>((size) => ({
      what: `NOTIFY to answer, ${count(size)} records`,
      target: "at most 1.1 times the floor, plus 50 ms",
      unit: duration,
      measured: (of) => median(of("changes", size).samplesMs),
      limit: (of) => 1.1 * median(of("changes", size, "floor").samplesMs) + 50,
    })),
    {
      ...stored,
      target: "a fifth of Knot's time to answer",
      measured: (of) => storedMs(of("changes", HUGE)),
      limit: (of) => median(of("changes", HUGE, "knot").samplesMs) / 5,
    },
    {
      ...stored,
      target: `at most 3 times our own at ${count(SMALL)}`,
      measured: (of) => storedMs(of("changes", HUGE)),
      limit: (of) => 3 * (storedMs(of("changes", SMALL)) ?? Number.NaN),
    },
    {
      what: `NOTIFY to answer over 10 Mbit/s, ${count(LARGE)} records`,
      target: "4 times sooner than CoreDNS secondary",
      unit: duration,
      measured: (of) => median(of("slow-link", LARGE).samplesMs),
      limit: (of) => median(of("slow-link", LARGE, "secondary").samplesMs) / 4,
    },
  ];
}

function byteTargets(sizes: readonly number[]): Target[] {
  return [
    ...sizes.map<Target>((size) => ({
      what: `One change, bytes from the primary, ${count(size)} records`,
      target: "no more than BIND takes",
      unit: bytes,
      measured: (of) => median(of("bytes", size).perChange),
      limit: (of) => median(of("bytes", size, "bind").perChange),
    })),
    ...sizes.map<Target>((size) => ({
      what: `One change, bytes to the API server, ${count(size)} records`,
      target: "under 128 KiB",
      strict: true,
      unit: bytes,
      measured: (of) => of("bytes", size).apiPerChange?.reduce((left, right) => Math.max(left, right)),
      limit: () => 128 * KIB,
    })),
  ];
}

function hugeZoneTargets(): Target[] {
  const peak = (program: string, mebibytes: number): Target => ({
    what: `Peak memory of the ${program}, ${count(HUGE)} records`,
    target: `under ${mebibytes} MiB`,
    strict: true,
    unit: bytes,
    measured: (of) => of("changes", HUGE).peak[program],
    limit: () => mebibytes * MIB,
  });
  const stored = { what: `First load, stored, ${count(HUGE)} records`, unit: duration };
  const out = `AXFR out of the operator, ${count(HUGE)} records`;
  return [
    {
      ...stored,
      target: "as soon as BIND answers",
      measured: (of) => of("changes", HUGE).firstStoredMs,
      limit: (of) => of("changes", HUGE, "bind").firstLoadMs,
    },
    {
      ...stored,
      target: "under 15 s",
      strict: true,
      measured: (of) => of("changes", HUGE).firstStoredMs,
      limit: () => 15_000,
    },
    {
      what: `First load, answered, ${count(HUGE)} records`,
      target: "within twice the time of CoreDNS secondary",
      unit: duration,
      measured: (of) => of("changes", HUGE).firstLoadMs,
      limit: (of) => 2 * of("changes", HUGE, "secondary").firstLoadMs,
    },
    peak("operator", 256),
    peak("loader", 192),
    {
      what: out,
      target: "under 5 s",
      strict: true,
      unit: duration,
      measured: (of) => of("transfer-out", HUGE).ms,
      limit: () => 5000,
    },
    { ...peak("operator", 256), what: `${out}, peak memory`, measured: (of) => of("transfer-out", HUGE).peak },
  ];
}

function manyZoneTargets(): Target[] {
  const zones = `${count(MANY_ZONES)} zones`;
  return [
    {
      what: `${zones}, all Ready and answered`,
      target: "in 60 s",
      unit: duration,
      measured(of) {
        const { readyMs, answeredMs } = of("many-zones", MANY_ZONES);
        return readyMs && Math.max(readyMs, answeredMs);
      },
      limit: () => 60_000,
    },
    ...["operator", "loader"].map<Target>((program) => ({
      what: `${zones}, idle ${program}`,
      target: "under 1% of a core",
      strict: true,
      unit: percent,
      measured: (of) => of("many-zones", MANY_ZONES).idleCoreShare[program],
      limit: () => 0.01,
    })),
    {
      what: `${zones}, idle ConfigMap writes`,
      target: "none",
      unit: count,
      measured: (of) => of("many-zones", MANY_ZONES).idleWrites,
      limit: () => 0,
    },
  ];
}

function reloadTarget(size: number): Target {
  return {
    what: `Failed queries during reloads, ${count(size)} records`,
    target: "none",
    unit: count,
    measured: (of) => of("reloads", size).reduce((sum, { lost, wrong }) => sum + lost + wrong, 0),
    limit: () => 0,
  };
}

function judge({ what, target, strict, unit, measured, limit }: Target, of: Lookup): Verdict {
  let failed = false;
  const read = (figure: (of: Lookup) => number | undefined): { value?: number; text: string } => {
    try {
      const value = figure(of);
      return value === undefined || Number.isNaN(value) ? { text: "" } : { value, text: unit(value) };
    } catch (error) {
      if (!(error instanceof Missing)) throw error;
      failed ||= error.failed !== undefined;
      return { text: error.failed ? `${CONTENDERS[error.failed]} failed` : "" };
    }
  };
  const [ours, bound] = [read(measured), read(limit)];
  const row = { what, target, measured: ours.text, limit: bound.text };
  if (ours.value === undefined || bound.value === undefined)
    return { ...row, outcome: failed ? "failed" : "not measured" };
  return { ...row, outcome: (strict ? ours.value < bound.value : ours.value <= bound.value) ? "met" : "missed" };
}

/** Every target, whether or not the run reached it. Ratios are of medians within the run. */
export function verdicts(results: Pick<Results, "runs">): Verdict[] {
  const of: Lookup = (scenario, size, contender = "zonesync") => {
    const run = runsOf(results, scenario).find((it) => it.size === size && it.contender === contender);
    if (!run?.figures) throw new Missing(run?.contender);
    return run.figures;
  };
  const measuredSizes = [...runsOf(results, "changes"), ...runsOf(results, "bytes")].map(({ size }) => size);
  const sizes = [...new Set([...SIZES, ...measuredSizes])].sort((left, right) => left - right);
  return [
    ...answerTargets(sizes),
    ...byteTargets(sizes),
    ...hugeZoneTargets(),
    ...manyZoneTargets(),
    reloadTarget(runsOf(results, "reloads")[0]?.size ?? LARGE),
  ].map((target) => judge(target, of));
}
