import type { Steps } from "../async/time-slices.ts";
import { TYPE } from "../dns/codes.ts";
import { compareNamesAt, lowerByte, type Name } from "../dns/name.ts";
import type { WireRecord } from "../dns/record.ts";
import type { Node } from "./node.ts";
import { KeyEdits, OrderedKeys } from "./ordered-keys.ts";
import type { Shard } from "./shard.ts";

/** Each kind of key starts with a letter of its own. */
const KIND = { parent: "p", nsec: "n", nsec3: "h" } as const;
const NODES_PER_STEP = 512;
const SAMPLE_SHARDS = 32;
const PARENT_SLOTS = 1021;
const ESCAPE = 1;

/**
 * A key that sorts as names do (RFC 4034 section 6.1): the labels in `name[start, end)` from right to left, in lower
 * case, each ended by a zero. The bytes 0 and 1 are escaped, so a name's key is a prefix of just its descendants' keys.
 */
function canonicalKey(name: Buffer, start: number, end: number): string {
  let key = "";
  for (let at = start; at < end; ) {
    const codes: number[] = [];
    for (const labelEnd = at + name[at++] + 1; at < labelEnd; at++) {
      if (name[at] <= ESCAPE) codes.push(ESCAPE, name[at] + 1);
      else codes.push(lowerByte(name[at]));
    }
    codes.push(0);
    key = String.fromCharCode(...codes) + key;
  }
  return key;
}

function nameOfKey(key: string, origin: Name): Name {
  const bytes: number[] = [];
  for (const label of key.split("\0").slice(0, -1).reverse()) {
    const start = bytes.push(0);
    for (let at = 0; at < label.length; at++) {
      bytes.push(label.charCodeAt(at) === ESCAPE ? label.charCodeAt(++at) - 1 : label.charCodeAt(at));
    }
    bytes[start - 1] = bytes.length - start;
  }
  return Buffer.concat([Buffer.from(bytes), origin]);
}

/** Names an NSEC3 chain, by what an NSEC3 or NSEC3PARAM record says of it: algorithm, iterations and salt. */
export function chainOf({ bytes, rdataStart }: WireRecord): string {
  const rest = bytes.toString("latin1", rdataStart + 2, rdataStart + 5 + bytes[rdataStart + 4]);
  return String.fromCharCode(bytes[rdataStart]) + rest;
}

/** A shard that goes, one that comes, or both for one range of hashes. */
export interface Replacement {
  before?: Shard;
  after?: Shard;
}

/** Whether one node can take the other's place with no change to the index, as when a record gets a new target. */
function hasSameKeys(left: Node, right: Node): boolean {
  if (compareNamesAt(left.bytes, left.start, right.bytes, right.start) !== 0) return false;
  if (left.has(TYPE.NSEC3) || right.has(TYPE.NSEC3)) return false;
  return left.has(TYPE.NSEC) === right.has(TYPE.NSEC) && left.isHashed === right.isHashed;
}

/** Sums the children of the parents that were seen last, so that a parent's key is seldom made twice. */
class Parents {
  readonly #slots = new Array<{ bytes: Buffer; start: number; end: number; count: number } | undefined>(PARENT_SLOTS);

  constructor(private readonly edits: KeyEdits) {}

  /** For the parent whose labels below the origin are `bytes[start, end)`. */
  count(bytes: Buffer, start: number, end: number, change: number): void {
    let hash = 0;
    for (let at = start; at < end; at++) hash = (hash * 31 + bytes[at]) & 0xffffff;
    const index = hash % PARENT_SLOTS;
    const slot = this.#slots[index];
    let isSame = slot !== undefined && slot.end - slot.start === end - start;
    for (let at = start; slot && isSame && at < end; at++) isSame = slot.bytes[slot.start + at - start] === bytes[at];
    if (slot && isSame) slot.count += change;
    else {
      this.#flush(index);
      this.#slots[index] = { bytes, start, end, count: change };
    }
  }

  flush(): void {
    for (let index = 0; index < PARENT_SLOTS; index++) this.#flush(index);
  }

  #flush(index: number): void {
    const slot = this.#slots[index];
    if (slot) this.edits.take(KIND.parent + canonicalKey(slot.bytes, slot.start, slot.end), slot.count);
  }
}

/** What a hash of owners cannot tell: whether a name has descendants, and which NSEC or NSEC3 comes before it. */
export class NameIndex {
  constructor(
    private readonly origin: Name,
    private readonly keys = new OrderedKeys(),
  ) {}

  /** Whether an owner lies below the name at `name[start]`, which must itself lie below the origin. */
  hasDescendants(name: Name, start: number): boolean {
    const key = KIND.parent + this.#key(name, start);
    return this.keys.ceiling(key)?.startsWith(key) ?? false;
  }

  /** The owner of the NSEC record that matches or covers the name. */
  nsecOwner(name: Name): Name | undefined {
    return this.#owner(KIND.nsec, this.keys.floor(KIND.nsec + this.#key(name, 0)));
  }

  /** The owner of the chain's NSEC3 record that matches or covers a hashed name. The last covers what precedes the first. */
  nsec3Owner(chain: string, hashed: Name): Name | undefined {
    const prefix = KIND.nsec3 + chain;
    const before = this.#owner(prefix, this.keys.floor(prefix + this.#key(hashed, 0)));
    return before ?? this.#owner(prefix, this.keys.floor(`${prefix}\u0100`));
  }

  get byteLength(): number {
    return this.keys.byteLength;
  }

  /**
   * The index with some shards replaced. Nodes that a pair has in common cost next to nothing. `onGrowth` hears how
   * much memory the work will take besides this index, as that becomes known, and may throw.
   */
  *with(replacements: readonly Replacement[], onGrowth?: (bytes: number) => void): Steps<NameIndex> {
    const edits = new KeyEdits();
    const parents = new Parents(edits);
    for (const [index, { before, after }] of replacements.entries()) {
      if (after) yield* this.#edit(after, after.unlike(before, hasSameKeys), 1, edits, parents);
      if (before) yield* this.#edit(before, before.unlike(after, hasSameKeys), -1, edits, parents);
      // Names are spread over the shards by a hash, so the first ones tell of the rest.
      const done = (index + 1) / replacements.length;
      onGrowth?.(index >= SAMPLE_SHARDS ? edits.byteLength / done : edits.byteLength);
    }
    parents.flush();
    return new NameIndex(this.origin, yield* this.keys.with(edits));
  }

  /** A parent's key counts its children, and stands for all its ancestors. So most zones have few keys. */
  *#edit(shard: Shard, indexes: readonly number[], change: 1 | -1, edits: KeyEdits, parents: Parents): Steps<void> {
    for (let done = 0; done < indexes.length; done += NODES_PER_STEP) {
      yield;
      this.#editNodes(shard, indexes.slice(done, done + NODES_PER_STEP), change, edits, parents);
    }
  }

  #editNodes(shard: Shard, indexes: readonly number[], change: number, edits: KeyEdits, parents: Parents): void {
    for (const index of indexes) {
      const node = shard.node(index);
      const { bytes, start } = node;
      const end = start + node.ownerBytes - this.origin.length;
      const parent = start + bytes[start] + 1;
      if (node.has(TYPE.NSEC)) edits.take(KIND.nsec + canonicalKey(bytes, start, end), change);
      if (parent === end && node.has(TYPE.NSEC3)) {
        const hashed = canonicalKey(bytes, start, end);
        for (const record of node.rrset(TYPE.NSEC3)) edits.take(KIND.nsec3 + chainOf(record) + hashed, change);
      }
      if (parent < end && !node.isHashed) parents.count(bytes, parent, end, change);
    }
  }

  #key(name: Name, start: number): string {
    return canonicalKey(name, start, name.length - this.origin.length);
  }

  #owner(prefix: string, key: string | undefined): Name | undefined {
    return key?.startsWith(prefix) ? nameOfKey(key.slice(prefix.length), this.origin) : undefined;
  }
}
