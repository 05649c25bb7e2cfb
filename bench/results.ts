// What results.json holds. Times are in milliseconds, sizes in bytes, and shares of a core from 0 to 1.
import type { ServedReport } from "../src/store/served.ts";
import type { ContenderName, Scenario } from "./settings.ts";

/** A figure for each program of a contender. Only zonesync has more than one. */
export type ByProgram = Record<string, number>;

export const STEPS = ["transfer", "store", "watch", "load", "answer"] as const;

export type Split = Record<(typeof STEPS)[number], number>;

export interface Changes {
  firstLoadMs: number;
  firstLoadCpuMs: ByProgram;
  samplesMs: number[];
  cpuMsPerChange: ByProgram;
  pss: ByProgram;
  rss: ByProgram;
  peak: ByProgram;
  /** The rest are zonesync's alone. */
  firstStoredMs?: number;
  firstEtcdBytes?: number;
  splits?: Split[];
  /** The time for a small ConfigMap to reach a watcher, taken right after the changes and at their pace. */
  watchMs?: number[];
}

export interface Bytes {
  firstLoad: number;
  perChange: number[];
}

export interface Spread {
  count: number;
  median: number;
  p99: number;
  max: number;
}

export interface Churn {
  changesPerSecond: number;
  delayMs: Spread;
  versionsPerSecond: number;
  coreShare: ByProgram;
  etcdBytesPerSecond?: number;
}

export interface BusyZones {
  seconds: number;
  delayMs: Spread;
  coreShare: ByProgram;
  etcdBytesPerChange?: number;
}

export interface QueryPhase {
  name: string;
  sent: number;
  lost: number;
  wrong: number;
  /** Missing if no query was answered. */
  latencyMs?: Spread;
}

export interface NewZones {
  /** From the creation of each Zone, and from the operator's write, until it is answered. */
  createdMs: number[];
  storedMs: number[];
}

export interface NewReplica {
  /** With no log, and with the longest. */
  samplesMs: number[];
  withLogMs: number[];
}

export interface Throughput {
  perSecond: number;
  lost: number;
  meanMs: number;
  answeredBy?: ServedReport["answeredBy"];
}

export interface Idle {
  seconds: number;
  coreShare: ByProgram;
  rss: ByProgram;
}

export interface Noisy {
  phases: QueryPhase[];
  /** Of the loader, after the last phase. */
  peak: number;
  /** The longest that /readyz took, which is asked throughout. */
  slowestProbeMs: number;
}

/** The loader's peak and its own estimate of it, once a zone has been through three versions. */
export interface ShapeMemory {
  shape: string;
  peak: number;
  estimate: number;
}

export interface TransferOut {
  ms: number;
  bytes: number;
  rssBefore: number;
  peak: number;
  /** The same transfer from the primary, for scale. */
  primaryMs: number;
}

export interface ManyZones {
  answeredMs: number;
  connections: number;
  mostConnections: number;
  idleSeconds: number;
  idleCoreShare: ByProgram;
  pss: ByProgram;
  peak: ByProgram;
  readyMs?: number;
  idleWrites?: number;
}

export interface Restart {
  /** From the start of the process until it takes NOTIFY. */
  readyMs: number;
  /** From then, when a NOTIFY is sent, until its change is answered. */
  changeMs: number;
  /** From the start of the process until it has refreshed every zone, if it had when the watch ended. */
  settledMs?: number;
  mostOpenFiles: number;
}

export interface Catalog {
  /** From the creation of the catalog's Zone until every member is answered, and until every one is Ready. */
  answeredMs: number;
  readyMs: number;
  /** On a quiet machine, and beside busy loops. Only the larger catalog has them. */
  restarts?: { quiet: Restart; busy: Restart };
  lostLeases: number;
  /** For the operator, the highest of all its runs. */
  peak: ByProgram;
  memoryLimits: ByProgram;
}

export interface Figures {
  changes: Changes;
  signed: Changes;
  bytes: Bytes;
  churn: Churn;
  "busy-zones": BusyZones;
  "new-zones": NewZones;
  "new-replica": NewReplica;
  throughput: Throughput;
  "pod-path": Throughput;
  noisy: Noisy;
  idle: Idle;
  "loader-memory": ShapeMemory[];
  deletions: QueryPhase[];
  "zone-moves": QueryPhase[];
  "busy-loader": QueryPhase[];
  "transfer-out": TransferOut;
  "many-zones": ManyZones;
  catalog: Catalog;
}

/** One contender in one scenario. It has either `figures` or a `failure`. */
export interface Run<S extends Scenario = Scenario> {
  scenario: S;
  contender: ContenderName;
  /** Records (before signing), or zones for "many-zones", "busy-zones", "catalog", "idle" and "deletions". */
  size: number;
  figures?: Figures[S];
  failure?: string;
}

export interface Machine {
  processor: string;
  cores: number;
  memory: number;
  system: string;
  /** Over the minute before the run. */
  loadAverage: number;
  versions: Record<string, string>;
}

/** What the chart gives the two containers of a replica, apart from addresses and paths. */
export interface ReplicaSettings {
  loaderArgs: string[];
  loaderEnv: Record<string, string>;
  corednsEnv: Record<string, string>;
  /** Of each container, the operator's too. */
  memoryLimits: ByProgram;
}

export interface Results {
  startedAt: string;
  seconds: number;
  finished: boolean;
  machine: Machine;
  replica: ReplicaSettings;
  runs: Run[];
  /** The earlier measurements whose runs were kept, oldest first. */
  earlier?: { startedAt: string; version: string }[];
}

export function runsOf<S extends Scenario>({ runs }: Pick<Results, "runs">, scenario: S): Run<S>[] {
  return runs.filter((run): run is Run<S> => run.scenario === scenario);
}

/** The fresh runs, each in the place of the earlier one that it repeats, and the earlier ones that are left. */
export function merged(earlier: Results, fresh: Results): Results {
  const keyOf = ({ scenario, contender, size }: Run) => `${scenario} ${contender} ${size}`;
  const runs = new Map([...earlier.runs, ...fresh.runs].map((run) => [keyOf(run), run]));
  const own = { startedAt: earlier.startedAt, version: earlier.machine.versions.zonesync };
  return { ...fresh, runs: [...runs.values()], earlier: [...(earlier.earlier ?? []), own] };
}
