import type { Name } from "../dns/name.ts";
import { nameKey } from "../dns/name-text.ts";
import { headName } from "../store/head.ts";
import { ClusterDns } from "./cluster-dns/cluster-dns.ts";
import { protectedName } from "./cluster-dns/protected-names.ts";
import type { Context } from "./context.ts";
import { publishResolvers } from "./loader-settings.ts";
import { Replicas } from "./replicas.ts";
import { shardOf } from "./shard.ts";
import type { Outlook } from "./status/status.ts";
import type { ZoneState } from "./zone-state.ts";

const NOT_SERVED = { wired: false, reason: "NotServed", message: "the zone is added to cluster DNS once it is served" };

/** The way from a stored zone to a pod: the replicas that serve it, and cluster DNS, which forwards to them. */
export class Wiring {
  readonly #replicas: Replicas;
  readonly #clusterDns: ClusterDns;

  /** `onChange` is told of each zone whose outlook may have changed. */
  constructor(
    private readonly settings: { service: string; loaderPort: number },
    private readonly context: Context,
    states: ReadonlyMap<string, ZoneState>,
    onChange: (state: ZoneState) => void,
  ) {
    const { client, options, log } = context;
    const tell = (concerns: (origin: Name, state: ZoneState) => boolean): void => {
      for (const state of states.values()) if (state.origin && concerns(state.origin, state)) onChange(state);
    };
    this.#replicas = new Replicas(settings, context, (head) =>
      tell((_, { stored }) => head === undefined || stored?.name === head),
    );
    this.#clusterDns = new ClusterDns(client, {
      platform: options.clusterDns,
      namespace: options.namespace,
      service: settings.service,
      shard: shardOf(options.zoneSelector),
      clusterDomain: nameKey(options.clusterDomain).slice(0, -1),
      clusterNetworks: options.clusterNetworks,
      log,
      wanted: () =>
        [...states.values()].flatMap(({ origin, wasServed }) => (origin && wasServed ? [nameKey(origin)] : [])),
      onChange: (origin) => {
        for (const { name } of context.zones.withOrigin(origin)) {
          const state = states.get(name);
          if (state) onChange(state);
        }
      },
    });
  }

  objection(origin: Name): string | undefined {
    const { clusterDomain, clusterNetworks } = this.context.options;
    return protectedName(origin, clusterDomain, [...clusterNetworks, ...this.#clusterDns.networks]);
  }

  /** Wires a zone once every ready replica serves it. It stays wired through outages, until it is withdrawn. */
  review(state: ZoneState): void {
    const { stored, awaited, stall } = state;
    if (!stored || state.generation === undefined) return;
    const ready = this.#replicas.of(stored.name).filter((replica) => replica.ready);
    const allServe = (serial?: number): boolean =>
      ready.length > 0 &&
      ready.every((replica) => replica.serial !== undefined && (serial ?? replica.serial) === replica.serial);
    if (awaited && allServe(awaited.serial)) {
      this.context.metrics.served((this.context.now() - awaited.notifiedAt) / 1000);
      state.awaited = undefined;
    }
    const isOut =
      stored.head?.state.withdrawn || stall?.reason === "DuplicateOrigin" || stall?.reason === "ClusterNameProtected";
    const wasServed = !isOut && (state.wasServed || (stored.head !== undefined && allServe()));
    if (wasServed === state.wasServed) return;
    state.wasServed = wasServed;
    this.#clusterDns.poke();
  }

  removed(): void {
    this.#clusterDns.poke();
  }

  outlook({ origin, wasServed, stored, entry }: ZoneState): Pick<Outlook, "replicas" | "wiring"> {
    if (!origin || entry.parsed.spec?.catalog) return { replicas: [] };
    const replicas = stored?.head ? this.#replicas.of(headName(origin)) : [];
    return { replicas, wiring: wasServed ? this.#clusterDns.stateOf(nameKey(origin)) : NOT_SERVED };
  }

  async run(signal: AbortSignal): Promise<void> {
    const resolvers = publishResolvers(this.settings.service, this.context, signal);
    await Promise.all([resolvers, this.#replicas.run(signal), this.#clusterDns.run(signal)]);
  }
}
