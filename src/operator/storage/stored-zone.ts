import { inParallel } from "../../async/parallel.ts";
import { formatLine } from "../../dns/line.ts";
import type { Name } from "../../dns/name.ts";
import { serialOf } from "../../dns/soa.ts";
import { isRefusal } from "../../kube/errors.ts";
import { freshBlobs, partSource, referencesOf, sizeOfDraft, writeBlobs } from "../../store/backend.ts";
import { fold } from "../../store/fold.ts";
import { type Head, type HeadState, isSameState } from "../../store/head.ts";
import { chainOf, headAfter } from "../../store/log/current.ts";
import { bytesOf, type Chain, chainFrom, type Entry, lastOf, NO_DIFFERENCE } from "../../store/log/entry.ts";
import type { Tail } from "../../store/log/tail.ts";
import { type Arrival, DamageError, type Draft, type Snapshot } from "../../store/version.ts";
import { owningZone, type ZoneEntry, type Zones } from "../cache/zones.ts";
import { StoreFullError } from "./errors.ts";
import { Inspector } from "./inspector.ts";
import { KeptVersions } from "./kept-versions.ts";
import type { StoreSpace } from "./space.ts";
import { Spare } from "./spare.ts";
import { StoredHead } from "./stored-head.ts";
import { type StoredConfigMaps, ZoneWriter } from "./writes.ts";
import { ZoneLog } from "./zone-log.ts";

/** What features other than `zone/` may see of a stored zone. */
export type StoredView = Pick<StoredZone, "name" | "head" | "serial" | "damage" | "snapshot"> & {
  log: Pick<ZoneLog, "chain" | "segments">;
};

const stateInTail = ({ provenance, reused }: HeadState): Tail["state"] => ({ provenance, reused });

/**
 * What the API server holds for one Zone, as far as the leader knows, and the only way that it changes that.
 * `fold` may run beside the other methods, which run one at a time.
 */
export class StoredZone {
  readonly name: string;
  readonly log: ZoneLog;
  readonly kept: KeptVersions;
  readonly parts: Inspector;
  readonly spare: Spare;
  readonly writer: ZoneWriter;
  readonly #stored: StoredHead;
  #head: Head | undefined;
  #found: { before: Head | undefined } | undefined;
  /** The versions whose parts are being written. */
  readonly #drafts = new Set<Draft>();
  /** Ends when the head is free to be read or written. */
  #turn: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly entry: ZoneEntry,
    origin: Name,
    private readonly configMaps: StoredConfigMaps,
    zones: Pick<Zones, "liveUid">,
    private readonly space: StoreSpace,
  ) {
    this.writer = new ZoneWriter(configMaps.resource, entry);
    this.#stored = new StoredHead(entry, origin, configMaps, zones, this.writer);
    this.name = this.#stored.name;
    this.log = new ZoneLog(entry, origin, configMaps, this.writer);
    this.kept = new KeptVersions(entry, configMaps, this.writer);
    this.parts = new Inspector(configMaps);
    this.spare = new Spare(entry.name, configMaps, this.log, this.kept, () => this.#live());
  }

  /** The current version, as the head will have it once the log is folded. */
  get head(): Head | undefined {
    return this.#head;
  }

  /** The time of the version that the head has. */
  get checkpointAt(): number {
    return this.#stored.checkpoint?.state.storedAt ?? 0;
  }

  /** That version and the changes since, if there are any. */
  get unfolded(): Chain | undefined {
    const chain = this.log.chain && chainFrom(this.log.chain, this.checkpointAt);
    return chain && chain.length > 1 ? chain : undefined;
  }

  get serial(): number | undefined {
    return this.#head && serialOf(this.#head.version.soa);
  }

  /** Why the current version cannot be read back any more. */
  get damage(): string | undefined {
    const [altered] = this.writer.altered;
    const cause =
      "something changes it as it is written: exempt zonesync's ConfigMaps from mutating webhooks and policies";
    return (
      (altered && `ConfigMap ${altered} is unreadable, since ${cause}`) || (this.#stored.damage ?? this.parts.damage)
    );
  }

  /** The version that changes apply to. */
  snapshot(signal: AbortSignal): Snapshot | undefined {
    if (!this.#head || this.damage) return undefined;
    const { recentParts } = this.configMaps;
    const read = partSource(this.configMaps.reader(signal));
    const fetch: Snapshot["fetch"] = async (part) => {
      const gzipped = recentParts.get(part.name) ?? (await read(part));
      recentParts.set(part.name, gzipped);
      return gzipped;
    };
    return { ...this.#head.version, fetch };
  }

  /** The ConfigMaps that must stay, or undefined if we cannot tell. */
  async references(signal: AbortSignal): Promise<ReadonlySet<string> | undefined> {
    const history = await this.spare.history(signal);
    const live = this.#live();
    return live && new Set([...history.flat(), ...live]);
  }

  /** The time for a new version. History goes by it, so it rises even if the clock, or another leader's, does not. */
  nextTime(date: number): number {
    const latest = Math.max(this.#head?.state.storedAt ?? 0, this.kept.list()[0]?.storedAt ?? 0);
    return Math.floor(Math.max(date, latest + 1));
  }

  /** Catches up with the head and the tail, and puts back what someone edited or deleted. Says what it repaired. */
  async sync(signal: AbortSignal): Promise<string | undefined> {
    if (this.#stored.isLoaded && this.#stored.isCurrent && this.log.isCurrent && !this.#lostSegment()) return undefined;
    return await this.#inTurn(async () => {
      try {
        return await this.#sync(signal);
      } catch (error) {
        this.#stored.doubt();
        throw error;
      }
    });
  }

  /** Says, once, that `sync` has found a version that we did not write, and which one we had before. */
  takeFound(): { before: Head | undefined } | undefined {
    const found = this.#found;
    this.#found = undefined;
    return found;
  }

  /** Call after a new list of the ConfigMaps. Tells whether that calls for a `sync`. */
  relisted(): boolean {
    this.#stored.relisted();
    this.log.relisted();
    return this.#stored.isLoaded && !(this.#stored.isCurrent && this.log.isCurrent);
  }

  /** Whether the next version can be a change in the log, with this many bytes of lines. */
  canLog(bytes: number): boolean {
    const isOpen = this.#head !== undefined && this.log.closedAt !== this.#head.state.storedAt;
    return isOpen && !this.damage && this.log.hasRoom(bytes, this.checkpointAt);
  }

  /** Commits a change by one write. `arrival` is how the current version came, in case the log does not have that. */
  async writeChange(entry: Entry, state: Tail["state"], arrival: Arrival, signal: AbortSignal): Promise<void> {
    const before = this.#head;
    if (!before) throw new Error("a change needs a version to apply to");
    const { removed, added } = entry.difference;
    const growth = bytesOf({ removed: [], added }) - bytesOf({ removed, added: [] });
    const { soa, counts } = before.version;
    const first = { storedAt: entry.appliesTo, appliesTo: 0, serial: serialOf(soa), soa: formatLine(soa), ...arrival };
    const known = this.log.chain ?? [{ ...first, records: counts.records, difference: NO_DIFFERENCE }];
    await this.#withRoom(Math.max(0, growth), growth > 0, signal, () =>
      this.log.write([...known, entry], this.checkpointAt, { state }, signal),
    );
    this.#head = headAfter(this.#head ?? before, [lastOf(known), entry], state);
  }

  /** Stores a version that has no overlay in the head and its parts. `keepCurrent` runs once there is room for it. */
  async writeCheckpoint(draft: Draft, state: HeadState, keepCurrent: () => Promise<void>, signal: AbortSignal) {
    await this.#withParts(draft, true, signal, async (writeParts) => {
      await keepCurrent();
      await this.#inTurn(async () => {
        await this.#closeLog(draft, signal);
        await writeParts();
        await this.#writeHead(draft, state, signal);
        this.log.chain = undefined;
        this.#head = this.#stored.checkpoint;
      });
    });
  }

  /** Stores the parts of a version that is not served. `write` stores what names them. */
  async writeAside(draft: Draft, write: () => Promise<void>, signal: AbortSignal): Promise<void> {
    await this.#withParts(draft, true, signal, (writeParts) => writeParts().then(write));
  }

  /** Brings the head up to the current version. */
  fold(signal: AbortSignal): Promise<void> {
    return this.#inTurn(() => (this.unfolded ? this.#fold(signal) : Promise.resolve()));
  }

  /** Changes what is said of the current version. */
  async writeState(state: HeadState, signal: AbortSignal): Promise<void> {
    await this.#inTurn(async () => {
      const { log, checkpointAt } = this;
      if (!this.#head || !this.unfolded || !isSameState(state, { ...this.#head.state, provenance: state.provenance }))
        return await this.#fold(signal, state);
      await log.write(log.chain, checkpointAt, { state: stateInTail(state), closes: log.closedAt }, signal);
      this.#head = { ...this.#head, state };
    });
  }

  /** A leader that has added a change meanwhile fails this write, and one that tries to later finds the log closed. */
  async #closeLog({ fresh }: Draft, signal: AbortSignal): Promise<void> {
    const [before, { checkpoint }] = [this.#head?.state, this.#stored];
    if (!before || !checkpoint) return;
    const closing = { state: stateInTail(before), closes: before.storedAt };
    try {
      await this.log.write(this.log.chain, this.checkpointAt, closing, signal);
    } catch (error) {
      // No other leader can add a change then. If the head is refused too, it is best to learn that before the parts.
      if (!isRefusal(error)) throw error;
      if (fresh.size > 0) await this.#stored.write(checkpoint, signal);
    }
  }

  async #sync(signal: AbortSignal): Promise<string | undefined> {
    const [before, known, checkpointAt] = [this.#head, this.unfolded, this.checkpointAt];
    // The tail first: it reaches back to the head of its moment, and so to any later one.
    const tail = await this.log.read(signal);
    const fault = await this.#stored.read(signal);
    const { checkpoint } = this.#stored;
    if (!checkpoint) return undefined;
    if (fault) await this.#stored.write(checkpoint, signal);
    this.parts.follow(checkpoint.version);

    const read = await this.#readLog(checkpoint, tail, signal);
    const isLost = tail === undefined || read instanceof DamageError || this.#lostSegment() !== undefined;
    if (isLost && known && checkpointAt === this.checkpointAt && !this.damage) {
      const cause =
        read instanceof DamageError ? read.message : `ConfigMap ${this.#lostSegment() ?? this.log.name} was deleted`;
      await this.#fold(signal);
      this.log.forgetFolded(this.checkpointAt);
      await this.log.write(this.log.chain, this.checkpointAt, { state: {} }, signal);
      return cause;
    }
    // With no sound log, the head is the last version that we can vouch for, and a refresh brings the rest again.
    const { chain, head } = read instanceof DamageError ? { chain: undefined, head: checkpoint } : read;
    if (head.state.storedAt !== before?.state.storedAt) this.#found ??= { before };
    this.log.chain = chain;
    this.#head = head;
    if (!(read instanceof DamageError)) return fault;
    await this.log.write(undefined, this.checkpointAt, { state: {} }, signal);
    return read.message;
  }

  async #readLog(checkpoint: Head, tail: Tail | DamageError | undefined, signal: AbortSignal) {
    if (tail instanceof DamageError) return tail;
    try {
      const chain = await chainOf(this.configMaps.reader(signal), checkpoint.state.storedAt, tail, this.log.chain);
      return { chain, head: headAfter(checkpoint, chain, tail?.state ?? {}) };
    } catch (error) {
      if (error instanceof DamageError) return error;
      throw error;
    }
  }

  /** One without which a new replica cannot get from the head to the current version. */
  #lostSegment(): string | undefined {
    const needed = this.unfolded ? this.log.needed(this.checkpointAt) : [];
    const present = new Set(needed.length > 0 ? this.log.segments.map(({ name }) => name) : []);
    return needed.find((name) => !present.has(name));
  }

  async #fold(signal: AbortSignal, newState?: HeadState): Promise<void> {
    const [head, snapshot] = [this.#head, this.snapshot(signal)];
    const { checkpoint } = this.#stored;
    if (!head || !checkpoint) return;
    const state = newState ?? head.state;
    if (!this.unfolded) await this.#stored.write({ version: checkpoint.version, state }, signal);
    else if (snapshot) {
      const draft = await fold(snapshot).catch((error: unknown) => this.#inspectAfter(error));
      await this.#withParts(draft, false, signal, (writeParts) =>
        writeParts().then(() => this.#writeHead(draft, state, signal)),
      );
    } else if (newState) {
      // A damaged version cannot be folded, but it can still be withdrawn.
      const { withdrawn, fallthrough } = state;
      if (withdrawn !== head.state.withdrawn || fallthrough !== head.state.fallthrough)
        await this.#stored.write({ ...checkpoint, state: { ...checkpoint.state, withdrawn, fallthrough } }, signal);
    }
    const written = this.#stored.checkpoint ?? checkpoint;
    this.#head = headAfter(written, this.log.chain, stateInTail((this.#head ?? head).state));
  }

  #inspectAfter(error: unknown): never {
    if (error instanceof DamageError) this.parts.distrust(error.message);
    throw error;
  }

  async #writeHead(draft: Draft, state: HeadState, signal: AbortSignal): Promise<void> {
    const { recentParts } = this.configMaps;
    const before = this.#stored.checkpoint?.version.parts ?? [];
    await this.#stored.write({ version: { ...draft, soa: draft.soa.copy() }, state }, signal);
    if (state.storedAt !== this.#head?.state.storedAt) this.writer.altered.delete(this.log.name);
    const needed = new Set(draft.parts.map(({ name }) => name));
    for (const { name } of before) if (!needed.has(name)) recentParts.delete(name);
    for (const [name, gzipped] of draft.fresh) recentParts.set(name, gzipped);
    this.parts.follow((this.#stored.checkpoint as Head).version, draft.signatures);
  }

  /** Runs `work`, which writes a draft's new parts and what names them. If it fails for sure, they are deleted at once. */
  async #withParts(
    draft: Draft,
    mustFit: boolean,
    signal: AbortSignal,
    work: (writeParts: () => Promise<void>) => Promise<void>,
  ): Promise<void> {
    const blobs = freshBlobs(draft);
    const [backend, begun] = [this.writer.backend(signal), new Set<string>()];
    const create: typeof backend.create = (object) => {
      begun.add(object.metadata.name);
      return backend.create(object);
    };
    this.#drafts.add(draft);
    try {
      await this.#withRoom(sizeOfDraft(draft), mustFit, signal, () =>
        work(() => writeBlobs({ ...backend, create }, this.entry.name, blobs)),
      );
    } catch (error) {
      const named = this.#stored.checkpoint?.version.parts.some(({ name }) => begun.has(name));
      // The collector gets what this leaves.
      if (this.#stored.isKnown && !named && !signal.aborted)
        await inParallel(begun, (name) => this.configMaps.resource.delete(name, undefined, signal)).catch(() => {});
      throw error;
    } finally {
      this.#drafts.delete(draft);
    }
  }

  /** What adds no records is written even with no room, since nothing that is stored may be lost for the limit. */
  async #withRoom(bytes: number, mustFit: boolean, signal: AbortSignal, write: () => Promise<void>): Promise<void> {
    const release = await this.space.reserve(bytes, this.spare, signal).catch((error: unknown) => {
      if (mustFit || !(error instanceof StoreFullError)) throw error;
    });
    await write().finally(() => release?.());
  }

  /** The ConfigMaps that the current version needs, and those being written. Undefined if we cannot tell. */
  #live(): Set<string> | undefined {
    const { checkpoint, isKnown } = this.#stored;
    if (!isKnown || !this.log.isCurrent) return undefined;
    // A restore that is under way may bring the parts long before their head.
    const unowned = (): string[] =>
      this.configMaps.labelledFor(this.entry.name).flatMap((it) => (owningZone(it) ? [] : it.metadata.name));
    return new Set([
      ...[this.name, this.log.name, ...(checkpoint ? referencesOf(checkpoint) : unowned())],
      ...this.log.needed(this.checkpointAt),
      ...this.log.segments.flatMap(({ name, to }) =>
        to > this.checkpointAt && !this.log.unwanted.has(name) ? name : [],
      ),
      ...[...this.#drafts].flatMap(({ parts }) => parts.map(({ name }) => name)),
    ]);
  }

  #inTurn<Result>(work: () => Promise<Result>): Promise<Result> {
    const result = this.#turn.then(work);
    this.#turn = result.catch(() => {});
    return result;
  }
}
