import type { Changes, Figures, QueryPhase } from "../results.ts";
import { SMALL_ZONE_RECORDS } from "../rig/source.ts";
import {
  BUSY_SIZES,
  CHANGES_PER_SECOND,
  type ContenderName,
  EDGE_ZONES,
  HUGE,
  LARGE,
  MANY_ZONES,
  MEDIUM,
  NOISY_RECORDS,
  PLAIN_ZONES,
  type Scenario,
  SIGNED_GROWTH,
  SMALL,
} from "../settings.ts";
import { median, total } from "../statistics.ts";
import { bytes, count, duration, KIB, MIB, percent } from "./format.ts";

/** Gives a run's figures, zonesync's unless another is named, and throws if there are none. */
export type Lookup = <S extends Scenario>(scenario: S, size: number, contender?: ContenderName) => Figures[S];

export interface Target {
  what: string;
  target: string;
  /** The default is "at most". */
  bound?: "under" | "at most" | "at least";
  unit(value: number): string;
  measured(of: Lookup): number | undefined;
  limit(of: Lookup): number;
}

/** The memory of a replica. RSS, since PSS would leave out the pages that the loader shares with the operator here. */
export function replicaBytes({ rss }: Pick<Changes, "rss">): number {
  return rss.loader + (rss.coredns ?? 0);
}

/** What no secondary that stores a change in the API server can beat: BIND's delay, and a write's way to a watcher. */
export function limitMs(bind: Changes, { watchMs }: Changes): number {
  return median(bind.samplesMs) + (watchMs ? median(watchMs) : Number.NaN);
}

function changeTargets(): Target[] {
  const cases = [
    // With CoreDNS, so small a zone would not be in the loader.
    ["changes", SMALL, "standalone"],
    ...[MEDIUM, LARGE, HUGE].map((size) => ["changes", size, "zonesync"] as const),
    ...[SMALL, HUGE / SIGNED_GROWTH].map((size) => ["signed", size, "zonesync"] as const),
  ] as const;
  const delay = (scenario: "changes" | "signed", size: number, ours: ContenderName) => ({
    what: `NOTIFY to answer, ${count(size)} records${scenario === "signed" ? " and their signatures" : ""}`,
    unit: duration,
    measured: (of: Lookup) => median(of(scenario, size, ours).samplesMs),
  });
  const busy = (of: Lookup) => of("busy-zones", BUSY_SIZES.length);
  return [
    ...cases.map<Target>(([scenario, size, ours]) => ({
      ...delay(scenario, size, ours),
      target: "1.5 times BIND's delay and a watch's",
      limit: (of) => 1.5 * limitMs(of(scenario, size, "bind"), of(scenario, size, ours)),
    })),
    {
      ...delay("changes", HUGE, "zonesync"),
      target: "sooner than NSD",
      bound: "under",
      limit: (of) => median(of("changes", HUGE, "nsd").samplesMs),
    },
    {
      ...delay("changes", SMALL, "zonesync"),
      what: `NOTIFY to answer by CoreDNS, ${count(SMALL)} records`,
      target: "in 100 ms",
      limit: () => 100,
    },
    {
      what: `${BUSY_SIZES.length} busy zones, bytes into etcd for a change`,
      target: "5 KiB",
      unit: bytes,
      measured: (of) => busy(of).etcdBytesPerChange,
      limit: () => 5 * KIB,
    },
    {
      what: `${BUSY_SIZES.length} busy zones, 99th percentile of the delay`,
      target: "10 times their median",
      unit: duration,
      measured: (of) => busy(of).delayMs.p99,
      limit: (of) => 10 * busy(of).delayMs.median,
    },
    {
      what: `${CHANGES_PER_SECOND} changes a second, median delay`,
      target: "twice Knot's",
      unit: duration,
      measured: (of) => of("churn", SMALL).delayMs.median,
      limit: (of) => 2 * of("churn", SMALL, "knot").delayMs.median,
    },
    {
      what: `One change, bytes from the primary, ${count(LARGE)} records`,
      target: "no more than BIND takes",
      unit: bytes,
      measured: (of) => median(of("bytes", LARGE).perChange),
      limit: (of) => median(of("bytes", LARGE, "bind").perChange),
    },
    {
      what: "A new small zone, stored to answered",
      target: "in 100 ms",
      unit: duration,
      measured: (of) => median(of("new-zones", SMALL_ZONE_RECORDS).storedMs),
      limit: () => 100,
    },
  ];
}

function hugeZoneTargets(): Target[] {
  const operatorPeak = { target: "under 256 MiB", bound: "under", unit: bytes, limit: () => 256 * MIB } as const;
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
      bound: "under",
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
    {
      what: `A new replica ready, ${count(HUGE)} records and the longest log`,
      target: "sooner than BIND's first load",
      bound: "under",
      unit: duration,
      measured: (of) => median(of("new-replica", HUGE).withLogMs),
      limit: (of) => of("changes", HUGE, "bind").firstLoadMs,
    },
    {
      what: `Memory of the loader and CoreDNS, ${count(HUGE)} records`,
      target: "less than BIND's",
      bound: "under",
      unit: bytes,
      measured: (of) => replicaBytes(of("changes", HUGE)),
      limit: (of) => total(of("changes", HUGE, "bind").rss),
    },
    {
      ...operatorPeak,
      what: `Peak memory of the operator, ${count(HUGE)} records`,
      measured: (of) => of("changes", HUGE).peak.operator,
    },
    {
      what: out,
      target: "under 5 s",
      bound: "under",
      unit: duration,
      measured: (of) => of("transfer-out", HUGE).ms,
      limit: () => 5000,
    },
    { ...operatorPeak, what: `${out}, peak memory`, measured: (of) => of("transfer-out", HUGE).peak },
  ];
}

function manyZoneTargets(): Target[] {
  const zones = `${count(MANY_ZONES)} zones`;
  return [
    {
      what: `${zones}, all answered`,
      target: "6 times Knot's time",
      unit: duration,
      measured: (of) => of("many-zones", MANY_ZONES).answeredMs,
      limit: (of) => 6 * of("many-zones", MANY_ZONES, "knot").answeredMs,
    },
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
      bound: "under",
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

function catalogTargets(): Target[] {
  const what = `${count(10 * MANY_ZONES)} zones from a catalog`;
  const large = (of: Lookup) => of("catalog", 10 * MANY_ZONES);
  return [
    {
      what: `${what}, all answered`,
      target: `12 times the time of ${count(MANY_ZONES)}`,
      unit: duration,
      measured: (of) => large(of).answeredMs,
      limit: (of) => 12 * of("catalog", MANY_ZONES).answeredMs,
    },
    {
      what: `${what}, lost Leases`,
      target: "none, on a busy node too",
      unit: count,
      measured: (of) => large(of).lostLeases,
      limit: () => 0,
    },
    ...["operator", "loader"].map<Target>((program) => ({
      what: `${what}, peak memory of the ${program}`,
      target: "the chart's default limit",
      unit: bytes,
      measured: (of) => large(of).peak[program],
      limit: (of) => large(of).memoryLimits[program],
    })),
    {
      what: `${what}, a change after a restart`,
      target: "answered in 5 s",
      unit: duration,
      measured: (of) => large(of).restarts?.quiet.changeMs,
      limit: () => 5000,
    },
    {
      what: `${what}, all refreshed after a restart`,
      target: "in 60 s",
      unit: duration,
      measured: (of) => large(of).restarts?.quiet.settledMs,
      limit: () => 60_000,
    },
  ];
}

function worstP99(phases: readonly QueryPhase[]): number {
  return Math.max(...phases.map(({ latencyMs }) => latencyMs?.p99 ?? Number.NaN));
}

function noneLost(what: string, phases: (of: Lookup) => QueryPhase[]): Target {
  return {
    what,
    target: "none lost or wrong",
    unit: count,
    measured: (of) => phases(of).reduce((sum, { lost, wrong }) => sum + lost + wrong, 0),
    limit: () => 0,
  };
}

function queryTargets(): Target[] {
  const busy = `Queries while another zone of ${count(HUGE)} records loads`;
  return [
    {
      what: `Queries a second, ${count(LARGE)} records in the loader`,
      target: "at least half of CoreDNS alone",
      bound: "at least",
      unit: count,
      measured: (of) => of("throughput", LARGE).perSecond,
      limit: (of) => of("throughput", LARGE, "floor").perSecond / 2,
    },
    noneLost(busy, (of) => of("busy-loader", HUGE)),
    {
      what: busy,
      target: "99th percentile under 20 ms in every phase",
      bound: "under",
      unit: duration,
      measured: (of) => worstP99(of("busy-loader", HUGE)),
      limit: () => 20,
    },
    noneLost("Queries while zones are added, moved and removed", (of) => of("zone-moves", LARGE)),
  ];
}

function rateTargets(): Target[] {
  const ofBind = (scenario: "throughput" | "pod-path", what: string, ours: ContenderName, share: number): Target => ({
    what,
    target: `${share} of BIND's`,
    bound: "at least",
    unit: count,
    measured: (of) => of(scenario, LARGE, ours).perSecond,
    limit: (of) => share * of(scenario, LARGE, "bind").perSecond,
  });
  return [
    ofBind("pod-path", "Rate behind cluster DNS, without CoreDNS", "standalone", 0.95),
    ofBind("pod-path", "Rate behind cluster DNS, with CoreDNS and a zone in the loader", "zonesync", 0.7),
    ofBind("throughput", "Rate straight at the loader, over UDP", "standalone", 0.8),
  ];
}

function idleTargets(): Target[] {
  const replica = (where: string, ours: ContenderName, share: number): Target => ({
    what: `Idle replica ${where}, ${PLAIN_ZONES} plain zones`,
    target: `${100 * share}% of a core`,
    unit: percent,
    measured(of) {
      const { loader, coredns = 0 } = of("idle", PLAIN_ZONES, ours).coreShare;
      return loader + coredns;
    },
    limit: () => share,
  });
  const what = `Idle operator and replica without CoreDNS, ${EDGE_ZONES} zones`;
  const edge = (of: Lookup) => of("idle", EDGE_ZONES, "standalone");
  return [
    replica("with CoreDNS", "zonesync", 0.02),
    replica("without CoreDNS", "standalone", 0.003),
    { what, target: "200 MiB", unit: bytes, measured: (of) => total(edge(of).rss), limit: () => 200 * MIB },
    { what, target: "1% of a core", unit: percent, measured: (of) => total(edge(of).coreShare), limit: () => 0.01 },
  ];
}

function neighbourTargets(): Target[] {
  const cases: [string, (of: Lookup) => QueryPhase[]][] = [
    ["beside each noisy load, with CoreDNS", (of) => of("noisy", NOISY_RECORDS).phases],
    ["beside each noisy load, without CoreDNS", (of) => of("noisy", NOISY_RECORDS, "standalone").phases],
    [`while some of ${count(10 * MANY_ZONES)} zones are deleted`, (of) => of("deletions", 10 * MANY_ZONES)],
  ];
  return [
    ...cases.flatMap(([when, phases]): Target[] => [
      noneLost(`A quiet zone ${when}`, phases),
      {
        what: `A quiet zone ${when}`,
        target: "99th percentile of 50 ms in every phase",
        unit: duration,
        measured: (of) => worstP99(phases(of)),
        limit: () => 50,
      },
    ]),
    {
      what: "The loader's peak, as a share of its estimate",
      target: "covered for every shape of zone",
      unit: percent,
      measured: (of) => Math.max(...of("loader-memory", HUGE / 2, "standalone").map((it) => it.peak / it.estimate)),
      limit: () => 1,
    },
  ];
}

export function targets(): Target[] {
  return [
    ...changeTargets(),
    ...hugeZoneTargets(),
    ...queryTargets(),
    ...rateTargets(),
    ...neighbourTargets(),
    ...idleTargets(),
    ...manyZoneTargets(),
    ...catalogTargets(),
  ];
}
