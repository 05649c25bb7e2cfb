import type { Name } from "../../dns/name.ts";
import { serialOf } from "../../dns/soa.ts";
import { OwnWrites } from "../../kube/own-writes.ts";
import type { ConfigMap } from "../../kube/types.ts";
import { commit, partSource, referencesOf } from "../../store/backend.ts";
import {
  decodeHead,
  type Head,
  type HeadState,
  headName,
  LABEL,
  NewerFormatError,
  zoneLabel,
} from "../../store/head.ts";
import type { Blob } from "../../store/part.ts";
import { DamageError, type Draft, type Snapshot } from "../../store/version.ts";
import { owningZone, type ZoneEntry, type Zones } from "../cache/zones.ts";
import { duplicateOf, HeadConflictError } from "./errors.ts";
import { Inspector } from "./inspector.ts";
import { KeptVersions } from "./kept-versions.ts";
import { deleteUnchanged, ownedBackend, type StoredConfigMaps } from "./writes.ts";

/** What features other than `zone/` may see of a stored zone. */
export type StoredView = Pick<StoredZone, "name" | "head" | "serial" | "damage" | "snapshot">;

/** What the API server holds for one Zone, as far as the leader knows, and the only way that it changes that. */
export class StoredZone {
  readonly name: string;
  readonly kept: KeptVersions;
  readonly parts: Inspector;
  #head: Head | undefined;
  /** Why the head cannot be read, if we know no earlier one to put back. */
  #headDamage: string | undefined;
  #isLoaded = false;
  readonly #writes = new OwnWrites();
  #unsure = false;
  #found: { before: Head | undefined } | undefined;

  constructor(
    private readonly entry: ZoneEntry,
    private readonly origin: Name,
    private readonly configMaps: StoredConfigMaps,
    private readonly zones: Pick<Zones, "liveUid">,
  ) {
    this.name = headName(origin);
    this.kept = new KeptVersions(entry, configMaps);
    this.parts = new Inspector(configMaps);
  }

  /** The last whole version that we read or wrote. */
  get head(): Head | undefined {
    return this.#head;
  }

  get serial(): number | undefined {
    return this.#head && serialOf(this.#head.version.soa);
  }

  /** Why that version cannot be read back any more. */
  get damage(): string | undefined {
    return this.#headDamage ?? this.parts.damage;
  }

  /** The version that changes apply to. */
  snapshot(signal: AbortSignal): Snapshot | undefined {
    if (!this.#head || this.damage) return undefined;
    const { configMaps } = this;
    const read = partSource(configMaps.reader(signal));
    return { ...this.#head.version, fetch: async (part) => configMaps.recentParts.get(part.name) ?? read(part) };
  }

  /** The ConfigMaps that must stay, or undefined if we cannot tell. */
  async references(signal: AbortSignal): Promise<ReadonlySet<string> | undefined> {
    if (!this.#isLoaded || this.#unsure || (this.#writes.latest && !this.#head)) return undefined;
    // A restore that is under way may bring the parts long before their head.
    const unowned = (): ConfigMap[] => this.configMaps.labelledFor(this.entry.name).filter((it) => !owningZone(it));
    const names = this.#head ? referencesOf(this.#head) : new Set(unowned().map(({ metadata }) => metadata.name));
    for (const kept of this.kept.list()) {
      names.add(kept.id);
      for (const name of (await this.kept.partsOf(kept, signal)).keys()) names.add(name);
    }
    return names.add(this.name);
  }

  /** The time for a new version. History goes by it, so it rises even if the clock, or another leader's, does not. */
  nextTime(date: number): number {
    return Math.max(date, (this.#head?.state.storedAt ?? 0) + 1, (this.kept.list()[0]?.storedAt ?? 0) + 1);
  }

  /** Catches up with the head, and puts it back if someone edited or deleted it. Says what it repaired, if anything. */
  async sync(signal: AbortSignal): Promise<string | undefined> {
    if (this.#isCurrent()) {
      this.#isLoaded = true;
      return undefined;
    }
    this.#unsure = true;
    const object = await this.#fetchOwn(signal);
    const fault = object ? this.#take(object) : this.#head && `ConfigMap ${this.name} was deleted`;
    this.#writes.read(object?.metadata.resourceVersion);
    this.#unsure = false;
    this.#isLoaded = true;
    if (fault && this.#head) await this.#write(this.#head, [], signal);
    else if (fault) this.#headDamage = fault;
    return this.#head && fault;
  }

  /** Says, once, that `sync` has found a version that we did not write, and which one we had before. */
  takeFound(): { before: Head | undefined } | undefined {
    const found = this.#found;
    this.#found = undefined;
    return found;
  }

  /** Call after a new list of the ConfigMaps. Tells whether that calls for a `sync`. */
  relisted(): boolean {
    this.#writes.relisted();
    return this.#isLoaded && !this.#isCurrent();
  }

  /** Stores a new version, and gives the bytes that it wrote. The head waits for the write `beside` too. */
  async writeVersion(
    { signatures, ...head }: Head & Pick<Draft, "signatures">,
    blobs: readonly Blob[],
    signal: AbortSignal,
    beside?: Promise<void>,
  ): Promise<number> {
    const { recentParts } = this.configMaps;
    const before = this.#head?.version.parts ?? [];
    const bytes = await this.#write(head, blobs, signal, beside);
    const needed = referencesOf(head);
    for (const { name } of before) if (!needed.has(name)) recentParts.delete(name);
    for (const { name, role, gzipped } of blobs) if (role === "part") recentParts.set(name, gzipped);
    this.parts.follow(head.version, signatures);
    return bytes;
  }

  /** Changes what the head says of the version that it has. */
  async writeState(state: HeadState, signal: AbortSignal): Promise<void> {
    if (this.#head) await this.#write({ version: this.#head.version, state }, [], signal);
  }

  /** Whether the watch shows nothing of the head that we do not know. */
  #isCurrent(): boolean {
    if (this.#unsure) return false;
    const shown = this.configMaps.metadata(this.name)?.resourceVersion;
    if (shown !== undefined) return this.#writes.explains(shown);
    // A Zone that never had a version has no head that the watch could be late with.
    return this.#isLoaded ? this.#writes.latest === undefined : this.entry.object.status?.serial === undefined;
  }

  async #write(head: Head, blobs: readonly Blob[], signal: AbortSignal, beside?: Promise<void>): Promise<number> {
    const { name, uid } = this.entry;
    const owned = { ...head, state: { ...head.state, owner: { name, uid } } };
    // If this fails, it may have landed all the same.
    this.#unsure = true;
    const backend = ownedBackend(this.configMaps.resource, this.entry, signal);
    const written = await commit(backend, owned, blobs, this.#writes.latest, beside);
    this.#writes.wrote(written.resourceVersion);
    this.#unsure = false;
    this.#head = owned;
    this.#headDamage = undefined;
    return written.bytes;
  }

  async #fetchOwn(signal: AbortSignal): Promise<ConfigMap | undefined> {
    const { configMaps, zones } = this;
    const object = await configMaps.resource.get(this.name, signal);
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

  /** Takes a head that is sound, whoever wrote it. Otherwise says what is wrong with it. */
  #take(object: ConfigMap): string | undefined {
    const { entry } = this;
    const { labels = {}, resourceVersion = "" } = object.metadata;
    const owner = owningZone(object);
    // With no owner, our write to adopt it has failed.
    if (resourceVersion === this.#writes.latest && owner) return undefined;
    try {
      const head = decodeHead(object);
      if (head.state.storedAt !== this.#head?.state.storedAt) this.#found ??= { before: this.#head };
      this.#head = head;
      this.#headDamage = undefined;
      this.parts.follow(head.version);
      // A head with no owner, as from a backup or an orphaning deletion, is adopted.
      const isOurs = owner && head.state.owner.uid === entry.uid && labels[LABEL.zone] === zoneLabel(entry.name);
      return isOurs && labels[LABEL.role] === "head"
        ? undefined
        : `ConfigMap ${this.name} had lost its owner or labels`;
    } catch (error) {
      if (error instanceof NewerFormatError) throw new HeadConflictError("NewerFormat", error.message);
      if (!(error instanceof DamageError)) throw error;
      if (this.#head || owner || labels[LABEL.role] === "head") return error.message;
      throw new HeadConflictError(
        "StoreFailed",
        `ConfigMap ${this.name} exists and is not zonesync's: rename or delete it`,
      );
    }
  }
}
