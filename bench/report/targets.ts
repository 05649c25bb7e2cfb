import type { Changes, Figures, QueryPhase } from "../results.ts";
import { SMALL_ZONE_RECORDS } from "../rig/source.ts";
import {
  type ContenderName,
  EDGE_ZONES,
  HUGE,
  LARGE,
  MANY_ZONES,
  MEDIUM,
  NOISY_RECORDS,
  PLAIN_ZONES,
  type Scenario,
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
export function replicaBytes({ rss }: Changes): number {
  return rss.loader + rss.coredns;
}

function storedMs({ splits }: Changes): number | undefined {
  return splits && median(splits.map(({ transfer, store }) => transfer + store));
}

function answerTargets(): Target[] {
  const answered = (of: Lookup, size: number, contender?: ContenderName) =>
    median(of("changes", size, contender).samplesMs);
  const change = (size: number, target: string, limit: Target["limit"], bound?: Target["bound"]): Target => ({
    what: `NOTIFY to answer, ${count(size)} records`,
    target,
    bound,
    unit: duration,
    measured: (of) => answered(of, size),
    limit,
  });
  const stored = { what: `NOTIFY to stored, ${count(HUGE)} records`, unit: duration };
  return [
    change(HUGE, "5 times sooner than Knot", (of) => answered(of, HUGE, "knot") / 5),
    change(HUGE, "50 times sooner than CoreDNS secondary", (of) => answered(of, HUGE, "secondary") / 50),
    change(HUGE, `at most twice our own at ${count(SMALL)}`, (of) => 2 * answered(of, SMALL)),
    ...[LARGE, MEDIUM].flatMap((size) => [
      change(size, "sooner than Knot", (of) => answered(of, size, "knot"), "under"),
      change(size, "no later than CoreDNS secondary", (of) => answered(of, size, "secondary")),
    ]),
    {
      what: `NOTIFY to answer, ${count(LARGE)} records signed with NSEC3`,
      target: "at most twice the unsigned zone's",
      unit: duration,
      measured: (of) => median(of("signed", LARGE).samplesMs),
      limit: (of) => 2 * answered(of, LARGE),
    },
    change(SMALL, "in 100 ms, by CoreDNS", () => 100),
    {
      what: "A new small zone, stored to answered",
      target: "in 100 ms",
      unit: duration,
      measured: (of) => median(of("new-zones", SMALL_ZONE_RECORDS).storedMs),
      limit: () => 100,
    },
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
      bound: "under",
      unit: bytes,
      measured: (of) => of("bytes", size).apiPerChange?.reduce((left, right) => Math.max(left, right)),
      limit: () => 128 * KIB,
    })),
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
      what: `A new replica ready, ${count(HUGE)} records`,
      target: "sooner than BIND's first load",
      bound: "under",
      unit: duration,
      measured: (of) => median(of("new-replica", HUGE).samplesMs),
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

function historyTargets(): Target[] {
  const cases = [
    ["history", SMALL, `${count(SMALL)} records`],
    ["history", LARGE, `${count(LARGE)} records`],
    ["many-histories", MANY_ZONES, `beside ${count(MANY_ZONES)} zones`],
  ] as const;
  return cases.map(([scenario, size, where]) => ({
    what: `NOTIFY to answer with history, ${where}`,
    target: "within 2 ms of none",
    unit: duration,
    measured: (of) => median(of(scenario, size).withMs),
    limit: (of) => median(of(scenario, size).withoutMs) + 2,
  }));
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

/** `sizes` are those at which bytes are judged. */
export function targets(sizes: readonly number[]): Target[] {
  return [
    ...answerTargets(),
    ...hugeZoneTargets(),
    ...queryTargets(),
    ...rateTargets(),
    ...neighbourTargets(),
    ...idleTargets(),
    ...byteTargets(sizes),
    ...manyZoneTargets(),
    ...historyTargets(),
  ];
}
