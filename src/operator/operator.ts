import { randomBytes } from "node:crypto";
import { hostname } from "node:os";
import type { Logger } from "pino";
import { type Clock, systemClock } from "../async/clock.ts";
import { pause, unlessAborted } from "../async/wait.ts";
import { AddressGuard } from "../dns/address-guard.ts";
import type { Name } from "../dns/name.ts";
import { nameKey } from "../dns/name-text.ts";
import type { KubeClient } from "../kube/client.ts";
import { EventRecorder } from "../kube/events.ts";
import { LeaderElection } from "../kube/leader.ts";
import type { Priority } from "../kube/work-queue.ts";
import { StagingPool } from "../store/limits.ts";
import { TransferClient } from "../xfr/client/client.ts";
import { ConfigMaps } from "./cache/config-maps.ts";
import { namedBy, PeerCache, secretNamesOf } from "./cache/peers.ts";
import { Secrets } from "./cache/secrets.ts";
import { type Zone, type ZoneEntry, Zones } from "./cache/zones.ts";
import { Catalogs } from "./catalog/catalogs.ts";
import { checkMemberLoss } from "./catalog/read.ts";
import { isUnwired } from "./cluster-dns/desired-state.ts";
import { Forwarding } from "./cluster-dns/forwarding.ts";
import { protectedDomain } from "./cluster-dns/protected-names.ts";
import { UNWIRE_SECONDS, unwireClusterDns } from "./cluster-dns/unwire.ts";
import { DnsServer } from "./dns-server/dns-server.ts";
import { EventRelay } from "./dns-server/event-relay.ts";
import type { DnsEvent } from "./dns-server/events.ts";
import { FollowerHeads } from "./dns-server/follower-heads.ts";
import { NotifyLog } from "./dns-server/notify-log.ts";
import { Secondaries } from "./dns-server/secondaries.ts";
import { Metrics, type Reach } from "./metrics.ts";
import { type OperatorOptions, shardOf } from "./options.ts";
import { Release } from "./release/release.ts";
import { Degradation } from "./rollout/degradation.ts";
import { Outages } from "./rollout/outages.ts";
import { Replicas } from "./rollout/replicas.ts";
import { isToBeServed, Rollout } from "./rollout/rollout.ts";
import { ReplicaWarnings } from "./rollout/warnings.ts";
import type { StatusInputs } from "./status/build.ts";
import { StatusWriter } from "./status/writer.ts";
import { WriteBudget } from "./storage/write-budget.ts";
import { ZoneController } from "./zone/controller.ts";
import { Reporter } from "./zone/reporter.ts";

/** How often what is remembered of primaries, host names and Secrets that no Zone has any more is dropped. */
const PRUNE_MS = 60_000;
/** New zones count as loading until none has come for this long. */
const LOADING_MS = 500;

/** What outlives a term of leadership. It stays in this file: each feature is handed only what it uses. */
interface Shared extends Clock {
  options: OperatorOptions;
  client: KubeClient;
  log: Logger;
  /** Milliseconds since 1970. */
  date(): number;
  zones: Zones;
  configMaps: ConfigMaps;
  peers: PeerCache;
  transfers: TransferClient;
  staging: StagingPool;
  budget: WriteBudget;
  events: EventRecorder;
  metrics: Metrics;
}

/** The way from a stored zone to a pod. Only an operator that knows the Service of our CoreDNS follows it. */
interface Serving {
  replicas: Replicas;
  rollout: Rollout;
  forwarding: Forwarding;
}

/** One replica. Every replica watches and answers on the DNS port; the leader alone transfers and writes. */
export class Operator {
  readonly metrics: Metrics;
  readonly relay: EventRelay;
  isReady = false;
  readonly #shared: Shared;
  readonly #secrets: Secrets;
  readonly #election: LeaderElection | undefined;
  #server: DnsServer | undefined;
  #lastTerm: Term | undefined;

  constructor(client: KubeClient, options: OperatorOptions, log: Logger, date: () => number = () => Date.now()) {
    const { now, offset } = systemClock(date);
    const { namespace, zoneSelector, election } = options;
    this.metrics = new Metrics({
      now,
      offset,
      zones: () => this.#term?.controller.views.values(),
      reachOf: (name) => this.#term?.reachOf(name),
      unreconciled: () => this.#term?.unreconciled,
      isUp: (primary) => this.#shared.transfers.memoryOf(primary).isUp,
    });
    this.#secrets = new Secrets(client, namespace, log, (name) => this.#secretChanged(name));
    this.#shared = {
      options,
      client,
      log,
      now,
      offset,
      date,
      metrics: this.metrics,
      peers: new PeerCache(this.#secrets),
      transfers: new TransferClient({ ...options, now, date, guard: new AddressGuard(options.primaryNetworks) }),
      staging: new StagingPool(options.limits),
      budget: new WriteBudget(now),
      events: new EventRecorder(client, { component: "zonesync", log }),
      zones: new Zones(client, zoneSelector, {
        log,
        onChange: (entry, before) => this.#term?.zoneChanged(entry, before),
        onDelete: (entry) => {
          this.#term?.zoneDeleted(entry);
          this.metrics.forget(entry.name);
        },
        onRelist: () => this.#term?.zonesRelisted(),
      }),
      configMaps: new ConfigMaps(client, namespace, {
        log,
        onChange: (object) => this.#term?.controller.configMapChanged(object, false),
        onDelete: (object) => this.#term?.controller.configMapChanged(object, true),
        onRelist: () => this.#term?.controller.configMapsRelisted(),
      }),
    };
    this.relay = new EventRelay(
      () => this.#election?.holder,
      (event) => this.handle(event),
      log,
    );
    this.#election =
      election &&
      new LeaderElection(client, {
        namespace,
        name: ["zonesync", shardOf(options)].filter(Boolean).join("-"),
        identity: `${hostname()}_${randomBytes(4).toString("hex")}`,
        annotations: this.relay.annotations(election.address, election.port),
        timing: { leaseMs: election.leaseMs },
        log,
      });
  }

  /** Takes an event from this replica's DNS port or a follower's. False if this replica does not lead. */
  handle(event: DnsEvent): boolean {
    this.#term?.handle(event);
    return this.#term !== undefined;
  }

  async run(signal: AbortSignal): Promise<void> {
    const { zones, configMaps, transfers } = this.#shared;
    const informers = [zones.informer, configMaps.informer, this.#secrets.informer];
    const watching = Promise.all([...informers.map((informer) => informer.run(signal)), this.#prune(signal)]);
    const synced = Promise.all(informers.map((informer) => informer.synced));
    this.#server = this.#newServer(signal);
    try {
      await this.#server.listen();
      await unlessAborted(synced, signal).catch(() => {});
      if (signal.aborted) return;
      await this.#server.open();
      this.isReady = true;
      await (this.#election ? this.#election.run((term) => this.#lead(term), signal) : this.#lead(signal));
      await watching;
    } finally {
      this.#server.close();
      this.relay.close();
      transfers.close();
    }
  }

  /** Undefined on a follower. */
  get #term(): Term | undefined {
    return this.#lastTerm?.signal.aborted ? undefined : this.#lastTerm;
  }

  async #lead(signal: AbortSignal): Promise<void> {
    this.#lastTerm = new Term(this.#shared, signal);
    await this.#lastTerm.run().finally(() => {
      this.#lastTerm = undefined;
    });
  }

  async #prune(signal: AbortSignal): Promise<void> {
    const { zones, transfers, options } = this.#shared;
    for (await pause(PRUNE_MS, signal); !signal.aborted; await pause(PRUNE_MS, signal)) {
      const { primaries, hosts, secrets } = namedBy([...zones.all()].flatMap(({ parsed }) => parsed.spec ?? []));
      transfers.retain(primaries);
      transfers.resolver.retain(hosts);
      this.#secrets.retain(options.tls ? secrets.add(options.tls.secret) : secrets);
    }
  }

  #newServer(signal: AbortSignal): DnsServer {
    const { options, zones, configMaps, peers, transfers, metrics, log, date, offset } = this.#shared;
    const heads = new FollowerHeads(configMaps, date);
    return new DnsServer(options, this.#secrets, {
      zones,
      configMaps,
      peers,
      resolver: transfers.resolver,
      metrics,
      log,
      now: date,
      onEvent: (event) => {
        if (!this.handle(event) && this.#election) this.relay.send(event, signal);
      },
      copyOf: async (entry, origin) => {
        const { stored, expiresAt } = this.#term?.controller.views.get(entry.name) ?? {};
        return stored?.head && expiresAt
          ? {
              head: stored.head,
              chain: stored.log.chain,
              segments: stored.log.segments,
              expiresAt: expiresAt + offset(),
            }
          : heads.copyOf(entry, origin);
      },
    });
  }

  #secretChanged(name: string): void {
    const { zones, peers, options } = this.#shared;
    if (name === options.tls?.secret) void this.#server?.loadCertificate();
    for (const entry of zones.all()) {
      const { spec } = entry.parsed;
      if (!spec || !secretNamesOf(spec).includes(name)) continue;
      peers.forget(spec);
      this.#term?.controller.reset(entry.name);
    }
  }
}

/** The features that only a leader runs, joined for one term. Nothing of them outlives it. */
class Term {
  readonly controller: ZoneController;
  readonly #status: StatusWriter;
  readonly #catalogs: Catalogs;
  readonly #secondaries: Secondaries;
  readonly #notifies: NotifyLog;
  readonly #serving: Serving | undefined;
  readonly #release: Release | undefined;

  constructor(
    private readonly shared: Shared,
    readonly signal: AbortSignal,
  ) {
    const { options, zones, peers, transfers, events, log, now, offset } = shared;
    const onChange = (name: string): void => this.#status.touch(name);
    this.controller = this.#newController();
    const { views } = this.controller;
    this.#status = new StatusWriter({
      zones,
      inputsOf: (name) => this.#statusInputs(name),
      isLoading: () => now() - this.controller.lastFirstReconcileAt < LOADING_MS,
      now,
      offset,
      log,
    });
    this.#catalogs = new Catalogs({ zones, zoneSelector: options.zoneSelector, events, log, views, onChange });
    this.#secondaries = new Secondaries({ peers, resolver: transfers.resolver, now, offset, log, onChange });
    this.#notifies = new NotifyLog(events, now, offset);
    this.#serving = options.replicas && this.#newServing(options.replicas);
    this.#release = options.release && this.#newRelease(options.release);
  }

  async run(): Promise<void> {
    const { zones, configMaps } = this.shared;
    for (const entry of zones.all()) this.zoneChanged(entry, undefined, "background");
    for (const object of configMaps.informer.objects.values())
      this.controller.configMapChanged(object, false, "background");
    const features = [this.#status, this.#catalogs, this.#serving?.replicas, this.#serving?.forwarding];
    await Promise.all([
      this.controller.run(),
      this.#release?.run(),
      ...features.map((feature) => feature?.run(this.signal)),
    ]);
  }

  zoneChanged(entry: ZoneEntry, before: Zone | undefined, priority?: Priority): void {
    this.#catalogs.zoneChanged(entry, before);
    this.controller.zoneChanged(entry, before, priority);
    this.#status.zoneChanged(entry);
  }

  zonesRelisted(): void {
    this.#status.zonesRelisted();
  }

  zoneDeleted(entry: ZoneEntry): void {
    this.controller.zoneDeleted(entry);
    this.#secondaries.zoneDeleted(entry);
    this.#catalogs.zoneDeleted(entry);
    this.#serving?.forwarding.zoneDeleted();
  }

  handle(event: DnsEvent): void {
    const entry = this.shared.zones.get(event.zone);
    if (!entry) return;
    if (event.kind === "transfer") this.#secondaries.transferred(entry, event);
    else this.#notifies.record(entry, event);
    if (event.kind === "notify") this.controller.notified(entry.name, event.serial, event.primaries);
    this.#status.touch(entry.name, "normal");
  }

  /** The Zones whose gauges may still be missing. */
  get unreconciled(): number {
    return this.#serving?.replicas.isKnown === false ? this.controller.views.size : this.controller.unreconciled;
  }

  /** Undefined for a zone that is not meant to reach pods, and where the DNS Service is not known. */
  reachOf(name: string): Reach | undefined {
    const zone = this.controller.views.get(name);
    if (!this.#serving?.replicas.isKnown || !zone || !isToBeServed(zone)) return undefined;
    const forwarding = this.#serving.forwarding.stateOf(zone.entry);
    const isManual = this.shared.options.clusterDns === "none";
    const { rollout } = this.#serving;
    return {
      served: !rollout.outageOf(zone),
      degraded: Boolean(rollout.degradedOf(zone)),
      forwarded: isManual ? undefined : forwarding?.forwarded,
    };
  }

  #newController(): ZoneController {
    const { options, zones, configMaps, peers, transfers, staging, budget, events, metrics, log } = this.shared;
    return new ZoneController(
      {
        zones,
        configMaps,
        peers,
        transfers,
        staging,
        budget,
        metrics,
        log,
        now: this.shared.now,
        offset: this.shared.offset,
        limits: options,
        graceMs: options.graceMs,
        isSharded: Boolean(options.zoneSelector),
        reporter: new Reporter(log, events, metrics),
        objection: (origin) => this.#objection(origin),
        checkMemberLoss: (draft, catalog, maxPercent) => checkMemberLoss(draft, catalog, maxPercent, zones),
        onNotifiedVersion: (entry, serial, notifiedAt) => this.#serving?.rollout.expect(entry, serial, notifiedAt),
        onChange: ({ entry }) => this.#review(entry.name),
        onReconciled: (zone) => {
          this.#catalogs.zoneReconciled(zone.entry);
          return this.#secondaries.zoneReconciled(zone, this.signal);
        },
      },
      this.signal,
    );
  }

  #newServing({ service, loaderPort }: NonNullable<OperatorOptions["replicas"]>): Serving {
    const { options, client, zones, events, metrics, log, now } = this.shared;
    const { namespace, clusterDomain, clusterNetworks, resolver, annotatePods } = options;
    const { allowClusterNames, copyDirectives, coverSearchDomains } = options;
    // What one replica or cluster DNS does may concern every Zone, and must not hold up the status of a change.
    const onChange = (name: string): void => this.#review(name, "background");
    const replicas = new Replicas(client, { namespace, service, loaderPort }, log, (head) => {
      if (head === undefined) for (const { name } of zones.all()) onChange(name);
      else for (const { name } of zones.withHead(head)) this.#review(name);
    });
    const forwarding = new Forwarding(client, zones, {
      namespace,
      service,
      clusterDomain,
      clusterNetworks,
      log,
      platform: options.clusterDns,
      shard: shardOf(options),
      resolver,
      annotatePods,
      allowClusterNames,
      copyDirectives,
      coverSearchDomains,
      loaders: () => replicas.readyLoaders,
      events,
      onChange,
    });
    const outages = new Outages({ service: `${namespace}/${service}`, events, onChange, signal: this.signal });
    const degradation = new Degradation({ events, now, onChange, signal: this.signal });
    const rollout = new Rollout(replicas, outages, degradation, new ReplicaWarnings(events, now), metrics, now);
    return { replicas, rollout, forwarding };
  }

  #newRelease(release: NonNullable<OperatorOptions["release"]>): Release {
    const { options, client, events, log } = this.shared;
    const { namespace, annotatePods } = options;
    const restoring = {
      platform: options.clusterDns,
      namespace,
      service: release.service,
      clusterDomain: nameKey(options.clusterDomain),
      resolver: options.resolver.servers[0],
      settleMs: release.settleMs,
      timeoutMs: UNWIRE_SECONDS.timeout * 1000,
      annotatePods,
      isUninstall: true,
      log,
    };
    const unwire = (signal: AbortSignal): Promise<void> => unwireClusterDns(client, restoring, signal);
    return new Release(client, release, { namespace, events, log, unwire, isUnwired }, this.signal);
  }

  #objection(origin: Name): string | undefined {
    const { allowClusterNames, clusterDomain } = this.shared.options;
    if (allowClusterNames) return undefined;
    return this.#serving ? this.#serving.forwarding.objection(origin) : protectedDomain(origin, clusterDomain);
  }

  /** Passes a change in a zone on: to its rollout, from there to cluster DNS, and to its status. */
  #review(name: string, priority?: Priority): void {
    const zone = this.controller.views.get(name);
    // Once the replicas are known, every zone is reviewed.
    if (zone?.generation === undefined || this.#serving?.replicas.isKnown === false) return;
    this.#serving?.rollout.review(zone);
    this.#serving?.forwarding.review(zone, this.#serving.rollout.isServed(zone));
    this.#status.touch(name, priority);
  }

  #statusInputs(name: string): StatusInputs | undefined {
    const zone = this.controller.views.get(name);
    if (!zone || this.#serving?.replicas.isKnown === false) return undefined;
    return {
      zone,
      namespace: this.shared.options.namespace,
      replicas: this.#serving?.rollout.replicasOf(zone) ?? [],
      unheard: this.#serving?.rollout.unheardOf(zone),
      degraded: this.#serving?.rollout.degradedOf(zone),
      outage: this.#serving?.rollout.outageOf(zone),
      forwarding: this.#serving?.forwarding.stateOf(zone.entry),
      notifies: this.#notifies.of(zone.entry),
      secondaries: this.#secondaries.of(zone.entry),
      catalog: this.#catalogs.stateOf(zone.entry),
      memoryOf: (primary) => this.shared.transfers.memoryOf(primary),
    };
  }
}
