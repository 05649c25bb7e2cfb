import { Semaphore } from "../../async/semaphore.ts";
import { onAbort } from "../../async/wait.ts";
import { CLASS } from "../../dns/codes.ts";
import { parseLine } from "../../dns/line.ts";
import type { WireRecord } from "../../dns/record.ts";
import { fetchBlob } from "../../store/backend.ts";
import { recordsOfText } from "../../store/line-reader.ts";
import { joinLines } from "../../store/lines.ts";
import { bytesSince, incrementSince, type LoggedVersion } from "../../store/log/increments.ts";
import { readText } from "../../store/read.ts";
import { DamageError } from "../../store/version.ts";
import type { ZoneSource } from "../../xfr/server/zone.ts";
import type { ConfigMaps } from "../cache/config-maps.ts";

/** Reads at once, so that they never take all connections to the API server, and no change waits behind a large zone. */
const READS = { part: 3, log: 2 } as const;
const READ_TIMEOUT_MS = 60_000;
/** Below this, a change goes out as one even if the zone is smaller: it is a single message either way. */
const SMALL_BYTES = 4096;

/** A record of another class is no part of the zone, and makes a secondary reject the whole transfer. */
function* recordsOf(text: string): Generator<WireRecord> {
  for (const record of recordsOfText(text)) if (record.class === CLASS.IN) yield record;
}

/** Stored versions as the transfer server reads them. Transfers that overlap share the gzipped parts. */
export class Sources {
  readonly #blobs = new Map<string, { gzipped: Promise<Buffer>; readers: number; stop: AbortController }>();
  readonly #reads = { part: new Semaphore(READS.part), log: new Semaphore(READS.log) };

  constructor(private readonly configMaps: Pick<ConfigMaps, "reader">) {}

  of(logged: LoggedVersion, secondsLeft: number): ZoneSource {
    const { version } = logged.head;
    const hold = this.#hold.bind(this);
    return {
      soa: version.soa,
      secondsLeft,
      async *records(signal) {
        // All parts are fetched ahead: a slow reader may outlast the grace that a replaced part gets.
        const parts = new Map(version.parts.map((part) => [part, hold("part", part.name, signal)]));
        for await (const text of readText({
          ...version,
          fetch: (part) => parts.get(part) ?? hold("part", part.name, signal),
        })) {
          signal.throwIfAborted();
          yield recordsOf(text);
        }
      },
      historyBytes: (serial) => bytesSince(serial, logged),
      async incrementFrom(serial, signal) {
        try {
          const increment = await incrementSince(serial, logged, (name) => hold("log", name, signal));
          if (!increment) return undefined;
          const { soaLine, removed, added } = increment;
          const bytes = [...removed, ...added].reduce((sum, line) => sum + line.length + 1, 0);
          const exceedsZone = bytes > Math.max(SMALL_BYTES, version.counts.bytes);
          return {
            from: parseLine(soaLine),
            removed: recordsOf(joinLines(removed)),
            added: recordsOf(joinLines(added)),
            exceedsZone,
          };
        } catch (error) {
          if (error instanceof DamageError) return undefined;
          throw error;
        }
      },
    };
  }

  /** A blob stays in memory until the signals of all who asked for it have aborted. */
  #hold(role: keyof typeof READS, name: string, signal: AbortSignal): Promise<Buffer> {
    signal.throwIfAborted();
    const stop = new AbortController();
    const blob = this.#blobs.get(name) ?? { gzipped: this.#fetch(role, name, stop.signal), readers: 0, stop };
    this.#blobs.set(name, blob);
    blob.readers++;
    const drop = (): void => void (this.#blobs.get(name) === blob && this.#blobs.delete(name));
    // A failed read is not kept, or one slow reader would make every later transfer fail too.
    blob.gzipped.catch(drop);
    onAbort(signal, () => {
      if (--blob.readers > 0) return;
      drop();
      blob.stop.abort();
    });
    return blob.gzipped;
  }

  async #fetch(role: keyof typeof READS, name: string, signal: AbortSignal): Promise<Buffer> {
    const release = await this.#reads[role].acquire(READ_TIMEOUT_MS, signal);
    if (!release) throw new Error("the API server is too slow to give the zone's parts");
    return fetchBlob(this.configMaps.reader(signal), name).finally(release);
  }
}
