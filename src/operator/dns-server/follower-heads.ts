import { setTimeout } from "node:timers/promises";
import { Deadline } from "../../async/deadline.ts";
import type { Name } from "../../dns/name.ts";
import { serialOf, timersOf } from "../../dns/soa.ts";
import type { ConfigMap } from "../../kube/types.ts";
import { type Head, headName } from "../../store/head.ts";
import { type Current, currentOf } from "../../store/log/current.ts";
import type { LoggedVersion } from "../../store/log/increments.ts";
import { segmentOf } from "../../store/log/segment.ts";
import { tailName } from "../../store/log/tail.ts";
import type { ConfigMaps } from "../cache/config-maps.ts";
import type { ZoneEntry } from "../cache/zones.ts";

export interface Copy extends LoggedVersion {
  expiresAt: number;
}

interface Cached {
  current?: Current;
  /** The head and the tail that it was read from. */
  objects: ReadonlyMap<string, ConfigMap>;
  running?: Promise<void>;
  next?: Promise<void>;
}

const LOOK_MS = 1000;
/** How long after a version is stored its status is waited for. */
const STATUS_LAG_MS = 3000;

/** Status is a moment behind a new version. The old expiry is then the careful one, unless it has passed. */
function writtenExpiry({ object }: ZoneEntry, head: Head): number | undefined {
  const written = Date.parse(object.status?.expiresAt ?? "");
  const isCurrent = object.status?.serial === serialOf(head.version.soa);
  return (isCurrent || (written > head.state.storedAt && written < longestExpiry(head))) && written
    ? written
    : undefined;
}

function longestExpiry({ state, version }: Head): number {
  return state.storedAt + timersOf(version.soa).expire * 1000;
}

/** The versions that a replica passes on while it does not lead. */
export class FollowerHeads {
  readonly #cache = new WeakMap<ZoneEntry, Cached>();

  constructor(
    private readonly configMaps: ConfigMaps,
    private readonly now: () => number = Date.now,
  ) {}

  /**
   * A secondary asks just after the leader's NOTIFY, when our watch may still be behind; told the old serial, it would
   * wait for its refresh timer. So the API server is asked, and the last good head stands in if it cannot be.
   */
  async copyOf(entry: ZoneEntry, origin: Name): Promise<Copy | undefined> {
    const cached: Cached = this.#cache.get(entry) ?? { objects: new Map() };
    this.#cache.set(entry, cached);
    // A look that began before this request may miss the newest version, so all who come during one share the next.
    cached.next ??= Promise.resolve(cached.running).then(() => {
      cached.next = undefined;
      cached.running = this.#look(origin, cached);
      return cached.running;
    });
    await cached.next;
    const { head, chain } = cached.current ?? {};
    if (head?.state.owner.uid !== entry.uid) return undefined;
    // Our primary may have had less time left than the SOA gives, and a secondary never shortens what it was told.
    const timeoutMs = Math.min(STATUS_LAG_MS, head.state.storedAt + STATUS_LAG_MS - this.now());
    for (let waited = 0; waited < timeoutMs && !writtenExpiry(entry, head); waited += 50) await setTimeout(50);
    const segments = this.configMaps.labelledFor(entry.name).flatMap(({ metadata }) => segmentOf(metadata) ?? []);
    return { head, chain, segments, expiresAt: writtenExpiry(entry, head) ?? longestExpiry(head) };
  }

  async #look(origin: Name, cached: Cached): Promise<void> {
    const { resource } = this.configMaps;
    const deadline = new Deadline(cached.current ? LOOK_MS : 5 * LOOK_MS);
    // Most looks find both as they were, and a head may be large.
    const get = async (name: string): Promise<ConfigMap | undefined> => {
      const known = cached.objects.get(name);
      const query = { fieldSelector: `metadata.name=${name}`, metadataOnly: true };
      const shown = known && (await resource.list(query, deadline.signal)).items[0];
      return known && shown?.metadata.resourceVersion === known.metadata.resourceVersion
        ? known
        : await resource.get(name, deadline.signal);
    };
    try {
      const tail = await get(tailName(origin));
      const head = await get(headName(origin));
      if (!head || (head === cached.objects.get(head.metadata.name) && tail === cached.objects.get(tailName(origin))))
        return;
      cached.current = await currentOf(this.configMaps.reader(deadline.signal), head, tail, cached.current?.chain);
      cached.objects = new Map([head, tail ?? head].map((object) => [object.metadata.name, object]));
    } catch {
      // The last good version stands.
    } finally {
      deadline.dispose();
    }
  }
}
