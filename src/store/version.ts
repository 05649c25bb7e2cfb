import type { Name } from "../dns/name.ts";
import type { WireRecord } from "../dns/record.ts";

export interface Counts {
  records: number;
  /** Bytes of text. */
  bytes: number;
  /** Records outside the zone, or of another class. */
  foreign: number;
  /** Records of the zone that CoreDNS cannot load. */
  withheld: number;
}

/** A part holds the owners whose hash lies between its `from` and the next larger `from`. */
export interface Part extends Counts {
  name: string;
  from: number;
}

/** What an overlay does to the owners with one hash. */
export interface OwnerEdit extends Difference {
  hash: number;
}

/** What changes have done to the lines of a checkpoint, by the hash of their owners. `overlay.ts` reads and makes it. */
export type Overlay = readonly (ReadonlyMap<number, OwnerEdit> | undefined)[];

/**
 * One whole version of a zone. All records but the SOA are lines of text, in `inline` or else in `parts`. With an
 * `overlay`, those are of another version, its checkpoint, so read it by `read.ts`.
 */
export interface Version {
  origin: Name;
  soa: WireRecord;
  inline: string;
  parts: readonly Part[];
  /** The totals, the SOA included. */
  counts: Counts;
  overlay?: Overlay;
}

/** How a version came. It is not known of a checkpoint that was stored just before a crash, until status was written. */
export interface Arrival {
  /** The primary that sent it. */
  source?: string;
  /** AXFR, IXFR, IXFR-ONLY or DUXFR, or else Rollback. */
  kind?: string;
  /** Against the version that was served before it, the SOA aside. */
  added?: number;
  removed?: number;
}

/** An RRSIG. Its times are in milliseconds since 1970. */
export interface Signature {
  /** What it covers, such as "www.example.com. A". */
  rrset: string;
  inception: number;
  expiresAt: number;
}

/** Gives the gzipped text of the ConfigMap with this name. */
export type BlobSource = (name: string) => Promise<Buffer>;

/** Gives a part's gzipped text. */
export type PartSource = (part: Part) => Promise<Buffer>;

/** A version whose parts can be read. */
export interface Snapshot extends Version {
  fetch: PartSource;
}

/** Stored lines. A record whose TTL or case changed is in both lists. */
export interface Difference {
  removed: string[];
  added: string[];
}

/** A version that is not stored yet, with the gzipped text of its new parts by name. */
export interface Draft extends Snapshot {
  fresh: ReadonlyMap<string, Buffer>;
  /** For each of those parts, its signature that expires first, if it has any. */
  signatures?: ReadonlyMap<string, Signature | undefined>;
  /** What a small change did to the version that it was applied to. */
  change?: { base: Version; difference: Difference };
}

/** Stored data that is missing, or is not what was written. */
export class DamageError extends Error {
  override readonly name = "DamageError";
}
