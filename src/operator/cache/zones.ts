import { isDeepStrictEqual } from "node:util";
import type { Logger } from "pino";
import type { ZoneStatus } from "../../api/status.ts";
import { type ParsedZone, parseZone } from "../../api/zone.ts";
import type { Name } from "../../dns/name.ts";
import { nameKey } from "../../dns/name-text.ts";
import type { KubeClient, Resource } from "../../kube/client.ts";
import { Informer } from "../../kube/informer.ts";
import { type KubeObject, type OwnerReference, ZONES } from "../../kube/types.ts";
import { headName } from "../../store/head.ts";

export interface Zone extends KubeObject {
  spec?: unknown;
  status?: ZoneStatus;
}

/** A Zone as the API server last showed it. One entry lasts as long as the Zone's uid. */
export interface ZoneEntry {
  readonly name: string;
  readonly uid: string;
  /** Orders Zones that were created within one second. */
  readonly arrival: number;
  object: Zone;
  parsed: ParsedZone;
}

export interface ZoneEvents {
  log: Logger;
  /** `before` is absent for a new Zone. */
  onChange(entry: ZoneEntry, before: Zone | undefined): void;
  onDelete(entry: ZoneEntry): void;
  onRelist?(): void;
}

export function ownerReference({ name, uid }: { name: string; uid: string }): OwnerReference {
  return { apiVersion: ZONES.apiVersion, kind: ZONES.kind, name, uid, controller: true };
}

export function owningZone({ metadata }: KubeObject): OwnerReference | undefined {
  return metadata.ownerReferences?.find(
    ({ apiVersion, kind }) => kind === ZONES.kind && apiVersion === ZONES.apiVersion,
  );
}

/** The generation alone does not tell, since a restored etcd counts it again. */
export function hasSameSpec(left: Zone, right: Zone): boolean {
  return left.metadata.generation === right.metadata.generation && isDeepStrictEqual(left.spec, right.spec);
}

/** The origin leaves Node's shared pool of buffers, where each Zone would keep 8 KiB alive. */
function parseToKeep(name: string, spec: unknown): ParsedZone {
  const parsed = parseZone(name, spec);
  return parsed.origin ? { ...parsed, origin: Buffer.alloc(parsed.origin.length, parsed.origin) } : parsed;
}

/** The Zones of this operator, by name and by origin. */
export class Zones {
  readonly resource: Resource<Zone>;
  readonly informer: Informer<Zone>;
  readonly #byName = new Map<string, ZoneEntry>();
  readonly #byOrigin = new Map<string, ZoneEntry[]>();
  readonly #originByHead = new Map<string, string>();

  constructor(
    client: KubeClient,
    labelSelector: string | undefined,
    private readonly events: ZoneEvents,
  ) {
    this.resource = client.resource<Zone>(ZONES);
    this.informer = new Informer(
      this.resource,
      { labelSelector },
      {
        log: events.log,
        // A Zone that waits for finalizers, as in a foreground deletion, is as good as gone.
        onChange: (zone) => (zone.metadata.deletionTimestamp ? this.#remove(zone) : this.#set(zone)),
        onDelete: (zone) => this.#remove(zone),
        onRelist: events.onRelist,
      },
    );
  }

  get(name: string): ZoneEntry | undefined {
    return this.#byName.get(name);
  }

  all(): IterableIterator<ZoneEntry> {
    return this.#byName.values();
  }

  /** The Zones that name this origin, oldest first. */
  withOrigin(origin: Name | string): readonly ZoneEntry[] {
    return this.#byOrigin.get(typeof origin === "string" ? origin : nameKey(origin)) ?? [];
  }

  /** The Zones whose origin is stored in the ConfigMap of this name. */
  withHead(name: string): readonly ZoneEntry[] {
    return this.withOrigin(this.#originByHead.get(name) ?? "");
  }

  /**
   * Asks the API server, since the Zone may belong to another operator, or be too new for the watch. A deletion with
   * --cascade=orphan keeps the Zone until what it owns has been set free: it still owns that, but must not adopt it.
   */
  async liveUid(name: string, signal: AbortSignal, purpose: "own" | "adopt" = "own"): Promise<string | undefined> {
    const zone = await this.resource.get(name, signal);
    const { uid, deletionTimestamp, finalizers } = zone?.metadata ?? {};
    return deletionTimestamp && (purpose === "adopt" || !finalizers?.includes("orphan")) ? undefined : uid;
  }

  #set(object: Zone): void {
    const { name, uid = "", resourceVersion } = object.metadata;
    const known = this.#byName.get(name);
    const before = known?.object;
    const parsed = known && before && hasSameSpec(before, object) ? known.parsed : parseToKeep(name, object.spec);
    const entry = Object.assign(known ?? { name, uid, arrival: Number(resourceVersion) || 0 }, { object, parsed });
    this.#byName.set(name, entry);
    if (!known && parsed.origin) {
      const created = ({ object }: ZoneEntry): number => Date.parse(object.metadata.creationTimestamp ?? "");
      const duplicates = [...this.withOrigin(parsed.origin), entry];
      this.#originByHead.set(headName(parsed.origin), nameKey(parsed.origin));
      this.#byOrigin.set(
        nameKey(parsed.origin),
        duplicates.sort((a, b) => created(a) - created(b) || a.arrival - b.arrival),
      );
    }
    this.events.onChange(entry, before);
  }

  #remove({ metadata }: Zone): void {
    const entry = this.#byName.get(metadata.name);
    if (!entry) return;
    this.#byName.delete(entry.name);
    const { origin } = entry.parsed;
    if (origin) {
      const rest = this.withOrigin(origin).filter((other) => other !== entry);
      if (rest.length > 0) this.#byOrigin.set(nameKey(origin), rest);
      else {
        this.#byOrigin.delete(nameKey(origin));
        this.#originByHead.delete(headName(origin));
      }
    }
    this.events.onDelete(entry);
  }
}
