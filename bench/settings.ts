export const CONTENDERS = {
  bind: "BIND",
  knot: "Knot",
  nsd: "NSD",
  secondary: "CoreDNS secondary",
  floor: "CoreDNS alone",
  zonesync: "zonesync",
  standalone: "zonesync without CoreDNS",
} as const;

export type ContenderName = keyof typeof CONTENDERS;

export const SCENARIOS = [
  "changes",
  "signed",
  "bytes",
  "churn",
  "busy-zones",
  "new-zones",
  "new-replica",
  "throughput",
  "pod-path",
  "noisy",
  "idle",
  "loader-memory",
  "zone-moves",
  "busy-loader",
  "transfer-out",
  "many-zones",
  "deletions",
  "catalog",
] as const;

export type Scenario = (typeof SCENARIOS)[number];

/** The sizes that the targets are set for. */
export const SMALL = 1000;
export const MEDIUM = 10_000;
export const LARGE = 100_000;
export const HUGE = 1_000_000;
export const SIZES = [SMALL, MEDIUM, LARGE, HUGE];
export const MANY_ZONES = 1000;
/** Twice their target, so that a miss still has a figure. */
export const MANY_ZONES_PATIENCE_MS = 120_000;

/** The small zones of "idle": as many as CoreDNS gets files for, and those of an edge site. */
export const PLAIN_ZONES = 16;
export const EDGE_ZONES = 50;
/** The records at one name of the zone in "noisy". */
export const NOISY_RECORDS = 60_000;
/** Each rate is the median of so many runs. */
export const RATE_RUNS = 5;

/** The zones of "busy-zones": 20 from 500 to 50,000 records, each larger than the last by the same factor. */
export const BUSY_SIZES = Array.from({ length: 20 }, (_, index) => Math.round(500 * 100 ** (index / 19)));
/** Signing adds about three records for each. */
export const SIGNED_GROWTH = 4;

export const CHANGES_PER_SECOND = 100;
export const QUERIES_PER_SECOND = 1000;

/** Changes are timed until there are `most` samples or `seconds` have passed, but `least` times in any case. */
export interface Sampling {
  least: number;
  most: number;
  seconds: number;
}

/** How long a contender may take over one load or one change before it has failed. */
export function patienceMs(records: number): number {
  return 30_000 + records / 10;
}
