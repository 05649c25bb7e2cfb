import { conditionOf } from "../../api/status.ts";
import type { Name } from "../../dns/name.ts";
import { nameKey } from "../../dns/name-text.ts";
import type { KubeClient } from "../../kube/client.ts";
import type { EventRecorder } from "../../kube/events.ts";
import type { ZoneEntry, Zones } from "../cache/zones.ts";
import type { StoredView } from "../storage/stored-zone.ts";
import { ClusterDns, type ClusterDnsOptions } from "./cluster-dns.ts";
import { ForwardingEvents } from "./events.ts";
import { clusterDomainOf } from "./pod-resolver.ts";
import { protectedName } from "./protected-names.ts";
import type { ZoneForwarding } from "./state.ts";

export interface ForwardingOptions
  extends Omit<ClusterDnsOptions, "clusterDomain" | "timeouts" | "inherited" | "wanted" | "onChange"> {
  events: Pick<EventRecorder, "record">;
  clusterDomain: Name;
  clusterNetworks: readonly string[];
  /** Told of each Zone whose state may have changed. */
  onChange(name: string): void;
}

interface ReconciledZone {
  entry: ZoneEntry;
  stored?: StoredView;
  generation?: number;
  stall?: { reason: string };
}

const MAX_WARNINGS = 10;
const ON_THE_WAY: readonly string[] = ["NotServed", "Pending", "Propagating"];

/** A zone that cluster DNS is not asked to forward yet. */
const NOT_SERVED: ZoneForwarding = {
  forwarded: false,
  reason: "NotServed",
  message: "the zone is added to cluster DNS once every ready replica serves it",
};

/** Decides which zones cluster DNS forwards to our CoreDNS. */
export class Forwarding {
  readonly #clusterDns: ClusterDns;
  readonly #events: ForwardingEvents;
  readonly #wanted = new WeakMap<ZoneEntry, boolean>();

  constructor(
    client: KubeClient,
    zones: Zones,
    private readonly options: ForwardingOptions,
  ) {
    this.#events = new ForwardingEvents(options.events);
    this.#clusterDns = new ClusterDns(client, {
      ...options,
      clusterDomain: nameKey(options.clusterDomain).slice(0, -1),
      wanted: () =>
        [...zones.all()].flatMap((entry) =>
          entry.parsed.origin && this.#isWanted(entry) ? [nameKey(entry.parsed.origin)] : [],
        ),
      inherited: (origin) => zones.withOrigin(origin).map(inStatus).find(Boolean),
      onChange: (origin) => {
        for (const entry of zones.withOrigin(origin)) {
          const state = this.stateOf(entry);
          if (state) this.#events.review(entry, state, inStatus(entry));
          options.onChange(entry.name);
        }
      },
    });
  }

  /** Why a zone with this origin would harm cluster DNS. */
  objection(origin: Name): string | undefined {
    const { clusterDomain, clusterNetworks, resolver } = this.options;
    const learned = [(resolver && clusterDomainOf(resolver)) ?? [], this.#clusterDns.clusterDomains].flat();
    return protectedName(
      origin,
      [nameKey(clusterDomain), ...learned],
      [...clusterNetworks, ...this.#clusterDns.networks],
    );
  }

  stateOf(entry: ZoneEntry): ZoneForwarding | undefined {
    const { origin, spec } = entry.parsed;
    if (!origin || spec?.catalog) return undefined;
    const key = nameKey(origin);
    let state = this.#isWanted(entry)
      ? withWarnings(this.#clusterDns.stateOf(key), this.#clusterDns.warningsOf(key))
      : NOT_SERVED;
    // Until a new leader has looked, what the last one saw stands.
    if (state.reason === "Pending") state = inStatus(entry) ?? state;
    return { ...state, isAwaited: this.options.platform !== "none" && ON_THE_WAY.includes(state.reason) };
  }

  /** Forwards a zone once every ready replica serves it. It stays forwarded through outages, until it is withdrawn. */
  review({ entry, stored, generation, stall }: ReconciledZone, isServed: boolean): void {
    if (!stored || generation === undefined) return;
    const isRefused = stall?.reason === "DuplicateOrigin" || stall?.reason === "ClusterNameProtected";
    const wasWanted = this.#isWanted(entry);
    const isWanted = !stored.head?.state.withdrawn && !isRefused && (wasWanted || isServed);
    this.#wanted.set(entry, isWanted);
    if (isWanted !== wasWanted) this.#clusterDns.poke();
  }

  zoneDeleted(): void {
    this.#clusterDns.poke();
  }

  async run(signal: AbortSignal): Promise<void> {
    await this.#clusterDns.run(signal);
  }

  /** A new leader goes by the Zone's status until it has looked itself, so that no zone drops out meanwhile. */
  #isWanted(entry: ZoneEntry): boolean {
    return this.#wanted.get(entry) ?? inStatus(entry) !== undefined;
  }
}

function withWarnings(state: ZoneForwarding, all: readonly string[]): ZoneForwarding {
  if (all.length === 0) return state;
  const rest = all.length - MAX_WARNINGS;
  const warnings = [...all.slice(0, MAX_WARNINGS), ...(rest > 0 ? [`and ${rest} more`] : [])];
  const others = all.length > 1 ? ` See status.clusterDnsWarnings for ${all.length - 1} more.` : "";
  return { ...state, warnings, message: `${state.message.replace(/\.?$/, ".")} Warning: ${all[0]}.${others}` };
}

/** Undefined unless cluster DNS was asked to forward the zone. */
function inStatus({ object }: ZoneEntry): ZoneForwarding | undefined {
  const condition = conditionOf(object.status, "ClusterDNS");
  if (!condition || condition.reason === NOT_SERVED.reason) return undefined;
  const { status, reason, message } = condition;
  return { forwarded: status === "True", reason, message, warnings: object.status?.clusterDnsWarnings };
}
