import type { ZoneSpec } from "../../api/spec.ts";
import type { Provenance } from "../../dns/provenance.ts";
import { serialOf } from "../../dns/soa.ts";
import type { Head } from "../../store/head.ts";
import { assumedProvenance, History, type LowNotify } from "../../xfr/client/history.ts";
import type { Primary } from "../../xfr/client/primary.ts";
import { afterEvent, isLowNotify, readTrust, withTrust } from "../../xfr/client/trust.ts";
import type { ZoneEntry } from "../cache/zones.ts";
import type { Observations } from "./observations.ts";

/** A NOTIFY is fresh for this long: no restored primary is back at the serial that it had so soon. */
const FRESH_MS = 1000;

interface Known {
  /** Of the version that it is about. */
  storedAt: number;
  provenance: Provenance | undefined;
  /** The head records no source, and the next leader would work these out from the spec too, so they are not stored. */
  isDefault?: boolean;
  /** Whether the store went back to this version. */
  wasRestored?: boolean;
}

/** Keeps, between refreshes, the trust in one Zone's sources and the NOTIFYs that bear on it. `trust.ts` has the rules. */
export class ZoneSources {
  /** It is ahead of the head until that is next written. */
  #known: Known | undefined;
  /** The spec under which a head that records no source was last refreshed. */
  readonly #generation: number | undefined;
  /** These two go by the primaries at the sender's address. */
  readonly #lastNotified = new Map<string, number>();
  readonly #lowNotifies = new Map<string, Omit<LowNotify, "isFresh"> & { at: number }>();

  constructor(
    private readonly entry: ZoneEntry,
    private readonly now: () => number,
  ) {
    this.#generation = entry.object.status?.observedGeneration || entry.object.metadata.generation;
  }

  provenanceOf(head: Head | undefined): Provenance | undefined {
    return head && this.#about(head).provenance;
  }

  /** What the head should say. */
  toStore(head: Head | undefined): Provenance | undefined {
    if (!head) return undefined;
    const { provenance, isDefault } = this.#about(head);
    // Status is about to show the new generation, which would hide the edit from the next leader.
    if (this.#wasEdited) return provenance ?? { primary: "", sources: [] };
    return isDefault ? head.state.provenance : provenance;
  }

  notified(serial: number, senders: readonly string[], ours: number | undefined): void {
    const key = senders.join();
    const isLow = isLowNotify(serial, this.#lastNotified.get(key), ours);
    this.#lastNotified.set(key, serial);
    if (isLow && !this.#lowNotifies.has(key)) this.#lowNotifies.set(key, { serial, senders, at: this.now() });
  }

  /** The store has gone back to this head. Since it was written, any primary may have been restored too. */
  storeRestored(head: Head): void {
    const { provenance = { primary: "", sources: [] } } = head.state;
    const trust = afterEvent(readTrust(provenance), "storeRestored", provenance.sources);
    this.#known = { storedAt: head.state.storedAt, provenance: withTrust(provenance, trust), wasRestored: true };
  }

  /** For one refresh, which takes over the low NOTIFYs so far. Give its provenance to `learn` afterwards. */
  historyFor(head: Head | undefined, spec: ZoneSpec, primaries: readonly Primary[], seen: Observations): History {
    const now = this.now();
    const lowNotifies = [...this.#lowNotifies.values()].map(({ at, ...it }) => ({
      ...it,
      isFresh: now - at < FRESH_MS,
    }));
    this.#lowNotifies.clear();
    return new History({
      primaries,
      isIndependent: spec.independentSerials,
      held: head && {
        serial: serialOf(head.version.soa),
        provenance: this.#orDefault(this.#about(head), primaries),
        wasPinned: head.state.wasPinned,
        wasRestored: this.#about(head).wasRestored,
      },
      lastSerials: new Map([...seen.primaries].map(([address, { serial }]) => [address, serial])),
      lowNotifies,
    });
  }

  learn(head: Head | undefined, provenance: Provenance | undefined): void {
    if (!head || !provenance || provenance === this.provenanceOf(head)) return;
    this.#known = { storedAt: head.state.storedAt, provenance };
  }

  get #wasEdited(): boolean {
    return this.entry.object.metadata.generation !== this.#generation;
  }

  #about({ state: { storedAt, provenance } }: Head): Known {
    if (this.#known?.storedAt !== storedAt) this.#known = { storedAt, provenance };
    return this.#known;
  }

  /** A head that records no source is taken to be from the primaries, unless the spec has changed since. */
  #orDefault(known: Known, primaries: readonly Primary[]): Provenance {
    if (known.provenance && !known.isDefault) return known.provenance;
    const listed = assumedProvenance(primaries, this.entry.object.status?.lastTransfer?.primary);
    // They differ once a Secret has changed, which leaves the generation as it was.
    known.isDefault = !known.provenance || `${known.provenance.sources}` === `${listed.sources}`;
    known.provenance ??= this.#wasEdited ? { ...listed, sources: [] } : listed;
    return known.provenance;
  }
}
