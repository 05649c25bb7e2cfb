import { isDeepStrictEqual } from "node:util";
import type { Logger } from "pino";
import { backoff } from "../../async/backoff.ts";
import { Deadline } from "../../async/deadline.ts";
import { pause } from "../../async/wait.ts";
import { nameKey, parseTypedName } from "../../dns/name-text.ts";
import { SEARCH_KEY } from "../../dns/search-names.ts";
import type { KubeClient } from "../../kube/client.ts";
import { hasStatus } from "../../kube/errors.ts";
import { Informer } from "../../kube/informer.ts";
import { type KubeObject, type ResourceType, SERVICES } from "../../kube/types.ts";
import { Propagation } from "./confirm/propagation.ts";
import { judge, type LastState, type Timeouts } from "./confirm/verdict.ts";
import { LoaderSettings } from "./loader-settings.ts";
import { forwardOnce, type Outcome } from "./pass.ts";
import { Objects, type Ref } from "./platforms/objects.ts";
import type { Platform } from "./platforms/platforms.ts";
import type { PodResolver } from "./pod-resolver.ts";
import { PRIVATE_NETWORKS } from "./reverse-names.ts";
import { askLoaders, type LoaderAddress } from "./search/ask-loaders.ts";
import { SearchNames } from "./search/search-names.ts";
import { type ForwardingState, notForwarded, TerminalError } from "./state.ts";

export { PLATFORMS, type Platform } from "./platforms/platforms.ts";
export type { ForwardingReason, ForwardingState } from "./state.ts";

export interface ClusterDnsOptions {
  platform: Platform;
  namespace: string;
  /** The Service of our CoreDNS. */
  service: string;
  /** Empty, or what tells this operator from others that split the Zones with it. */
  shard: string;
  /** Counts only if neither `resolver` nor a Corefile tells it. */
  clusterDomain: string;
  /** Whether a zone may hide the cluster's own names. */
  allowClusterNames?: boolean;
  /** Whether our blocks copy the directives of the owner's. The default is to. */
  copyDirectives?: boolean;
  /** Whether to take the names that the nodes' search domains make of our zones. The default is to. */
  coverSearchDomains?: boolean;
  /** The ready replicas, which are asked about those names. */
  loaders?(): readonly LoaderAddress[];
  /** The Service and pod networks, if the administrator gave them. Otherwise any private address may be a pod's. */
  clusterNetworks?: readonly string[];
  /** This pod's. Without it, nothing is looked up the way that pods do. */
  resolver?: PodResolver;
  /** Whether to annotate cluster DNS's pods, so that they get a change at once. The default is to. */
  annotatePods?: boolean;
  timeouts?: Timeouts;
  log: Logger;
  /** What an earlier leader said of a zone. */
  inherited?(origin: string): LastState | undefined;
  /** The origins to forward, as nameKey() spells them. Nothing is changed while it is undefined. */
  wanted(): readonly string[] | undefined;
  onChange(origin: string): void;
}

interface ServiceCidr extends KubeObject {
  spec?: { cidrs?: string[] };
}

const SERVICE_CIDRS: ResourceType = { apiVersion: "networking.k8s.io/v1", kind: "ServiceCIDR", plural: "servicecidrs" };
const PENDING = notForwarded("Pending", "the zone is about to be added to cluster DNS");
const NO_RESOLVER: PodResolver = { servers: [], search: [] };
/** The least time between passes, which makes a burst of zones a few writes. */
const GAP_MS = 1000;
/** For what no watch reports: new permissions, a platform's CRD, the Service networks. */
const RESYNC_MS = 60_000;

/** Keeps cluster DNS forwarding the wanted zones to our CoreDNS. */
export class ClusterDns {
  /** The Service networks, once `run` has read them. Empty before Kubernetes 1.33, or without the permission. */
  networks: readonly string[] = [];
  /** The domains of Services, as the last pass found them. */
  clusterDomains: readonly string[] = [];
  readonly #client: KubeClient;
  readonly #options: ClusterDnsOptions;
  readonly #service: Ref;
  readonly #propagation: Propagation;
  readonly #settings: LoaderSettings;
  readonly #search: SearchNames;
  /** What the last pass came to for each zone. Undefined is for one in our block, which must be seen to be loaded. */
  #written = new Map<string, ForwardingState | undefined>();
  #states = new Map<string, ForwardingState>();
  #warnings: Outcome["warnings"] = new Map();
  #lastError = "";
  #wake = (): void => {};

  constructor(client: KubeClient, options: ClusterDnsOptions) {
    this.#client = client;
    this.#options = options;
    this.#service = { type: SERVICES, namespace: options.namespace, name: options.service };
    const { annotatePods = true, timeouts, log } = options;
    this.#propagation = new Propagation(client, { annotatePods, timeouts, log, onObservation: () => this.#publish() });
    const key = [SEARCH_KEY, options.shard].filter(Boolean).join("-");
    this.#settings = new LoaderSettings(client, options);
    this.#search = new SearchNames({
      read: (signal) => this.#settings.read(key, signal),
      write: (text, signal) => this.#settings.write({ [key]: text }, signal),
      ask: (names, signal) => askLoaders(options.loaders?.() ?? [], names, signal),
      now: () => performance.now(),
      log,
    });
  }

  /** Says that the wanted list has changed. */
  poke(): void {
    this.#wake();
  }

  stateOf(origin: string): ForwardingState {
    return this.#states.get(origin) ?? PENDING;
  }

  warningsOf(origin: string): readonly string[] {
    return this.#warnings.get(origin) ?? [];
  }

  async run(signal: AbortSignal): Promise<void> {
    const watches = new Map<Ref, Promise<void>>();
    const beside = [this.#propagation.run(signal), this.#settings.publish(signal)];
    for (let failures = 0; !signal.aborted; ) {
      const idle = new Deadline(RESYNC_MS, signal);
      this.#wake = () => idle.abort();
      const objects = new Objects(this.#client, signal);
      failures = (await this.#pass(objects, signal)) ? 0 : failures + 1;
      for (const ref of objects.seen) if (!watches.has(ref)) watches.set(ref, this.#watch(ref, signal));
      await pause(GAP_MS, signal);
      const restMs = this.#lastError ? RESYNC_MS : Math.min(RESYNC_MS, this.#search.dueInMs);
      await pause(failures > 0 ? backoff(failures, 100, 15_000) : restMs, idle.signal);
      idle.dispose();
    }
    await Promise.all([...beside, ...watches.values()]);
  }

  /** False if it is worth trying again soon. */
  async #pass(objects: Objects, signal: AbortSignal): Promise<boolean> {
    const { platform, namespace, service, shard, clusterNetworks = [], resolver = NO_RESOLVER, log } = this.#options;
    const { allowClusterNames = false, copyDirectives = true, coverSearchDomains = true } = this.#options;
    let origins: string[] = [];
    try {
      await this.#readNetworks(signal);
      const wanted = this.#options.wanted();
      if (!wanted) return true;
      origins = [...new Set(wanted)].sort();
      const desired = {
        owner: { service: `${namespace}/${service}`, shard },
        origins,
        clusterDomain: nameKey(parseTypedName(this.#options.clusterDomain)),
        networks: [...this.networks, ...(clusterNetworks.length > 0 ? clusterNetworks : PRIVATE_NETWORKS)],
        copyDirectives,
      };
      const pass = { platform, objects, service: this.#service, resolver, desired, search: this.#search, log };
      const outcome = await forwardOnce({ ...pass, allowClusterNames, coverSearchDomains }, signal);
      const { states, warnings, block, hasNodeCache } = outcome;
      this.clusterDomains = outcome.clusterDomains;
      this.#written = new Map(origins.map((origin) => [origin, states.get(origin)]));
      // A cache that we know has been read zone by zone. It would send the look-up past cluster DNS.
      this.#propagation.expect(block, hasNodeCache ? [] : resolver.servers);
      this.#publish(warnings);
      this.#lastError = "";
      return true;
    } catch (error) {
      // A lost race is routine: the next pass starts from what the winner wrote.
      if (!signal.aborted && !hasStatus(error, 409)) this.#fail(origins, error as Error);
      return error instanceof TerminalError;
    }
  }

  #fail(origins: readonly string[], error: Error): void {
    if (error.message !== this.#lastError) this.#options.log.warn(`cluster DNS is not updated: ${error.message}`);
    this.#lastError = error.message;
    const reason = error instanceof TerminalError ? error.reason : hasStatus(error, 403) ? "Forbidden" : "WriteFailed";
    const failed = notForwarded(reason, error.message);
    // A failed request takes nothing out of cluster DNS.
    const stays = (origin: string): boolean =>
      !(error instanceof TerminalError) && this.#written.has(origin) && this.#written.get(origin)?.forwarded !== false;
    this.#written = new Map(origins.map((origin) => [origin, stays(origin) ? this.#written.get(origin) : failed]));
    if (error instanceof TerminalError) this.#propagation.expect(undefined, []);
    this.#publish();
  }

  #publish(warnings = this.#warnings): void {
    const [before, warned] = [this.#states, this.#warnings];
    this.#warnings = warnings;
    const { evidence } = this.#propagation;
    const seen = (origin: string): ForwardingState => {
      if (!evidence) return PENDING;
      const last = before.get(origin) === PENDING ? undefined : before.get(origin);
      return judge(origin, last ?? this.#options.inherited?.(origin), evidence) ?? last ?? PENDING;
    };
    const states = new Map([...this.#written].map(([origin, state]) => [origin, state ?? seen(origin)]));
    this.#states = states;
    for (const origin of new Set([...before.keys(), ...states.keys()])) {
      const isSame = isDeepStrictEqual(
        [before.get(origin), warned.get(origin)],
        [states.get(origin), warnings.get(origin)],
      );
      if (!isSame) this.#options.onChange(origin);
    }
  }

  async #readNetworks(signal: AbortSignal): Promise<void> {
    try {
      const { items } = await this.#client.resource<ServiceCidr>(SERVICE_CIDRS).list({}, signal);
      const networks = items.flatMap(({ spec }) => spec?.cidrs ?? []);
      if (isDeepStrictEqual(networks, this.networks)) return;
      this.networks = networks;
      // A zone that was let in before they were known may have to be refused now.
      for (const origin of this.#options.wanted() ?? []) this.#options.onChange(origin);
    } catch (error) {
      this.#options.log.debug(`the Service networks are not known: ${(error as Error).message}`);
    }
  }

  #watch({ type, namespace, name }: Ref, signal: AbortSignal): Promise<void> {
    const query = { fieldSelector: `metadata.name=${name}`, metadataOnly: true };
    const handlers = { log: this.#options.log, onChange: () => this.poke(), onDelete: () => this.poke() };
    return new Informer(this.#client.resource(type, namespace), query, handlers).run(signal);
  }
}
