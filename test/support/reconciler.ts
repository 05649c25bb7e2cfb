// One Zone's reconciler with the real transfer client and store, ConfigMaps in memory, and a clock that only a test moves.
import { pino } from "pino";
import { onTestFinished } from "vitest";
import type { ZoneStatus } from "../../src/api/status.ts";
import { parseZone } from "../../src/api/zone.ts";
import { parseKey } from "../../src/dns/key.ts";
import { parseName } from "../../src/dns/name-text.ts";
import type { ConfigMap } from "../../src/kube/types.ts";
import { statedBytes } from "../../src/operator/cache/config-maps.ts";
import { readPeers } from "../../src/operator/cache/peers.ts";
import { SecretError } from "../../src/operator/cache/secrets.ts";
import type { ZoneEntry } from "../../src/operator/cache/zones.ts";
import { buildStatus } from "../../src/operator/status/build.ts";
import { Collector } from "../../src/operator/storage/collector.ts";
import { DEFAULT_MAX_STORED_BYTES, StoreSpace } from "../../src/operator/storage/space.ts";
import { StoredZone } from "../../src/operator/storage/stored-zone.ts";
import { WriteBudget } from "../../src/operator/storage/write-budget.ts";
import { type ReconcileDeps, ZoneReconciler } from "../../src/operator/zone/reconcile.ts";
import { Reporter } from "../../src/operator/zone/reporter.ts";
import { FOLD_MS } from "../../src/operator/zone/upkeep.ts";
import { decodeHead, type Head } from "../../src/store/head.ts";
import { readHistory, type ZoneHistory } from "../../src/store/history.ts";
import { DEFAULT_ZONE_LIMITS, StagingPool } from "../../src/store/limits.ts";
import { readCurrent } from "../../src/store/log/current.ts";
import type { LoggedVersion } from "../../src/store/log/increments.ts";
import { RecentParts } from "../../src/store/recent-parts.ts";
import { TransferClient } from "../../src/xfr/client/client.ts";
import { masterFileOf, readStored } from "./drafts.ts";
import type { Key } from "./keys.ts";
import { MemoryResource } from "./memory-api.ts";

export const GRACE_MS = 20_000;

const noSecret = (name: string) => Promise.reject(new SecretError("SecretMissing", `Secret ${name} does not exist`));
const ignore = () => {};

export class ReconcilerRig {
  /** The monotonic clock. */
  now = Date.parse("2030-01-01T00:00:00Z");
  /** How far the date has been set from it. */
  offset = 0;
  readonly configMaps = new MemoryResource<ConfigMap>();
  /** "Warning Refused", in order. */
  readonly events: string[] = [];
  /** The Zones with this origin, oldest first. */
  readonly duplicates: ZoneEntry[];
  readonly entry: ZoneEntry;
  readonly budget = new WriteBudget(() => this.now);
  objection: string | undefined;
  zone: ZoneReconciler;
  /** By the name of the Secret. */
  readonly keys = new Map<string, Key>();
  /** The addresses of host names. */
  readonly hosts = new Map<string, string[]>();
  #watch: { objects: Map<string, ConfigMap> } | undefined;
  readonly #transfers = new TransferClient({ now: () => this.now, lookup: async (host) => this.hosts.get(host) ?? [] });

  /** The Zone is named "example". */
  constructor(
    spec: object,
    private readonly maxStoredBytes = DEFAULT_MAX_STORED_BYTES,
  ) {
    const object = { metadata: { name: "example", uid: "uid", generation: 1 }, spec };
    this.entry = { name: "example", uid: "uid", arrival: 1, object, parsed: parseZone("example", spec) };
    this.duplicates = [this.entry];
    this.zone = this.#newReconciler();
    onTestFinished(() => this.#transfers.close());
  }

  /** Gives the milliseconds until it wants to run again. */
  async reconcile(): Promise<number | undefined> {
    const nextAt = await this.zone.reconcile(new AbortController().signal);
    await this.#keepUp();
    return nextAt === undefined ? undefined : nextAt - this.now;
  }

  /** As the controller does beside reconciles. The moment that an occasional change waits for its fold takes no time. */
  async #keepUp(): Promise<void> {
    this.now += FOLD_MS.occasional;
    try {
      if (!this.zone.stall) await this.zone.upkeep.run(new AbortController().signal);
    } finally {
      this.now -= FOLD_MS.occasional;
    }
  }

  /** Reads the parts that the leader did not write, as the controller does beside reconciles. Tells if there were any. */
  async inspect(): Promise<boolean> {
    const parts = this.zone.stored?.parts;
    if (!parts?.isDue) return false;
    await parts.inspect(new AbortController().signal);
    await this.reconcile();
    return true;
  }

  edit(changes: object, annotations?: Record<string, string>): void {
    const { metadata, spec: before } = this.entry.object;
    const spec = { ...(before as object), ...changes };
    const generation = (metadata.generation ?? 0) + 1;
    this.entry.object = { ...this.entry.object, metadata: { ...metadata, generation, annotations }, spec };
    this.entry.parsed = parseZone(this.entry.name, spec);
    this.zone.reset();
  }

  /** Writes the status, and goes on as a new leader would. */
  changeLeader(): void {
    this.entry.object = { ...this.entry.object, status: this.status };
    this.restart();
  }

  /** Changes the leader, and gives the old one, whose watch shows nothing new from now on. */
  depose(): ZoneReconciler {
    const { zone } = this;
    if (this.#watch) this.#watch.objects = new Map(this.configMaps.objects);
    this.changeLeader();
    return zone;
  }

  /** Goes on from the status that was last written. */
  restart(): void {
    this.zone = this.#newReconciler();
  }

  /** As from a backup: the Zone has no status, and its ConfigMaps no owner. */
  recreate(): void {
    const { objects } = this.configMaps;
    for (const [name, { metadata, ...rest }] of objects) {
      objects.set(name, { ...rest, metadata: { ...metadata, ownerReferences: undefined } });
    }
    this.entry.object = { ...this.entry.object, status: undefined };
    this.restart();
  }

  /** Gives the function that takes the ConfigMaps back to now, under a leader that goes on running. */
  snapshot(): () => boolean {
    const restore = this.configMaps.snapshot();
    return () => {
      restore();
      return this.zone.stored?.relisted() ?? false;
    };
  }

  /** The version that pods get. */
  async current(): Promise<Head> {
    const current = await readCurrent(this.configMaps, parseName("example"));
    if (!current) throw new Error("the zone is not stored");
    return current.head;
  }

  /** What is folded of it. */
  get head(): Head {
    return decodeHead(this.configMaps.objects.get("zone-example") ?? { metadata: { name: "zone-example" } });
  }

  /** As the leader passes it on to secondaries. */
  get logged(): LoggedVersion {
    const { head, log } = this.zone.stored as StoredZone;
    return { head: head as Head, chain: log.chain, segments: log.segments };
  }

  get storedBytes(): number {
    return [...this.configMaps.objects.values()].reduce((sum, { metadata }) => sum + (statedBytes(metadata) ?? 0), 0);
  }

  /** As the commands read it. */
  history(): Promise<ZoneHistory> {
    const { configMaps, entry, status } = this;
    const backend = { get: (name: string) => configMaps.get(name), list: async () => [...configMaps.objects.values()] };
    const zone = { ...entry, origin: parseName(entry.name), keepsEarlier: entry.parsed.spec?.historyLimit !== 0 };
    return readHistory(backend, { ...zone, lastTransfer: status.lastTransfer });
  }

  /** The records in the ConfigMaps, sorted. */
  async lines(): Promise<string[]> {
    return (await masterFileOf(await readStored(this.configMaps, "example"))).trim().split("\n").sort();
  }

  /** The first label of each stored TXT record. */
  async names(): Promise<string[]> {
    return (await this.lines()).filter((line) => line.includes(" TXT ")).map((line) => line.split(".")[0]);
  }

  get status(): ZoneStatus {
    const memoryOf = this.#transfers.memoryOf.bind(this.#transfers);
    const inputs = { zone: this.zone, replicas: [], notifies: {}, secondaries: [], catalog: {}, memoryOf };
    return buildStatus(inputs, {}, this.now, this.offset);
  }

  /** "Ready=True/Stored Synced=True/UpToDate". */
  get conditions(): string {
    const shown = this.status.conditions?.filter(({ type }) => type !== "Reconciling") ?? [];
    return shown.map(({ type, status, reason }) => `${type}=${status}/${reason}`).join(" ");
  }

  #newReconciler(): ZoneReconciler {
    const { entry, configMaps: resource } = this;
    const now = () => this.now;
    const log = pino({ level: "silent" });
    const watch = { objects: resource.objects };
    this.#watch = watch;
    const configMaps = {
      resource,
      reader: () => resource,
      recentParts: new RecentParts(0),
      metadata: (name: string) => watch.objects.get(name)?.metadata,
      bytesOf: (name: string) => statedBytes(watch.objects.get(name)?.metadata) ?? 0,
      labelledFor: () => [...watch.objects.values()],
    };
    const zones = { withOrigin: () => this.duplicates, liveUid: async () => entry.uid };
    const metrics = { stored: ignore, transferFailed: ignore, refreshed: ignore, transferred: ignore };
    const tsigKey = async (name: string) => ({
      ...parseKey(this.keys.get(name) ?? (await noSecret(name))),
      label: name,
    });
    const secrets = { tsigKey, authorities: noSecret, certificate: noSecret };
    const deps: ReconcileDeps = {
      ...{ zones, configMaps, metrics, log, now },
      offset: () => this.offset,
      peers: { of: (spec) => readPeers(spec, secrets) },
      transfers: this.#transfers,
      staging: new StagingPool(DEFAULT_ZONE_LIMITS),
      budget: this.budget,
      reporter: new Reporter(log, { record: (_, type, reason) => void this.events.push(`${type} ${reason}`) }, metrics),
      objection: () => this.objection,
      checkMemberLoss: async () => {},
      onNotifiedVersion: ignore,
      onChange: ignore,
    };
    const usedBytes = () => this.storedBytes;
    const space = new StoreSpace({ limit: this.maxStoredBytes, usedBytes, idleTenants: () => [], now });
    const stored = entry.parsed.origin && new StoredZone(entry, entry.parsed.origin, configMaps, zones, space);
    return new ZoneReconciler(entry, stored, new Collector(entry, configMaps, zones, GRACE_MS), deps);
  }
}
