import type { Backend } from "../../store/backend.ts";
import { ANNOTATION, decodeHead, type Head, type StoredObject } from "../../store/head.ts";
import { chainOf } from "../../store/log/current.ts";
import { type Chain, chainFrom, joinChains, lastOf } from "../../store/log/entry.ts";
import { decodeTail, type Tail } from "../../store/log/tail.ts";

/** A head, and the ConfigMap that it was read from. */
export interface StoredHead extends Head {
  object: StoredObject;
  checksum: string | undefined;
}

export function readHead({ metadata: { name, annotations }, data }: StoredObject): StoredHead {
  const object = { metadata: { name, annotations }, data };
  return { ...decodeHead(object), object, checksum: annotations?.[ANNOTATION.checksum] };
}

/** A version as it is stored: a head, and the chain of changes that it is on, if any. That may begin before it. */
export interface StoredVersion {
  head: StoredHead;
  chain: Chain | undefined;
}

export function timeOf({ head, chain }: StoredVersion): number {
  return chain ? lastOf(chain).storedAt : head.state.storedAt;
}

/** The changes from one version to another, if the log of the second has them. */
export function changesBetween(from: StoredVersion, to: StoredVersion): Chain | undefined {
  return to.chain && chainFrom(to.chain, timeOf(from));
}

/** Whether a version has this head, or came by way of the one that was folded into it. */
export function isPast(version: StoredVersion, { checksum, state }: StoredHead): boolean {
  const since = version.chain && chainFrom(version.chain, state.storedAt);
  const isFold = state.storedAt > version.head.state.storedAt && since !== undefined && since.length > 1;
  return isFold || checksum === version.head.checksum;
}

/** What the watch has shown of a zone's log. It joins each tail to the last, so segments are seldom fetched. */
export class SeenLog {
  /** Why the tail cannot be read. */
  damage: string | undefined;
  #object: StoredObject | undefined;
  #tail: Tail | undefined;
  #chain: Chain | undefined;

  constructor(private readonly backend: Pick<Backend, "get">) {}

  /** Gives the newest serial, if that is news. */
  see(object: StoredObject | undefined): number | undefined {
    if (object === this.#object) return undefined;
    [this.#object, this.#tail, this.damage] = [object, undefined, undefined];
    try {
      this.#tail = object && decodeTail(object);
    } catch (error) {
      this.damage = (error as Error).message;
    }
    const chain = this.#tail?.chain;
    this.#chain = chain && ((this.#chain && joinChains(this.#chain, chain)) ?? chain);
    return chain && lastOf(chain).serial;
  }

  /** The newest version that the log makes of a head. Throws if a segment between them cannot be read. */
  async after(head: StoredHead): Promise<StoredVersion> {
    const [tail, known] = [this.#tail, this.#chain];
    const chain = await chainOf(this.backend, head.state.storedAt, tail, known);
    // A tail may have come meanwhile. One that is ahead of its head keeps its chain, for the head that follows.
    if (chain && this.#chain) this.#chain = joinChains(chain, this.#chain) ?? this.#trimmed(chain) ?? this.#chain;
    return { head, chain };
  }

  #trimmed([{ storedAt }]: Chain): Chain | undefined {
    return this.#chain && chainFrom(this.#chain, storedAt);
  }
}
