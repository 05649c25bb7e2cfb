import { FormatError } from "../../dns/errors.ts";
import type { Name } from "../../dns/name.ts";
import { type Backend, blobSource } from "../backend.ts";
import { decodeHead, type Head, headName, type StoredObject } from "../head.ts";
import { DamageError } from "../version.ts";
import { type Chain, chainFrom, joinChains, lastOf, replay } from "./entry.ts";
import { readSegment } from "./segment.ts";
import { decodeTail, type Tail, tailName } from "./tail.ts";

/** A zone as it stands: its checkpoint, and the changes since. */
export interface Current {
  /** What the head has. */
  checkpoint: Head;
  /** The newest changes, back to the checkpoint or further. Undefined if the log does not lead on from it. */
  chain: Chain | undefined;
  /** The version at the end of them, as a head would have it. */
  head: Head;
}

/**
 * The chain that leads from the checkpoint at `storedAt` to the end of the tail. Undefined if the tail continues
 * another version, as after a restore or a downgrade. `known` is what an earlier call gave, and spares requests.
 */
export async function chainOf(
  backend: Pick<Backend, "get">,
  storedAt: number,
  tail: Tail | undefined,
  known?: Chain,
): Promise<Chain | undefined> {
  if (!tail?.chain) return undefined;
  let chain = (known && joinChains(known, tail.chain)) ?? tail.chain;
  if (chain[0].storedAt > storedAt) {
    const earlier = await Promise.all(tail.earlier.map((segment) => readSegment(blobSource(backend), segment)));
    chain = earlier.reduceRight((later, it) => joinChains(it, later) ?? later, tail.chain);
  }
  // What lies before both the checkpoint and the tail is history.
  return chainFrom(chain, storedAt) && chainFrom(chain, Math.min(storedAt, tail.chain[0].storedAt));
}

/** A head with the changes that follow it in `chain`. A change keeps the zone's settings, and ends a pin's marks. */
export function headAfter(head: Head, chain: Chain | undefined, state: Tail["state"]): Head {
  const changes = chain && chainFrom(chain, head.state.storedAt);
  if (!changes || changes.length === 1) return head;
  const { wasPinned: _pinned, rollback: _rollback, journal, ...kept } = head.state;
  const oldJournal = journal?.length ? { entries: journal, endsAt: head.state.storedAt } : kept.oldJournal;
  try {
    return {
      version: replay(head.version, changes),
      state: { ...kept, oldJournal, ...state, storedAt: lastOf(changes).storedAt },
    };
  } catch (error) {
    throw error instanceof FormatError ? new DamageError(`the log is damaged: ${error.message}`) : error;
  }
}

/** From a head, and a tail that was read no later. */
export async function currentOf(
  backend: Pick<Backend, "get">,
  head: StoredObject,
  tailObject: StoredObject | undefined,
  known?: Chain,
): Promise<Current> {
  const [checkpoint, tail] = [decodeHead(head), tailObject && decodeTail(tailObject)];
  const chain = await chainOf(backend, checkpoint.state.storedAt, tail, known);
  return { checkpoint, chain, head: headAfter(checkpoint, chain, tail?.state ?? {}) };
}

/** Undefined if the zone has no head. */
export async function readCurrent(backend: Pick<Backend, "get">, origin: Name): Promise<Current | undefined> {
  // The tail first: it reaches back to the head of its moment, and so to any later one.
  const tail = await backend.get(tailName(origin));
  const head = await backend.get(headName(origin));
  return head && (await currentOf(backend, head, tail));
}
