import { conditionOf } from "../../api/status.ts";
import { TokenBucket } from "../../async/token-bucket.ts";
import { pause } from "../../async/wait.ts";
import type { EventRecorder } from "../../kube/events.ts";
import type { ZoneEntry } from "../cache/zones.ts";
import type { ReplicaView } from "./replicas.ts";
import { WARNING_RATE } from "./warnings.ts";

/** Longer than the largest zone takes to load. */
export const LAG_MS = 30_000;

export interface Degraded {
  reason: "LoadFailed" | "ReplicaLagging" | "ReplicaSilent";
  message: string;
}

export interface DegradationOptions {
  events: Pick<EventRecorder, "record">;
  now(): number;
  /** Told of a Zone for which a replica's time may have run out. */
  onChange(name: string): void;
  signal: AbortSignal;
}

interface Track {
  /** The ready replicas that are not known to serve the stored serial, and since when each has stood where it is. */
  behind: Map<string, { serial: number | undefined; since: number }>;
  degraded?: Degraded;
  /** The reason of the last Event. */
  reported: string | undefined;
  bucket?: TokenBucket;
  hasTimer?: boolean;
}

/** Finds the zones that some replica does not serve as they are stored, though it has had the time. */
export class Degradation {
  readonly #tracks = new WeakMap<ZoneEntry, Track>();

  constructor(private readonly options: DegradationOptions) {}

  of(entry: ZoneEntry): Degraded | undefined {
    return this.#tracks.get(entry)?.degraded;
  }

  /** For a zone that is not meant to be served. */
  forget(entry: ZoneEntry): void {
    this.#tracks.delete(entry);
  }

  review(entry: ZoneEntry, stored: number, replicas: readonly ReplicaView[], unheard: readonly string[]): void {
    const now = this.options.now();
    const known = this.#tracks.get(entry);
    const track: Track = known ?? { behind: new Map(), reported: conditionOf(entry.object.status, "Degraded")?.reason };
    this.#tracks.set(entry, track);
    // What no replica serves is an outage, or a slow first load.
    const isServed = replicas.some(({ serial }) => serial !== undefined);
    const behind = replicas.filter(({ ready, serial }) => ready && isServed && serial !== stored);
    // The last leader has waited already.
    const start = !known && track.reported ? now - LAG_MS : now;
    track.behind = new Map(
      [...behind, ...unheard.map((name) => ({ name, serial: undefined }))].map(({ name, serial }) => {
        const before = track.behind.get(name);
        return [name, before && before.serial === serial ? before : { serial, since: start }];
      }),
    );
    track.degraded = failure(stored, replicas) ?? lag(stored, track.behind, unheard, now);
    this.#report(entry, track);
    this.#setTimer(entry, track, now);
  }

  #report({ object }: ZoneEntry, track: Track): void {
    const { events, now } = this.options;
    const { degraded } = track;
    if (degraded && degraded.reason !== track.reported) {
      track.bucket ??= new TokenBucket(WARNING_RATE, now);
      if (track.bucket.take()) events.record(object, "Warning", degraded.reason, degraded.message);
    }
    track.reported = degraded?.reason;
  }

  #setTimer(entry: ZoneEntry, track: Track, now: number): void {
    const { onChange, signal } = this.options;
    const waits = [...track.behind.values()].map(({ since }) => since + LAG_MS - now).filter((ms) => ms > 0);
    if (track.hasTimer || waits.length === 0) return;
    track.hasTimer = true;
    void pause(Math.min(...waits), signal).then(() => {
      track.hasTimer = false;
      if (!signal.aborted && track.behind.size > 0) onChange(entry.name);
    });
  }
}

function serves(serial: number | undefined): string {
  return serial === undefined ? "does not serve the zone" : `serves serial ${serial}`;
}

/** One that is not ready counts too: it shows what every new pod will meet. */
function failure(stored: number, replicas: readonly ReplicaView[]): Degraded | undefined {
  const failing = replicas.filter(({ message }) => message !== undefined);
  if (failing.length === 0) return undefined;
  const [{ name, serial, message }] = failing;
  const others = failing.length > 1 ? `; ${failing.length} replicas fail in all` : "";
  const text = `replica ${name} cannot load serial ${stored}, and ${serves(serial)}: ${message}${others}`;
  return { reason: "LoadFailed", message: text };
}

function lag(stored: number, behind: Track["behind"], unheard: readonly string[], now: number): Degraded | undefined {
  const [name, stand] = [...behind].find(([, { since }]) => now - since >= LAG_MS) ?? [];
  if (!name || !stand) return undefined;
  if (unheard.includes(name)) {
    const remedy = "check that the operator can reach its loader's HTTP port";
    return { reason: "ReplicaSilent", message: `replica ${name} is ready, but does not say what it serves: ${remedy}` };
  }
  const remedy = "see its loader's log, and check that it can reach the API server";
  return {
    reason: "ReplicaLagging",
    message: `replica ${name} ${serves(stand.serial)} while ${stored} is stored: ${remedy}`,
  };
}
