import type { Logger } from "pino";
import { ZoneTable } from "../answer/zone-table.ts";
import { onAbort, pause } from "../async/wait.ts";
import { parseSearchNames, SEARCH_KEY, type SearchResult } from "../dns/search-names.ts";
import type { KubeClient } from "../kube/client.ts";
import { SERVICES, type Service } from "../kube/types.ts";
import { serversIn } from "../net/server.ts";
import { headName } from "../store/head.ts";
import { SETTINGS } from "../store/served.ts";
import { CoreDns, type CoreDnsOptions } from "./coredns/coredns.ts";
import type { CorefileOptions } from "./coredns/corefile.ts";
import { type Endpoint, type Frontend, noFrontend } from "./frontend.ts";
import { LoaderMetrics, type MeteredZone } from "./server/metrics.ts";
import { QueryServer, type QueryServerOptions } from "./server/query-server.ts";
import { MemoryBudget } from "./zones/memory.ts";
import { Reports } from "./zones/reports.ts";
import type { ServedZone } from "./zones/served-zone.ts";
import type { Settings } from "./zones/state-folder.ts";
import { Zones } from "./zones/zones.ts";

export interface LoaderOptions extends Pick<QueryServerOptions, "upstreams" | "delegationPort"> {
  namespace: string;
  dir: string;
  log: Logger;
  /** Where the replica answers clients. */
  dns: Endpoint;
  /** Where the CoreDNS of any replica reaches this loader. */
  answerPort?: number;
  /** How long the replica goes on answering once it is told to stop. */
  lameduckSeconds?: number;
  /** Without it, the loader answers clients itself. */
  coredns?: Pick<CoreDnsOptions, "peers" | "maxFiles" | "keepsBusyFiles"> &
    Pick<CorefileOptions, "pollMs" | "metricsPort" | "failoverMs"> & { service?: string };
  /** How long the operator gets to repair a zone before readiness ignores it. */
  patienceMs: number;
  /** In bytes. */
  memoryLimit: number;
}

const MAX_REPORTED_CUTS = 10;

/** One replica: it holds the zones of a namespace, and answers for them, alone or behind a CoreDNS. */
export class Loader {
  readonly reports = new Reports();
  readonly metrics: LoaderMetrics;
  readonly #frontend: Frontend;
  readonly #server: QueryServer;
  readonly #zones: Zones;
  #endpoints: Endpoint[] = [];
  #isStopping = false;

  constructor(
    client: KubeClient,
    private readonly options: LoaderOptions,
  ) {
    const table = new ZoneTable();
    const memory = new MemoryBudget(options.memoryLimit);
    this.metrics = new LoaderMetrics(() => this.#metered(), memory);
    const frontend = frontendFor(client, table, options);
    this.#frontend = frontend;
    this.#server = new QueryServer({
      ...options,
      table,
      metrics: this.metrics,
      isForwarded: options.coredns !== undefined,
      isAliasTarget: (name) => frontend.follows(name),
      onDelegation: (origin) => this.#report(this.#zones.get(origin)),
    });
    this.#zones = new Zones({
      ...options,
      client,
      table,
      frontend,
      memory,
      onSettings: (settings) => this.#configure(settings),
      onLoaded: () => this.#listen(),
      onChange: (zone) => this.#report(zone),
      onWithdraw: (origin) => this.#server.resolver?.retire(origin),
      onGone: ({ origin }) => this.reports.set({ head: headName(origin) }),
      onStray: (head, message) => this.reports.set({ head, message }),
    });
  }

  /** What must be there before the loader counts as started, and CoreDNS may start. */
  get startupObstacle(): string | undefined {
    const restoring = this.#zones.isRestoring ? "the zones are being read from the folder" : undefined;
    return this.#frontend.startupObstacle ?? restoring;
  }

  /** Why this replica should get no queries. */
  get unreadiness(): string | undefined {
    return this.#isStopping ? "the pod is stopping" : (this.#frontend.unreadiness ?? this.#zones.unreadiness);
  }

  /** Undefined with no resolver, and for a name that the settings do not list. */
  probeSearchName(name: string): Promise<SearchResult | undefined> | undefined {
    return this.#server.resolver?.probeSearchName(name);
  }

  /** Makes the replica unready for good. It goes on answering. */
  drain(): void {
    this.#isStopping = true;
  }

  async run(signal: AbortSignal): Promise<void> {
    const stop = new AbortController();
    onAbort(signal, () => void this.#lameduck(stop.signal).then(() => stop.abort()));
    try {
      this.#endpoints = await this.#frontend.open(this.#zones.open(), stop.signal);
      const fronting = this.#frontend.run((origin) => this.#zones.get(origin)?.wake(), stop.signal);
      await Promise.all([fronting, this.#zones.run(stop.signal)]);
    } catch (error) {
      if (!stop.signal.aborted) throw error;
    } finally {
      stop.abort();
      await Promise.all([this.#zones.stop(), this.#server.close()]);
    }
  }

  /** A CoreDNS in front has done its own waiting by the time that the loader is told to stop. */
  async #lameduck(signal: AbortSignal): Promise<void> {
    const { coredns, lameduckSeconds = 0 } = this.options;
    this.drain();
    if (!coredns && this.#server.isListening) await pause(lameduckSeconds * 1000, signal);
  }

  #configure(settings: Settings): void {
    this.#server.resolver?.setClusterResolvers(serversIn(settings[SETTINGS.resolversKey] ?? ""));
    const lists = Object.entries(settings).flatMap(([key, text]) => (key.startsWith(SEARCH_KEY) ? text : []));
    this.#server.resolver?.setSearchNames(lists.flatMap(parseSearchNames));
  }

  /** Until the loader has its zones its ports are closed, which sends queries to another replica. */
  async #listen(): Promise<void> {
    await this.#server.listen(this.#endpoints);
    for (const zone of this.#zones.all()) this.#report(zone);
  }

  #report(zone: ServedZone | undefined): void {
    if (!zone) return;
    const { origin, fault, unsaved } = zone;
    const served = this.#server.isListening ? zone.served : undefined;
    const cuts = this.#server.delegations.failingCuts(origin).slice(0, MAX_REPORTED_CUTS);
    const warnings = [served?.warning, served && unsaved && `${unsaved}, so it needs the API server to start again`];
    this.reports.set({
      head: headName(origin),
      serial: served?.serial,
      message: fault?.message ?? served?.message,
      answeredBy: served?.answeredBy,
      reason: served?.reason,
      warning: warnings.filter(Boolean).join("; ") || undefined,
      failingDelegations: cuts.length > 0 ? cuts : undefined,
    });
  }

  *#metered(): Generator<MeteredZone> {
    const { delegations } = this.#server;
    for (const { origin, head, unsaved } of this.#zones.all()) {
      if (!head) continue;
      const failingCuts = delegations.failingCuts(origin).length;
      const failedQuestions = delegations.failedQuestions(origin);
      yield { origin, label: head.state.owner.name, failingCuts, failedQuestions, isSaved: !unsaved };
    }
  }
}

function frontendFor(client: KubeClient, table: ZoneTable, options: LoaderOptions): Frontend {
  const { coredns, dns, answerPort, lameduckSeconds, upstreams, namespace, patienceMs } = options;
  if (!coredns) return noFrontend(answerPort && answerPort !== dns.port ? [dns, { ...dns, port: answerPort }] : [dns]);
  const { peers, maxFiles, keepsBusyFiles, service: name, ...settings } = coredns;
  return new CoreDns({
    ...options,
    table,
    peers,
    maxFiles,
    keepsBusyFiles,
    service: name ? { name, services: client.resource<Service>(SERVICES, namespace) } : undefined,
    corefile: { ...settings, port: dns.port, bind: dns.host, lameduckSeconds, recursive: upstreams.length > 0 },
    retryMs: 4 * patienceMs,
  });
}
