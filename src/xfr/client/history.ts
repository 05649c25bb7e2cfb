import { createHash } from "node:crypto";
import { isIP } from "node:net";
import type { TsigKey } from "../../dns/key.ts";
import { nameKey } from "../../dns/name-text.ts";
import type { Provenance } from "../../dns/provenance.ts";
import { isNewer } from "../../dns/serial.ts";
import { keysOf, labelOf, type Primary } from "./primary.ts";
import {
  afterEvent,
  fallenFrom,
  mayHaveForked,
  primaryOf,
  readTrust,
  type TrustBySource,
  type TrustEvent,
  withTrust,
} from "./trust.ts";

/** One way to ask a primary. A server picks the view by the key's name, so each key may show another zone. */
export interface Source {
  primary: Primary;
  key?: TsigKey;
  /** The one that answered, or the only one that will be asked. */
  address?: string;
}

/** How a source stands to the version that we hold. */
export type Relation =
  /** Its increments fit. */
  | { kind: "shared" }
  /** Its serials compare with ours, but only its full zone can show that it has the same records under them. */
  | { kind: "unproven"; why: string }
  /** Its serials mean nothing to us. */
  | { kind: "unrelated"; why: string };

/** A key's secret is left out, since a new one shows the same view. Its name comes from a Secret, so is not spelled. */
function idOf({ primary, key }: Source): string {
  if (!key && !primary.tls) return labelOf(primary);
  const names = JSON.stringify([key && nameKey(key.name), primary.tls?.serverName.toLowerCase()]);
  return `${labelOf(primary)} ${createHash("sha256").update(names).digest("hex").slice(0, 12)}`;
}

/** For a version whose source was never recorded: takes it to be from these primaries, under their first keys. */
export function assumedProvenance(primaries: readonly Primary[], sender?: string): Provenance {
  const labels = primaries.map(labelOf);
  return {
    primary: labels.find((label) => label === sender) ?? labels[0],
    sources: primaries.map((primary) => idOf({ primary, key: primary.key })),
  };
}

/** A NOTIFY with a lower serial than ours. It may be the only sign of a restore. */
export interface LowNotify {
  serial: number;
  /** The labels of the primaries at its address. With none, it may be from any. */
  senders: readonly string[];
  /** Whether it has only just come, too lately for a restored primary to be back at the serial that it had. */
  isFresh: boolean;
}

export interface HistoryInputs {
  primaries: readonly Primary[];
  /** Whether each primary counts its own serials. */
  isIndependent?: boolean;
  held?: { serial: number; provenance: Provenance; wasPinned?: boolean; wasRestored?: boolean };
  /** The serial that each primary last had, by label. */
  lastSerials?: ReadonlyMap<string, number | undefined>;
  lowNotifies?: readonly LowNotify[];
}

/**
 * Which sources share the held version's history, as one refresh finds out. It turns what the refresh sees into the
 * events of `trust.ts`. Primaries that are listed together at the first load start as trusted, and others as unproven.
 */
export class History {
  #provenance: Provenance | undefined;
  #trust: TrustBySource;
  readonly #listed: readonly string[];
  /** For each suspected primary, the serial that would show its NOTIFY to be only late. */
  readonly #serialsBefore = new Map<string, number | undefined>();

  constructor(private readonly inputs: HistoryInputs) {
    this.#provenance = inputs.held?.provenance;
    this.#trust = this.#provenance ? readTrust(this.#provenance) : new Map();
    this.#listed = inputs.primaries.flatMap((primary) => keysOf(primary).map((key) => idOf({ primary, key })));
    for (const notify of inputs.lowNotifies ?? []) this.#sawLowNotify(notify);
  }

  /** That of the held version, with what has been learned since. It is the same object if that is nothing. */
  get provenance(): Provenance | undefined {
    return this.#provenance;
  }

  get isIndependent(): boolean {
    return this.inputs.isIndependent ?? false;
  }

  /** Among independent primaries, whether this is the one to stay with. */
  follows(primary: Primary): boolean {
    return this.isIndependent && labelOf(primary) === this.#provenance?.primary;
  }

  /** The address to stay with, if that primary has several. */
  addressOf(primary: Primary): string | undefined {
    return this.follows(primary) ? this.#provenance?.address : undefined;
  }

  relationOf(source: Source): Relation {
    if (!this.#provenance) return { kind: "unrelated", why: "nothing was stored" };
    if (this.#isResuming) return { kind: "unrelated", why: "the zone had been pinned" };
    const { address = source.address } = this.#provenance;
    if (this.isIndependent && !(this.follows(source.primary) && address === source.address)) {
      return { kind: "unrelated", why: "the stored version came from a server that counts its own serials" };
    }
    if (!this.#listed.some((id) => this.#trust.has(id))) {
      return { kind: "unrelated", why: "the stored version came from another primary, or under another key" };
    }
    const trust = this.#trust.get(idOf(source));
    if (mayHaveForked(trust)) {
      const who = this.inputs.held?.wasRestored ? "the store" : "the primary";
      return { kind: "unproven", why: `${who} had gone back to a lower serial` };
    }
    if (trust) return { kind: "shared" };
    return { kind: "unproven", why: "this primary and key were not known to share the stored version's history" };
  }

  sawSerial(source: Source, serial: number): void {
    const label = labelOf(source.primary);
    if (this.#serialsBefore.get(label) === serial) this.#apply("sameSerial", this.#sourcesOf(label));
    if (this.relationOf(source).kind === "shared" && this.#fallenFrom(label, serial) !== undefined) {
      this.#apply("lowerSerial", this.#sourcesOf(label));
    }
  }

  sawMismatch(source: Source): void {
    this.#apply("mismatch", [idOf(source)]);
  }

  sawEqualZone(source: Source): void {
    this.#apply("equalZone", [idOf(source)]);
    this.#apply("equalUnderOtherKey", this.#sourcesOf(labelOf(source.primary)));
    this.#provenance &&= this.#pruned(this.#provenance);
  }

  /** Whether a version with this serial cannot be a later one of the history that we hold. */
  isPast(serial: number): boolean {
    return this.inputs.held !== undefined && !isNewer(serial, this.inputs.held.serial);
  }

  /** The provenance of a version that the source has sent. */
  provenanceAfter(source: Source, serial: number): Provenance {
    const { primary, key } = source;
    const sender = {
      primary: labelOf(primary),
      address: this.isIndependent && !isIP(primary.host) ? source.address : undefined,
    };
    const { kind } = this.relationOf(source);
    const known = this.#provenance;
    const isContinued = kind === "shared" && this.#trust.get(idOf(source)) === "trusted";
    if (known && isContinued) return this.#pruned({ ...known, ...sender });
    // During a pin some primaries may have been restored and others not, so each has to show its records anew.
    if (kind !== "unrelated" || this.#isResuming) return { ...sender, sources: [idOf(source)] };
    const keyOf = (other: Primary): TsigKey | undefined =>
      key === primary.key ? other.key : (other.fallbackKey ?? other.key);
    const sources = this.inputs.primaries.map((other) => idOf({ primary: other, key: keyOf(other) }));
    return this.#pruned({ ...sender, sources, since: sources.length > 1 ? serial : undefined });
  }

  /** It counts only if each primary that it may be from had a higher serial. */
  #sawLowNotify({ serial, senders, isFresh }: LowNotify): void {
    const labels = senders.length > 0 ? senders : this.inputs.primaries.map(labelOf);
    const before = labels.map((label) => this.#fallenFrom(label, serial));
    if (before.includes(undefined)) return;
    for (const [index, label] of labels.entries()) {
      this.#serialsBefore.set(label, isFresh ? before[index] : undefined);
      this.#apply("lowNotify", this.#sourcesOf(label));
    }
  }

  #apply(event: TrustEvent, ids: readonly string[]): void {
    this.#trust = afterEvent(this.#trust, event, ids);
    const [known, first] = [this.#provenance, this.inputs.held?.provenance];
    if (!known || !first) return;
    const next = withTrust(known, this.#trust);
    const textOf = ({ sources, rewound = [] }: Provenance): string => `${sources};${rewound.toSorted()}`;
    this.#provenance = textOf(next) === textOf(first) ? first : next;
  }

  #sourcesOf(label: string): string[] {
    return [...this.#trust.keys()].filter((id) => primaryOf(id) === label);
  }

  #fallenFrom(label: string, serial: number): number | undefined {
    const { held, lastSerials } = this.inputs;
    return held && fallenFrom({ label, serial, lastShown: lastSerials?.get(label) }, held);
  }

  get #isResuming(): boolean {
    return Boolean(this.inputs.held?.wasPinned) && this.#trust.size === 0;
  }

  /** Without the sources that can no longer be asked. */
  #pruned(provenance: Provenance): Provenance {
    const { primary, address, since } = provenance;
    const kept = [...readTrust(provenance)].filter(
      ([id]) => this.#listed.includes(id) && (!this.isIndependent || primaryOf(id) === primary),
    );
    return withTrust({ primary, address, sources: [], since }, new Map(kept));
  }
}
