import { Counter, collectDefaultMetrics, Gauge, Histogram, Registry } from "prom-client";
import { conditionOf, type TransferStatus } from "../api/status.ts";
import { labelOf } from "../xfr/client/primary.ts";
import { endpointOf } from "./cache/peers.ts";
import type { ZoneEntry } from "./cache/zones.ts";
import type { StoredView } from "./storage/stored-zone.ts";

/** What the gauges read of a Zone. */
interface MeasuredZone {
  entry: ZoneEntry;
  stored: StoredView | undefined;
  observations: { lastRefresh?: { ok: boolean; reason: string }; lastSuccess?: number };
  announced: readonly { tries: number }[];
  expiresAt: number | undefined;
  isExpired: boolean;
  signatures: { expiresAt: number } | undefined;
  signatureWarning: unknown;
}

/** How far a stored zone has come on its way to pods. */
export interface Reach {
  served: boolean;
  degraded: boolean;
  /** Undefined if cluster DNS is left to the user. */
  forwarded?: boolean;
}

export interface MetricSources {
  now(): number;
  /** What turns that time into a date. */
  offset?(): number;
  /** Undefined on a replica that does not lead. */
  zones(): Iterable<MeasuredZone> | undefined;
  reachOf?(name: string): Reach | undefined;
  unreconciled?(): number | undefined;
  /** Undefined for a primary that has not been asked. */
  isUp?(primary: { host: string; port: number }): boolean | undefined;
}

type Labels = { zone: string } & Record<string, string>;

const SECONDS = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300];

/** The label `zone` is always the name of a Zone, and `primary` an address in one, so no sender can add a series or put its own text in one. */
export class Metrics {
  readonly registry = new Registry();
  readonly #counters: Counter[] = [];
  /** The series of each Zone's counters. To search them all for each deleted Zone would take minutes with thousands. */
  readonly #series = new Map<string, Map<string, [Counter, Labels]>>();
  readonly #refreshes = this.#counter("checks_total", "Refreshes of a zone from its primaries.", ["result"]);
  readonly #transfers = this.#counter("transfers_total", "Transfers from primaries, and failures to get one.", [
    "kind",
    "result",
  ]);
  readonly #bytes = this.#counter("transfer_bytes_total", "Bytes that primaries sent in transfers.", ["kind"]);
  readonly #stored = this.#counter("stored_bytes_total", "Bytes written to ConfigMaps.", []);
  readonly #notifies = this.#counter("notifies_total", "NOTIFY messages received.", ["result"]);
  readonly #outgoing = this.#counter("outgoing_transfers_total", "Transfers to secondaries.", ["kind"]);
  readonly #outgoingBytes = this.#counter("outgoing_bytes_total", "Bytes sent in transfers to secondaries.", []);
  readonly #duration = this.#histogram("transfer_duration_seconds", "From the start of a refresh until stored.", [
    "kind",
  ]);
  readonly #served = this.#histogram(
    "notify_to_served_seconds",
    "From a NOTIFY until every replica serves the change.",
    [],
  );

  constructor({ now, offset = () => 0, zones, reachOf, unreconciled, isUp }: MetricSources) {
    const registers = [this.registry];
    const gauge = (name: string, help: string, read: (zone: MeasuredZone) => number | undefined): Gauge =>
      new Gauge({
        name: `zonesync_zone_${name}`,
        help,
        labelNames: ["zone"],
        registers,
        collect() {
          this.reset();
          for (const zone of zones() ?? []) {
            const value = read(zone);
            if (value !== undefined) this.set({ zone: zone.entry.name }, value);
          }
        },
      });
    gauge("serial", "The stored serial.", ({ stored }) => stored?.serial);
    gauge("records", "Records in the stored version.", ({ stored }) => stored?.head?.version.counts.records);
    gauge("ready", "Whether the Ready condition is true.", ({ entry }) =>
      Number(conditionOf(entry.object.status, "Ready")?.status === "True"),
    );
    gauge(
      "synced",
      "Whether the last refresh succeeded, and found each serial that was announced.",
      ({ observations: { lastRefresh }, announced }) =>
        lastRefresh && Number(lastRefresh.ok && announced.every(({ tries }) => tries === 0)),
    );
    const reach = (field: keyof Reach) => (zone: MeasuredZone) => {
      const value = reachOf?.(zone.entry.name)?.[field];
      return value === undefined ? undefined : Number(value);
    };
    gauge("served", "Whether a ready replica serves the stored zone.", reach("served"));
    gauge("degraded", "Whether some replica is not known to serve the stored version.", reach("degraded"));
    gauge("forwarded", "Whether cluster DNS forwards the stored zone.", reach("forwarded"));
    gauge("pinned", "Whether spec.pin keeps the zone from following its primaries.", ({ entry }) =>
      Number(entry.parsed.spec?.pin !== undefined),
    );
    gauge("expired", "Whether the zone has expired.", ({ isExpired }) => Number(isExpired));
    gauge(
      "expiry_seconds",
      "Seconds until the zone expires; negative after.",
      ({ expiresAt }) => expiresAt && (expiresAt - now()) / 1000,
    );
    gauge(
      "last_success_timestamp_seconds",
      "When a primary last confirmed the serial.",
      ({ observations: { lastSuccess } }) => lastSuccess && (lastSuccess + offset()) / 1000,
    );
    gauge(
      "signature_expiry_seconds",
      "Seconds until the first RRSIG of the stored version expires; negative after.",
      ({ signatures }) => signatures && (signatures.expiresAt - now() - offset()) / 1000,
    );
    gauge(
      "signatures_expiring",
      "Whether that signature should have been renewed by now.",
      ({ signatures, signatureWarning }) => signatures && Number(signatureWarning !== undefined),
    );
    gauge("cut_off", "Whether the last refresh failed because every primary is down.", ({ entry, observations }) => {
      if (!["Unreachable", "Timeout"].includes(observations.lastRefresh?.reason ?? ""))
        return observations.lastRefresh && 0;
      const up = entry.parsed.spec?.primaries.map((primary) => isUp?.(endpointOf(primary))) ?? [];
      return up.includes(undefined) ? undefined : Number(!up.includes(true));
    });
    new Gauge({
      name: "zonesync_primary_up",
      help: "Whether a primary that some Zone follows answered when it was last asked.",
      labelNames: ["primary"],
      registers,
      collect() {
        this.reset();
        for (const { entry } of zones() ?? []) {
          const { primaries = [], suspend, pin } = entry.parsed.spec ?? {};
          for (const endpoint of suspend || pin ? [] : primaries.map(endpointOf)) {
            const value = isUp?.(endpoint);
            if (value !== undefined) this.set({ primary: labelOf(endpoint) }, Number(value));
          }
        }
      },
    });
    new Gauge({
      name: "zonesync_unreconciled_zones",
      help: "Zones that this leader has yet to reconcile for the first time.",
      registers,
      collect() {
        const count = unreconciled?.();
        if (count === undefined) this.remove();
        else this.set(count);
      },
    });
    new Gauge({
      name: "zonesync_leader",
      help: "Whether this replica leads.",
      registers,
      collect() {
        this.set(Number(zones() !== undefined));
      },
    });
    // Its default, a sample every 10 ms, would be most of what an idle operator costs.
    collectDefaultMetrics({ register: this.registry, eventLoopMonitoringPrecision: 1000 });
  }

  refreshed(zone: string, result: string): void {
    this.#add(this.#refreshes, { zone, result });
  }

  transferred(zone: string, { kind, bytes, milliseconds }: TransferStatus): void {
    this.#add(this.#transfers, { zone, kind, result: "Success" });
    this.#add(this.#bytes, { zone, kind }, bytes);
    this.#duration.observe({ kind }, milliseconds / 1000);
  }

  transferFailed(zone: string, kind: string, result: string): void {
    this.#add(this.#transfers, { zone, kind: kind.toUpperCase(), result });
  }

  stored(zone: string, bytes: number): void {
    this.#add(this.#stored, { zone }, bytes);
  }

  /** `zone` is empty for a name that no Zone has. */
  notified(zone: string, result: "accepted" | "refused"): void {
    this.#add(this.#notifies, { zone, result });
  }

  passedOn(zone: string, kind: string, bytes: number): void {
    this.#add(this.#outgoing, { zone, kind: kind.toUpperCase() });
    this.#add(this.#outgoingBytes, { zone }, bytes);
  }

  served(seconds: number): void {
    this.#served.observe(seconds);
  }

  forget(zone: string): void {
    for (const [counter, labels] of this.#series.get(zone)?.values() ?? []) counter.remove(labels);
    this.#series.delete(zone);
  }

  #add(counter: Counter, labels: Labels, value = 1): void {
    counter.inc(labels, value);
    const series = this.#series.get(labels.zone) ?? new Map();
    this.#series.set(
      labels.zone,
      series.set(`${this.#counters.indexOf(counter)} ${Object.values(labels)}`, [counter, labels]),
    );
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
