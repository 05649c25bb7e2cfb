import type { Logger } from "pino";
import { lookUp } from "../../answer/look-up.ts";
import type { ZoneTable } from "../../answer/zone-table.ts";
import { TokenBucket } from "../../async/token-bucket.ts";
import type { Name } from "../../dns/name.ts";
import { plainAddress } from "../../dns/networks.ts";
import { Listener } from "../../net/listener.ts";
import type { Server } from "../../net/server.ts";
import { Resolver } from "../../resolver/resolver.ts";
import type { Endpoint } from "../frontend.ts";
import { DelegationHealth } from "./delegation-health.ts";
import type { LoaderMetrics } from "./metrics.ts";
import { responder } from "./responder.ts";
import { strainGauge } from "./strain.ts";

/** Longer than the resolver takes for a question. */
const CLOSE_MS = 4000;

export interface QueryServerOptions {
  table: ZoneTable;
  metrics: LoaderMetrics;
  log: Logger;
  /** Resolvers for names that no zone has. With none, we are only authoritative. */
  upstreams: readonly Server[];
  /** The port of the name servers that delegations name. */
  delegationPort: number;
  /** Whether the server in front of us asks for this name to complete a CNAME. */
  isAliasTarget(name: Name): boolean;
  /** Whether a server stands in front of us. */
  isForwarded: boolean;
  /** A cut of this zone has begun or ceased to fail. */
  onDelegation(origin: Name): void;
}

/** The loader's DNS server. */
export class QueryServer {
  readonly delegations: DelegationHealth;
  readonly resolver: Resolver | undefined;
  isListening = false;
  readonly #listener: Listener;

  constructor(options: QueryServerOptions) {
    const { table, metrics, log, upstreams, delegationPort, isAliasTarget, isForwarded, onDelegation } = options;
    this.delegations = new DelegationHealth(table, log);
    if (upstreams.length > 0) {
      this.resolver = new Resolver({
        lookUp: (question, dnssecOk, size) => lookUp(table, question, dnssecOk, size),
        upstreams,
        delegationPort,
        isAliasTarget,
        isStrained: strainGauge(),
        onShed: (zone) => metrics.shed(zone, "waiting"),
        onFailure: (parent) => this.delegations.countFailure(parent),
        onDelegation: ({ parent, cut, failure }) => {
          this.delegations.set(parent, cut, failure);
          onDelegation(parent);
        },
      });
    }
    const warnings = new TokenBucket({ burst: 1, perSecond: 0.1 });
    const respond = responder({ table, metrics, log, isForwarded, resolver: this.resolver });
    this.#listener = new Listener(respond, (address, limit) => {
      metrics.evicted(limit);
      if (warnings.take()) log.warn({ client: plainAddress(address), limit }, "a connection was closed at a limit");
    });
  }

  async listen(endpoints: readonly Endpoint[]): Promise<void> {
    for (const { host, port } of endpoints) await this.#listener.listen(host, port);
    this.isListening = true;
  }

  /** The questions in progress are answered first. */
  async close(): Promise<void> {
    await this.#listener.close(CLOSE_MS);
    this.resolver?.close();
  }
}
