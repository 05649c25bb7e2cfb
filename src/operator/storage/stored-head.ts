import type { Name } from "../../dns/name.ts";
import type { ConfigMap } from "../../kube/types.ts";
import { decodeHead, encodeHead, type Head, headName, LABEL, NewerFormatError, zoneLabel } from "../../store/head.ts";
import { DamageError } from "../../store/version.ts";
import { owningZone, type ZoneEntry, type Zones } from "../cache/zones.ts";
import { duplicateOf, HeadConflictError } from "./errors.ts";
import { Fence } from "./fence.ts";
import { deleteUnchanged, type StoredConfigMaps, type ZoneWriter } from "./writes.ts";

/** One Zone's head ConfigMap, which holds its checkpoint. */
export class StoredHead {
  readonly name: string;
  /** The last sound one that we read or wrote. */
  checkpoint: Head | undefined;
  /** Why it cannot be read, if we know no earlier one to put back. */
  damage: string | undefined;
  isLoaded = false;
  readonly #fence = new Fence();

  constructor(
    private readonly entry: ZoneEntry,
    private readonly origin: Name,
    private readonly configMaps: StoredConfigMaps,
    private readonly zones: Pick<Zones, "liveUid">,
    private readonly writer: ZoneWriter,
  ) {
    this.name = headName(origin);
  }

  /** Whether the watch shows nothing of it that we do not know. */
  get isCurrent(): boolean {
    if (this.#fence.isUnsure) return false;
    const shown = this.configMaps.metadata(this.name)?.resourceVersion;
    if (shown !== undefined) return this.#fence.explains(shown);
    // A Zone that never had a version has no head that the watch could be late with.
    return this.isLoaded ? this.#fence.latest === undefined : this.entry.object.status?.serial === undefined;
  }

  /** Whether we know which parts it names. */
  get isKnown(): boolean {
    return (
      this.isLoaded && !this.#fence.isUnsure && (this.checkpoint !== undefined || this.#fence.latest === undefined)
    );
  }

  relisted(): void {
    this.#fence.relisted();
  }

  /** Takes a head that is sound, whoever wrote it. Otherwise says what is wrong with it. */
  async read(signal: AbortSignal): Promise<string | undefined> {
    if (this.isCurrent) {
      this.isLoaded = true;
      return undefined;
    }
    this.#fence.isUnsure = true;
    const object = await this.#fetchOwn(signal);
    const fault = object ? this.#take(object) : this.checkpoint && `ConfigMap ${this.name} was deleted`;
    this.#fence.read(object?.metadata.resourceVersion);
    this.#fence.isUnsure = false;
    this.isLoaded = true;
    if (fault && !this.checkpoint) this.damage = fault;
    return fault;
  }

  async write({ version, state }: Head, signal: AbortSignal): Promise<void> {
    const { name, uid } = this.entry;
    const { origin, soa, inline, parts, counts, overlay } = version;
    const head = {
      version: { origin, soa, inline, parts, counts, overlay },
      state: { ...state, owner: { name, uid } },
    };
    const object = encodeHead(head);
    await this.#fence.write(this.writer.backend(signal), object);
    this.checkpoint = head;
    this.damage = undefined;
  }

  /** Call when a repair has failed, so that it is tried again. */
  doubt(): void {
    this.#fence.read(undefined);
    this.#fence.isUnsure = true;
  }

  async #fetchOwn(signal: AbortSignal): Promise<ConfigMap | undefined> {
    const { configMaps, zones } = this;
    const object = await configMaps.reader(signal).get(this.name);
    const owner = object && owningZone(object);
    if (object && !owner && (await zones.liveUid(this.entry.name, signal, "adopt")) !== this.entry.uid) {
      throw new HeadConflictError("StoreFailed", "the Zone is being deleted, so it does not adopt its ConfigMaps");
    }
    if (!owner || owner.uid === this.entry.uid) return object;
    if ((await zones.liveUid(owner.name, signal)) === owner.uid) throw duplicateOf(owner.name, this.origin);
    // What a deleted Zone left behind is no base for a new one, whose primaries may be others.
    await deleteUnchanged(configMaps.resource, object.metadata, signal);
    return undefined;
  }

  #take(object: ConfigMap): string | undefined {
    const { entry } = this;
    const { labels = {}, resourceVersion = "" } = object.metadata;
    const owner = owningZone(object);
    // With no owner, our write to adopt it has failed.
    if (resourceVersion === this.#fence.latest && owner) return undefined;
    try {
      const head = decodeHead(object);
      this.checkpoint = head;
      this.damage = undefined;
      // A head with no owner, as from a backup or an orphaning deletion, is adopted.
      const isOurs = owner && head.state.owner.uid === entry.uid && labels[LABEL.zone] === zoneLabel(entry.name);
      return isOurs && labels[LABEL.role] === "head"
        ? undefined
        : `ConfigMap ${this.name} had lost its owner or labels`;
    } catch (error) {
      if (error instanceof NewerFormatError) throw new HeadConflictError("NewerFormat", error.message);
      if (!(error instanceof DamageError)) throw error;
      if (this.checkpoint || owner || labels[LABEL.role] === "head") return error.message;
      throw new HeadConflictError(
        "StoreFailed",
        `ConfigMap ${this.name} exists and is not zonesync's: rename or delete it`,
      );
    }
  }
}
