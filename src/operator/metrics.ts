import { Counter, collectDefaultMetrics, Gauge, Histogram, Registry } from "prom-client";
import type { TransferStatus } from "../api/status.ts";
import type { ZoneState } from "./zone-state.ts";

export interface MetricSources {
  now(): number;
  /** The zones, or undefined on a replica that does not lead. */
  states(): Iterable<ZoneState> | undefined;
}

const SECONDS = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300];

/** The label `zone` is always the name of a Zone, so no sender can add a series or put its own text in one. */
export class Metrics {
  readonly registry = new Registry();
  readonly #counters: Counter[] = [];
  readonly #checks = this.#counter("checks_total", "Checks of a zone against its primaries.", ["result"]);
  readonly #transfers = this.#counter("transfers_total", "Transfers from primaries, and failures to get one.", [
    "kind",
    "result",
  ]);
  readonly #bytes = this.#counter("transfer_bytes_total", "Bytes that primaries sent in transfers.", ["kind"]);
  readonly #stored = this.#counter("stored_bytes_total", "Bytes written to ConfigMaps.", []);
  readonly #notifies = this.#counter("notifies_total", "NOTIFY messages received.", ["result"]);
  readonly #outgoing = this.#counter("outgoing_transfers_total", "Transfers to secondaries.", ["kind"]);
  readonly #outgoingBytes = this.#counter("outgoing_bytes_total", "Bytes sent in transfers to secondaries.", []);
  readonly #duration = this.#histogram("transfer_duration_seconds", "From the start of a check until stored.", [
    "kind",
  ]);
  readonly #served = this.#histogram(
    "notify_to_served_seconds",
    "From a NOTIFY until every replica serves the change.",
    [],
  );

  constructor({ now, states }: MetricSources) {
    const registers = [this.registry];
    const gauge = (name: string, help: string, read: (state: ZoneState) => number | undefined): Gauge =>
      new Gauge({
        name: `zonesync_zone_${name}`,
        help,
        labelNames: ["zone"],
        registers,
        collect() {
          this.reset();
          for (const state of states() ?? []) {
            const value = read(state);
            if (value !== undefined) this.set({ zone: state.entry.name }, value);
          }
        },
      });
    gauge("serial", "The stored serial.", ({ serial }) => serial);
    gauge("records", "Records in the stored version.", ({ stored }) => stored?.head?.version.counts.records);
    gauge("ready", "Whether the Ready condition is true.", ({ entry }) =>
      Number(
        entry.object.status?.conditions?.some(({ type, status }) => type === "Ready" && status === "True") ?? false,
      ),
    );
    gauge("synced", "Whether the last check succeeded.", ({ lastCheck }) => lastCheck && Number(lastCheck.ok));
    gauge("expired", "Whether the zone has expired.", (state) => Number(state.isExpired(now())));
    gauge(
      "expiry_seconds",
      "Seconds until the zone expires; negative after.",
      ({ expiresAt }) => expiresAt && (expiresAt - now()) / 1000,
    );
    gauge(
      "last_success_timestamp_seconds",
      "When a primary last confirmed the serial.",
      ({ lastSuccess }) => lastSuccess && lastSuccess / 1000,
    );
    new Gauge({
      name: "zonesync_leader",
      help: "Whether this replica leads.",
      registers,
      collect() {
        this.set(Number(states() !== undefined));
      },
    });
    // Its default, a sample every 10 ms, would be most of what an idle operator costs.
    collectDefaultMetrics({ register: this.registry, eventLoopMonitoringPrecision: 1000 });
  }

  checked(zone: string, result: string): void {
    this.#checks.inc({ zone, result });
  }

  transferred(zone: string, { kind, bytes, milliseconds }: TransferStatus): void {
    this.#transfers.inc({ zone, kind, result: "Success" });
    this.#bytes.inc({ zone, kind }, bytes);
    this.#duration.observe({ kind }, milliseconds / 1000);
  }

  transferFailed(zone: string, kind: string, result: string): void {
    this.#transfers.inc({ zone, kind: kind.toUpperCase(), result });
  }

  stored(zone: string, bytes: number): void {
    this.#stored.inc({ zone }, bytes);
  }

  /** `zone` is empty for a name that no Zone has. */
  notified(zone: string, result: "accepted" | "refused"): void {
    this.#notifies.inc({ zone, result });
  }

  passedOn(zone: string, kind: string, bytes: number): void {
    this.#outgoing.inc({ zone, kind: kind.toUpperCase() });
    this.#outgoingBytes.inc({ zone }, bytes);
  }

  served(seconds: number): void {
    this.#served.observe(seconds);
  }

  async forget(zone: string): Promise<void> {
    for (const counter of this.#counters) {
      for (const { labels } of (await counter.get()).values) if (labels.zone === zone) counter.remove(labels);
    }
  }

  #counter(name: string, help: string, labels: string[]): Counter {
    const counter = new Counter({
      name: `zonesync_${name}`,
      help,
      labelNames: ["zone", ...labels],
      registers: [this.registry],
    });
    this.#counters.push(counter);
    return counter;
  }

  #histogram(name: string, help: string, labelNames: string[]): Histogram {
    return new Histogram({ name: `zonesync_${name}`, help, labelNames, buckets: SECONDS, registers: [this.registry] });
  }
}
