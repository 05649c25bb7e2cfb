import { TYPE } from "../dns/codes.ts";
import { u16At } from "../dns/rdata/field.ts";
import { FIXED_BYTES, WireRecord } from "../dns/record.ts";
import { leastBytes, MAX_REPLY_BYTES, MAX_TTL, Node, usableTtl, withTtl } from "./node.ts";

/** A smaller node is read from end to end for each question. */
const LARGE_NODE_BYTES = 4096;

interface Rrset {
  starts: number[];
  ttl: number;
}

/** RRSIG records are one RRset for each type that they cover. */
function keyOf(type: number, covered: number): number {
  return type === TYPE.RRSIG ? 0x10000 + covered : type;
}

/** A node with an index of its RRsets, so that a question costs what its reply can hold, however much is here. */
export class LargeNode extends Node {
  readonly #rrsets = new Map<number, Rrset>();
  readonly #covered: number[] = [];

  constructor(bytes: Buffer, start: number, end: number) {
    super(bytes, start, end);
    for (let at = start; at < end; ) {
      const fixed = at + this.ownerBytes;
      const [type, covered] = [u16At(bytes, fixed), u16At(bytes, fixed + FIXED_BYTES)];
      let rrset = this.#rrsets.get(keyOf(type, covered));
      if (!rrset) {
        rrset = { starts: [], ttl: MAX_TTL };
        this.#rrsets.set(keyOf(type, covered), rrset);
        if (type === TYPE.RRSIG) this.#covered.push(covered);
      }
      rrset.starts.push(at);
      rrset.ttl = Math.min(rrset.ttl, usableTtl(bytes.readUInt32BE(fixed + 4)));
      at = fixed + FIXED_BYTES + u16At(bytes, fixed + 8);
    }
  }

  override has(type: number): boolean {
    return type === TYPE.RRSIG ? this.#covered.length > 0 : this.#rrsets.has(type);
  }

  override get isHashed(): boolean {
    return this.#rrsets.size === Number(this.has(TYPE.NSEC3)) + Number(this.#rrsets.has(keyOf(TYPE.RRSIG, TYPE.NSEC3)));
  }

  override get firstType(): number | undefined {
    for (const key of this.#rrsets.keys()) if (key < 0x10000 && key !== TYPE.NSEC) return key;
    return undefined;
  }

  override get signedTypes(): readonly number[] {
    return this.#covered;
  }

  override rrset(type: number, size = MAX_REPLY_BYTES): WireRecord[] {
    return this.#take(this.#rrsets.get(type), size);
  }

  override signatures(covered: number, size = MAX_REPLY_BYTES): WireRecord[] {
    return this.#take(this.#rrsets.get(keyOf(TYPE.RRSIG, covered)), size);
  }

  /** Stops once the records cannot fit, so that the reply is truncated. */
  #take(rrset: Rrset | undefined, size: number): WireRecord[] {
    const records: WireRecord[] = [];
    for (let used = 0; rrset && used <= size && records.length < rrset.starts.length; ) {
      const record = withTtl(new WireRecord().moveTo(this.bytes, rrset.starts[records.length]), rrset.ttl);
      records.push(record);
      used += leastBytes(record);
    }
    return records;
  }
}

export function nodeAt(bytes: Buffer, start: number, end: number): Node {
  return end - start > LARGE_NODE_BYTES ? new LargeNode(bytes, start, end) : new Node(bytes, start, end);
}
