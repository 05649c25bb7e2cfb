import { inParallel } from "../../async/parallel.ts";
import { openKept } from "../../store/history.ts";
import { encodeKept, type KeptVersion, keptAmong, newestFirst } from "../../store/kept.ts";
import { DamageError, type Snapshot, type Version } from "../../store/version.ts";
import { Listing } from "./listing.ts";
import type { StoredConfigMaps, ZoneWriter } from "./writes.ts";

/** Bytes of text by the name of the part. */
export type PartBytes = ReadonlyMap<string, number>;

const partBytesOf = ({ parts }: Version): PartBytes => new Map(parts.map(({ name, bytes }) => [name, bytes]));

/** The versions of one Zone that are stored whole beside its head: each that a checkpoint replaced, and a held one. */
export class KeptVersions {
  readonly #listing: Listing<KeptVersion>;
  readonly #parts = new Map<string, PartBytes>();

  constructor(
    private readonly zone: { name: string; uid: string },
    private readonly configMaps: StoredConfigMaps,
    private readonly writer: ZoneWriter,
  ) {
    this.#listing = new Listing(
      () => configMaps.labelledFor(zone.name),
      (object) => keptAmong([object], zone.uid)[0],
    );
  }

  /** Newest first, a held one included. */
  list(): KeptVersion[] {
    const all = this.#listing.all();
    for (const id of this.#parts.keys()) if (!all.has(id)) this.#parts.delete(id);
    return newestFirst(all.values());
  }

  /** Its parts must be stored already. */
  async add(kept: KeptVersion, version: Version, signal: AbortSignal): Promise<void> {
    await this.writer.backend(signal).create(await encodeKept(this.zone.name, kept, version));
    this.#listing.wrote(kept.id, kept);
    this.#parts.set(kept.id, partBytesOf(version));
  }

  open(kept: KeptVersion, signal: AbortSignal): Promise<Snapshot> {
    return openKept(this.configMaps.reader(signal), kept);
  }

  /** Read once for each version. One that is damaged needs no part. */
  async partsOf(kept: KeptVersion, signal: AbortSignal): Promise<PartBytes> {
    if (kept.parts === 0) return new Map();
    const known = this.#parts.get(kept.id);
    if (known) return known;
    const parts = await this.open(kept, signal).then(partBytesOf, (error: unknown): PartBytes => {
      if (error instanceof DamageError) return new Map();
      throw error;
    });
    this.#parts.set(kept.id, parts);
    return parts;
  }

  /** Their parts are left to the collector, which gives readers time. */
  async remove(versions: readonly KeptVersion[], signal: AbortSignal): Promise<void> {
    await inParallel(versions, async ({ id }) => {
      await this.configMaps.resource.delete(id, undefined, signal);
      this.#listing.deleted(id);
    });
  }
}
