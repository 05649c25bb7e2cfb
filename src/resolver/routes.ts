import type { Delegation, OpenEnd } from "../dns/answer.ts";
import type { Name } from "../dns/name.ts";
import { nameKey } from "../dns/name-text.ts";
import type { Server } from "../net/server.ts";
import type { Clock } from "./clock.ts";
import type { Forwarders } from "./forward.ts";
import { Recent } from "./recent.ts";

/** Cluster DNS goes on forwarding a withdrawn zone to us until it has read its new configuration. */
const RETIRED_MS = 10 * 60_000;
/** The names of a zone that drops out fail, for as long as cluster DNS still forwards them. */
const MAX_RETIRED = 10_000;

/** Who is asked for a name. Routes with the same `key` lead to the same servers. */
export type Route = { key: string } & ({ forwarders: Forwarders } | { delegation: Delegation });

export class Routes {
  readonly node: Forwarders;
  /** The zones that are known to be gone, and since when. */
  readonly #retired: Recent<number>;
  #cluster: Forwarders | undefined;

  constructor(
    upstreams: readonly Server[],
    private readonly clock: Clock,
    private readonly isAliasTarget: (name: Name) => boolean,
    private readonly search: { routeOf(name: Name): Route | undefined },
  ) {
    this.node = { title: "the node's resolver", servers: upstreams };
    this.#retired = new Recent(clock, MAX_RETIRED);
  }

  setClusterResolvers(servers: readonly Server[]): void {
    this.#cluster = servers.length > 0 ? { title: "cluster DNS", servers, mark: "relayed" } : undefined;
  }

  retire(origin: Name): void {
    this.#retired.set(nameKey(origin), this.clock.now(), Infinity);
  }

  /**
   * Whether a question for a name in none of our zones may be passed on. It may be for a zone that cluster DNS
   * forwards and this replica lacks, of which the node's resolver has the public view or none. Cluster DNS can
   * tell, since it sends such a name back.
   */
  mayPassOn(name: Name, relayed: boolean): boolean {
    if (this.#goneForMs(name) < Infinity || this.search.routeOf(name)) return true;
    return !relayed && (this.#cluster !== undefined || this.isAliasTarget(name));
  }

  /** Cluster DNS gets no name that it is known to send back, and no question twice. */
  routeOf(end: OpenEnd, relayed: boolean): Route {
    if (end.kind === "delegated") return { key: nameKey(end.delegation.cut), delegation: end.delegation };
    const searched = end.kind === "outside" && this.search.routeOf(end.name);
    if (searched) return searched;
    const cluster =
      end.kind === "outside" && !relayed && this.#goneForMs(end.name) >= RETIRED_MS ? this.#cluster : undefined;
    return cluster ? { key: "cluster", forwarders: cluster } : { key: "node", forwarders: this.node };
  }

  #goneForMs(name: Name): number {
    for (let at = 0; at < name.length; at += name[at] + 1) {
      const since = this.#retired.get(nameKey(name.subarray(at)));
      if (since !== undefined) return this.clock.now() - since;
    }
    return Infinity;
  }
}
