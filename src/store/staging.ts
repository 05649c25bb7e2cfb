import { TYPE } from "../dns/codes.ts";
import { hashName } from "../dns/name.ts";
import { WireRecord } from "../dns/record.ts";
import type { Edit } from "../dns/sink.ts";
import {
  type Holder,
  MAX_RECORDS_PER_NAME,
  type StagingPool,
  tooManyAtName,
  tooManyBytes,
  tooManyRecords,
} from "./limits.ts";

/** The records of a transfer whose owners have one hash, in the order of their arrival. */
export interface Run {
  hash: number;
  edits: Edit[];
  records: WireRecord[];
}

/** Entries of [edit, low three bytes of the hash, record], for the hashes that share their first byte. */
interface Slot {
  filled: Buffer[];
  chunk: Buffer;
  used: number;
  count: number;
}

const ENTRY_HEAD = 4;
const FEW_ENTRIES = 256;
const MAX_CHUNK = 32 * 1024;
/** Only the records of very few names can fill a slot this far. */
const MAX_SLOT_BYTES = 2 ** 29;

/** Holds a transfer's records as packed bytes, and hands them back ordered by the hash of their owners. */
export class Staging implements Holder {
  bytes = 0;
  /** The wire size of what was taken, which is a little less than its text will be. */
  wireBytes = 0;
  hasSignatures = false;
  #count = 0;
  #slots: (Slot | undefined)[] = [];
  #evicted = false;

  /** `maxEntries` is larger than the limit on records for a change, which may remove them all and add as many. */
  constructor(
    private readonly pool: StagingPool,
    private readonly maxEntries: number,
  ) {}

  take(edit: Edit, record: WireRecord): void {
    if (++this.#count > this.maxEntries) throw tooManyRecords(this.pool.limits);
    const { bytes, start, end } = record;
    const hash = hashName(bytes, start);
    const slot = this.#slotWithRoom(hash >>> 24, ENTRY_HEAD + end - start);
    const { chunk } = slot;
    let to = chunk.writeUInt32BE(edit * 2 ** 24 + (hash & 0xffffff), slot.used);
    for (let from = start; from < end; ) chunk[to++] = bytes[from++];
    slot.used = to;
    slot.count++;
    this.wireBytes += end - start;
    this.hasSignatures ||= record.type === TYPE.RRSIG;
  }

  /** Gives each run once, in the order of the hashes, and frees memory as it goes. */
  *runs(): Generator<Run> {
    for (let index = 0; index < 256; index++) {
      if (this.#evicted) throw tooManyBytes(this.pool.limits);
      const slot = this.#slots[index];
      this.#slots[index] = undefined;
      if (slot) yield* runsOf(slot, index);
    }
  }

  /** All runs, if there are only a few entries. It frees nothing, so `runs` can follow. */
  few(): Run[] | undefined {
    if (this.#count > FEW_ENTRIES || this.#evicted) return undefined;
    return this.#slots.flatMap((slot, index) => (slot ? [...runsOf(slot, index)] : []));
  }

  evict(): void {
    this.discard();
    this.#evicted = true;
  }

  discard(): void {
    this.pool.release(this);
    this.#slots = [];
    this.bytes = 0;
  }

  #slotWithRoom(index: number, size: number): Slot {
    let slot = this.#slots[index];
    if (slot && slot.used + size <= slot.chunk.length) return slot;
    const capacity = Math.max(size, Math.min(MAX_CHUNK, (slot?.chunk.length ?? 64) * 4));
    if (!this.#evicted) {
      this.bytes += capacity;
      this.pool.grew(this, capacity);
    }
    if (this.#evicted) throw tooManyBytes(this.pool.limits);
    slot?.filled.push(slot.chunk.subarray(0, slot.used));
    slot = { filled: slot?.filled ?? [], chunk: Buffer.allocUnsafe(capacity), used: 0, count: slot?.count ?? 0 };
    this.#slots[index] = slot;
    return slot;
  }
}

function* runsOf(slot: Slot, firstByte: number): Generator<Run> {
  if (slot.filled.reduce((sum, chunk) => sum + chunk.length, 0) > MAX_SLOT_BYTES) throw tooManyAtName();
  const bytes = Buffer.concat([...slot.filled, slot.chunk.subarray(0, slot.used)]);
  let run: Run | undefined;
  const offsets = inHashOrder(bytes, slot.count);
  for (let index = 0; index < offsets.length; index++) {
    const at = offsets[index];
    const hash = firstByte * 2 ** 24 + ((bytes[at + 1] << 16) | (bytes[at + 2] << 8) | bytes[at + 3]);
    const edit = bytes[at] as Edit;
    const record = new WireRecord().moveTo(bytes, at + ENTRY_HEAD);
    if (run?.hash === hash) {
      run.edits.push(edit);
      if (run.records.push(record) > 2 * MAX_RECORDS_PER_NAME) throw tooManyAtName();
    } else {
      if (run) yield run;
      run = { hash, edits: [edit], records: [record] };
    }
  }
  if (run) yield run;
}

/** The offsets of the entries, by a radix sort, which keeps those of one hash in the order of their arrival. */
function inHashOrder(bytes: Buffer, count: number): Uint32Array {
  let [offsets, sorted] = [new Uint32Array(count), new Uint32Array(count)];
  const view = new WireRecord();
  for (let index = 0, at = 0; index < count; index++, at = view.moveTo(bytes, at + ENTRY_HEAD).end) offsets[index] = at;
  for (let digit = 3; digit > 0 && count > 1; digit--) {
    const starts = new Uint32Array(257);
    for (let index = 0; index < count; index++) starts[bytes[offsets[index] + digit] + 1]++;
    for (let value = 1; value < 256; value++) starts[value] += starts[value - 1];
    for (let index = 0; index < count; index++) sorted[starts[bytes[offsets[index] + digit]]++] = offsets[index];
    [offsets, sorted] = [sorted, offsets];
  }
  return offsets;
}
