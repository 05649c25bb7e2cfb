import { rcodeName } from "../../dns/codes.ts";
import type { Name } from "../../dns/name.ts";
import type { Eviction } from "../../net/connections.ts";
import { Durations } from "./durations.ts";
import { type Metric, Registry, type Sample } from "./exposition.ts";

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

  *samples(zones: Iterable<MeteredZone>, labelsOf: (label: Label) => Record<string, string>): Generator<Sample> {
    for (const some of [zones, [{ origin: NO_ZONE, label: "" }]]) {
      for (const { origin, label: zone } of some) {
        for (const [label, count] of this.#zones.get(origin) ?? []) yield [{ zone, ...labelsOf(label) }, count];
      }
    }
  }
}

function* byZone(zones: Iterable<MeteredZone>, field: "failingCuts" | "failedQuestions"): Generator<Sample> {
  for (const zone of zones) yield [{ zone: zone.label }, zone[field]];
}

function metric(type: Metric["type"], name: string, help: string, samples: Metric["samples"]): Metric {
  return { type, name, help, samples };
}

/** Series are made at each scrape from the zones that are there, so those of a deleted zone go with it. */
export class LoaderMetrics {
  readonly registry: Registry;
  readonly #queries = new ZoneCounts<number>();
  readonly #shed = new ZoneCounts<Shortage>();
  readonly #evictions: Record<Eviction, number> = { connections: 0, memory: 0 };
  readonly #durations = { zone: new Durations(), resolver: new Durations() };

  constructor(zones: () => Iterable<MeteredZone>, memory = { highestEstimate: 0 }) {
    this.registry = new Registry([
      metric("counter", "zonesync_loader_queries_total", "Questions that the loader answered.", () =>
        this.#queries.samples(zones(), (rcode) => ({ rcode: rcodeName(rcode) })),
      ),
      metric(
        "histogram",
        "zonesync_loader_query_duration_seconds",
        "From reading a question until its reply is ready.",
        () => Object.entries(this.#durations).flatMap(([source, durations]) => durations.samples({ source })),
      ),
      metric(
        "counter",
        "zonesync_loader_shed_queries_total",
        "Questions that were failed or dropped, since their zone or client took more than its share.",
        () => this.#shed.samples(zones(), (limit) => ({ limit })),
      ),
      metric(
        "counter",
        "zonesync_loader_evicted_connections_total",
        "TCP connections that were closed at a limit.",
        () => Object.entries(this.#evictions).map(([limit, count]) => [{ limit }, count]),
      ),
      metric(
        "gauge",
        "zonesync_loader_unsaved_zones",
        "Zones whose version in memory could not be written to the loader's folder.",
        () => [[{}, [...zones()].filter(({ isSaved }) => !isSaved).length]],
      ),
      metric("gauge", "zonesync_loader_failing_delegations", "Cuts of the zone whose name servers all fail.", () =>
        byZone(zones(), "failingCuts"),
      ),
      metric(
        "counter",
        "zonesync_loader_delegation_failures_total",
        "Questions below a cut of the zone that none of its name servers answered.",
        () => byZone(zones(), "failedQuestions"),
      ),
      metric(
        "gauge",
        "zonesync_loader_memory_estimate_bytes",
        "The most memory that the loader has expected to need, for the versions that it accepted.",
        () => [[{}, Math.ceil(memory.highestEstimate)]],
      ),
    ]);
  }

  answered(zone: Name | undefined, rcode: number, isResolved: boolean, seconds: number): void {
    this.#queries.add(zone, rcode);
    this.#durations[isResolved ? "resolver" : "zone"].observe(seconds);
  }

  shed(zone: Name | undefined, limit: Shortage): void {
    this.#shed.add(zone, limit);
  }

  evicted(limit: Eviction): void {
    this.#evictions[limit]++;
  }
}
