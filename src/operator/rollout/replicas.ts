import { get, type IncomingMessage } from "node:http";
import { createInterface } from "node:readline";
import type { Logger } from "pino";
import { backoff } from "../../async/backoff.ts";
import { pause } from "../../async/wait.ts";
import type { KubeClient } from "../../kube/client.ts";
import { Informer } from "../../kube/informer.ts";
import { ENDPOINT_SLICES, type EndpointSlice } from "../../kube/types.ts";
import type { ServedReport } from "../../store/served.ts";

export interface ReplicaView extends Omit<ServedReport, "head"> {
  name: string;
  ready: boolean;
}

/** The Service of our CoreDNS, and the HTTP port of the loaders behind it. */
export interface ReplicaSettings {
  namespace: string;
  service: string;
  loaderPort: number;
}

interface Replica {
  address: string;
  ready: boolean;
  /** Undefined until the loader has been heard from. */
  reports: Map<string, ServedReport> | undefined;
  stop: AbortController;
}

/** Loaders send an empty line more often than this. */
const SILENCE_MS = 45_000;
/** How long a new leader waits to hear from every ready replica. */
const FIRST_REPORTS_MS = 3000;

/** What each replica serves, from a stream that its loader keeps open. */
export class Replicas {
  readonly #replicas = new Map<string, Replica>();
  readonly #slices: Informer<EndpointSlice>;
  #isListed = false;
  #isKnown = false;

  /** `onChange` gets a head's name, or undefined if every zone is concerned. */
  constructor(
    client: KubeClient,
    private readonly settings: ReplicaSettings,
    private readonly log: Logger,
    private readonly onChange: (head: string | undefined) => void,
  ) {
    const slices = client.resource<EndpointSlice>(ENDPOINT_SLICES, settings.namespace);
    const update = (): void => this.#update();
    const query = { labelSelector: `kubernetes.io/service-name=${settings.service}` };
    this.#slices = new Informer(slices, query, { log, onChange: update, onDelete: update });
  }

  /** Only replicas whose loaders have been heard from. */
  of(head: string): ReplicaView[] {
    const views = [...this.#replicas].flatMap(([name, { ready, reports }]) => {
      if (!reports) return [];
      // Field by field, since a newer loader may say more than the CRD has room for.
      const { serial, message, answeredBy, reason, warning, failingDelegations: failing } = reports.get(head) ?? {};
      const failingDelegations = failing?.length ? failing.toSorted() : undefined;
      return [{ name, ready, serial, message, answeredBy, reason, warning, failingDelegations }];
    });
    return views.sort((left, right) => left.name.localeCompare(right.name));
  }

  /** How many ready replicas there are, heard from or not. */
  get readyCount(): number {
    return [...this.#replicas.values()].filter(({ ready }) => ready).length;
  }

  /** Where the loaders of the ready replicas take HTTP requests. */
  get readyLoaders(): { host: string; port: number }[] {
    const { loaderPort: port } = this.settings;
    return [...this.#replicas.values()].flatMap(({ ready, address }) => (ready ? { host: address, port } : []));
  }

  /** The names of the ready replicas whose loaders have not been heard from. */
  get unheard(): string[] {
    return [...this.#replicas].flatMap(([name, { ready, reports }]) => (ready && !reports ? name : [])).sort();
  }

  /** False for the first moment of a term, in which every zone would seem to have lost its replicas. */
  get isKnown(): boolean {
    return this.#isKnown;
  }

  async run(signal: AbortSignal): Promise<void> {
    void this.#slices.synced.then(() => {
      this.#isListed = true;
      if (!this.#isKnown) this.#changedAll();
    });
    void pause(FIRST_REPORTS_MS, signal).then(() => {
      if (this.#isKnown || signal.aborted) return;
      this.#isKnown = true;
      this.#changedAll();
    });
    await this.#slices.run(signal);
    for (const { stop } of this.#replicas.values()) stop.abort();
  }

  #changedAll(): void {
    this.#isKnown ||= this.#isListed && this.unheard.length === 0;
    if (this.#isKnown) this.onChange(undefined);
  }

  #update(): void {
    const slices = [...this.#slices.objects.values()].sort((a, b) => b.addressType.localeCompare(a.addressType));
    const endpoints = slices
      .flatMap((slice) => slice.endpoints ?? [])
      .filter(({ conditions }) => !conditions?.terminating);
    const wanted = new Map(endpoints.map((endpoint) => [endpoint.targetRef?.name ?? endpoint.addresses[0], endpoint]));
    for (const [name, { address, ready, reports, stop }] of this.#replicas) {
      const endpoint = wanted.get(name);
      // A loader that has just turned ready is asked afresh, and not when the backoff from its start ends.
      const isOverdue = !reports && !ready && endpoint?.conditions?.ready !== false;
      if (endpoint?.addresses[0] === address && !isOverdue) continue;
      stop.abort();
      this.#replicas.delete(name);
    }
    for (const [name, { addresses, conditions }] of wanted) {
      const known = this.#replicas.get(name);
      const replica = known ?? { address: addresses[0], ready: false, reports: undefined, stop: new AbortController() };
      replica.ready = conditions?.ready ?? true;
      this.#replicas.set(name, replica);
      if (!known) void this.#follow(replica);
    }
    this.#changedAll();
  }

  async #follow(replica: Replica): Promise<void> {
    const { signal } = replica.stop;
    for (let failures = 1; !signal.aborted; failures++) {
      try {
        await this.#read(replica, () => {
          failures = 0;
        });
      } catch (error) {
        if (failures === 10)
          this.log.warn(`cannot reach the loader at ${replica.address}: ${(error as Error).message}`);
      }
      if (failures === 5 && replica.reports) {
        replica.reports = undefined;
        this.#changedAll();
      }
      await pause(backoff(failures + 1, 200, 5000), signal);
    }
  }

  /** The stream has every zone's report, then an empty line, then each change. */
  async #read(replica: Replica, onCaughtUp: () => void): Promise<void> {
    const target = { host: replica.address, port: this.settings.loaderPort, path: "/zones?watch", agent: false };
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      const request = get({ ...target, signal: replica.stop.signal, timeout: SILENCE_MS }, resolve).on("error", reject);
      request.on("timeout", () => request.destroy(new Error("it fell silent")));
    });
    if (response.statusCode !== 200) throw new Error(`it answered ${response.resume().statusCode}`);
    const reports = new Map<string, ServedReport>();
    for await (const line of createInterface({ input: response })) {
      if (line !== "") {
        const report: ServedReport = JSON.parse(line);
        if (report.serial === undefined && report.message === undefined) reports.delete(report.head);
        else reports.set(report.head, report);
        if (replica.reports === reports) this.onChange(report.head);
      } else if (replica.reports !== reports) {
        replica.reports = reports;
        onCaughtUp();
        this.#changedAll();
      }
    }
  }
}
