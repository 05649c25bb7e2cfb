import { parseLine } from "../../dns/line.ts";
import { onAbort } from "../../kube/waiting.ts";
import { fetchBlob } from "../../store/backend.ts";
import type { Head } from "../../store/head.ts";
import { condense, entriesFrom } from "../../store/journal.ts";
import { recordsOfLines, splitLines } from "../../store/lines.ts";
import { readText } from "../../store/part.ts";
import { DamageError } from "../../store/version.ts";
import type { ZoneSource } from "../../xfr/server/zone.ts";
import { Slots } from "../../xfr/slots.ts";
import type { ConfigMaps } from "../storage/config-maps.ts";

/** Reads for outgoing transfers, so that they never take all of the connections to the API server. */
const READS = 3;
const READ_PATIENCE_MS = 60_000;
/** Below this, a change goes out as one even if the zone is smaller: it is a single message either way. */
const SMALL_BYTES = 4096;

/** Stored versions as the transfer server reads them. Transfers that overlap share the gzipped parts. */
export class Sources {
  readonly #blobs = new Map<string, { gzipped: Promise<Buffer>; readers: number; stop: AbortController }>();
  readonly #reads = new Slots(READS);

  constructor(private readonly configMaps: ConfigMaps) {}

  of({ version, state }: Head, secondsLeft: number): ZoneSource {
    const hold = (name: string, signal: AbortSignal): Promise<Buffer> => this.#hold(name, signal);
    return {
      soa: version.soa,
      secondsLeft,
      async *records(signal) {
        // All parts are fetched ahead: a slow reader may outlast the grace that a replaced part gets.
        const parts = new Map(version.parts.map((part) => [part, hold(part.name, signal)]));
        for await (const text of readText({
          ...version,
          fetch: (part) => parts.get(part) ?? hold(part.name, signal),
        })) {
          signal.throwIfAborted();
          yield recordsOfLines(splitLines(text));
        }
      },
      async incrementFrom(serial, signal) {
        const entries = entriesFrom(state.journal ?? [], serial);
        if (!entries) return undefined;
        try {
          const { soaLine, removed, added } = await condense(entries, (name) => hold(name, signal));
          const bytes = [...removed, ...added].reduce((sum, line) => sum + line.length + 1, 0);
          const exceedsZone = bytes > Math.max(SMALL_BYTES, version.counts.bytes);
          return {
            from: parseLine(soaLine),
            removed: recordsOfLines(removed),
            added: recordsOfLines(added),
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
  #hold(name: string, signal: AbortSignal): Promise<Buffer> {
    signal.throwIfAborted();
    const stop = new AbortController();
    const blob = this.#blobs.get(name) ?? { gzipped: this.#fetch(name, stop.signal), readers: 0, stop };
    this.#blobs.set(name, blob);
    blob.readers++;
    blob.gzipped.catch(() => {});
    onAbort(signal, () => {
      if (--blob.readers > 0) return;
      this.#blobs.delete(name);
      blob.stop.abort();
    });
    return blob.gzipped;
  }

  async #fetch(name: string, signal: AbortSignal): Promise<Buffer> {
    const release = await this.#reads.acquire(READ_PATIENCE_MS, signal);
    if (!release) throw new Error("the API server is too slow to give the zone's parts");
    return fetchBlob(this.configMaps.reader(signal), name).finally(release);
  }
}
