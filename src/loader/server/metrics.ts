import { Counter, Gauge, Registry } from "prom-client";
import { rcodeName } from "../../dns/codes.ts";
import type { Name } from "../../dns/name.ts";
import type { Eviction } from "../../net/connections.ts";
import { durationsIn } from "./durations.ts";

/** What the metrics need of a zone. The label `zone` is the name of its Zone, as in the operator's metrics. */
export interface MeteredZone {
  origin: Name;
  label: string;
  failingCuts: number;
  failedQuestions: number;
  isSaved: boolean;
}

/** What ran short: the thread's time, or room among the questions that wait for other servers. */
export type Shortage = "cpu" | "waiting";

/** Stands for the names that no zone holds. */
const NO_ZONE: Name = Buffer.alloc(0);

/** Counts by the very buffer that is a zone's origin, and then by one label. */
class ZoneCounts<Label> {
  readonly #zones = new WeakMap<Name, Map<Label, number>>();

  add(origin: Name | undefined, label: Label): void {
    const zone = origin ?? NO_ZONE;
    let counts = this.#zones.get(zone);
    if (!counts) {
      counts = new Map();
      this.#zones.set(zone, counts);
    }
    counts.set(label, (counts.get(label) ?? 0) + 1);
  }

  *of(zones: readonly MeteredZone[]): Generator<[zone: string, label: Label, count: number]> {
    for (const { origin, label: zone } of [...zones, { origin: NO_ZONE, label: "" }]) {
      for (const [label, count] of this.#zones.get(origin) ?? []) yield [zone, label, count];
    }
  }
}

/** Series are made at each scrape from the zones that are there, so those of a deleted zone go with it. */
export class LoaderMetrics {
  readonly registry = new Registry();
  readonly #queries = new ZoneCounts<number>();
  readonly #shed = new ZoneCounts<Shortage>();
  readonly #evictions: Counter<"limit">;
  readonly #durations = durationsIn(this.registry);

  constructor(zones: () => MeteredZone[], memory = { highestEstimate: 0 }) {
    const common = { registers: [this.registry], labelNames: ["zone"] };
    const [queries, shed] = [this.#queries, this.#shed];
    new Counter({
      ...common,
      name: "zonesync_loader_queries_total",
      help: "Questions that the loader answered.",
      labelNames: ["zone", "rcode"],
      collect() {
        this.reset();
        for (const [zone, rcode, count] of queries.of(zones())) this.inc({ zone, rcode: rcodeName(rcode) }, count);
      },
    });
    new Counter({
      ...common,
      name: "zonesync_loader_shed_queries_total",
      help: "Questions that were failed or dropped, since their zone or client took more than its share.",
      labelNames: ["zone", "limit"],
      collect() {
        this.reset();
        for (const [zone, limit, count] of shed.of(zones())) this.inc({ zone, limit }, count);
      },
    });
    this.#evictions = new Counter({
      ...common,
      name: "zonesync_loader_evicted_connections_total",
      help: "TCP connections that were closed at a limit.",
      labelNames: ["limit"],
    });
    for (const limit of ["connections", "memory"] satisfies Eviction[]) this.#evictions.inc({ limit }, 0);
    new Gauge({
      ...common,
      name: "zonesync_loader_unsaved_zones",
      help: "Zones whose version in memory could not be written to the loader's folder.",
      labelNames: [],
      collect() {
        this.set(zones().filter(({ isSaved }) => !isSaved).length);
      },
    });
    new Gauge({
      ...common,
      name: "zonesync_loader_failing_delegations",
      help: "Cuts of the zone whose name servers all fail.",
      collect() {
        this.reset();
        for (const { label, failingCuts } of zones()) this.set({ zone: label }, failingCuts);
      },
    });
    new Counter({
      ...common,
      name: "zonesync_loader_delegation_failures_total",
      help: "Questions below a cut of the zone that none of its name servers answered.",
      collect() {
        this.reset();
        for (const { label, failedQuestions } of zones()) this.inc({ zone: label }, failedQuestions);
      },
    });
    new Gauge({
      ...common,
      name: "zonesync_loader_memory_estimate_bytes",
      help: "The most memory that the loader has expected to need, for the versions that it accepted.",
      labelNames: [],
      collect() {
        this.set(Math.ceil(memory.highestEstimate));
      },
    });
  }

  answered(zone: Name | undefined, rcode: number, isResolved: boolean, seconds: number): void {
    this.#queries.add(zone, rcode);
    this.#durations[isResolved ? "resolver" : "zone"].observe(seconds);
  }

  shed(zone: Name | undefined, limit: Shortage): void {
    this.#shed.add(zone, limit);
  }

  evicted(limit: Eviction): void {
    this.#evictions.inc({ limit });
  }
}
