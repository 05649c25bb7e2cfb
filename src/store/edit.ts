import { TYPE } from "../dns/codes.ts";
import { identityOf } from "../dns/identity.ts";
import { parseLine } from "../dns/line.ts";
import { type Name, namesEqual } from "../dns/name.ts";
import { formatName } from "../dns/name-text.ts";
import { typeName } from "../dns/rdata/types.ts";
import type { WireRecord } from "../dns/record.ts";
import { EDIT, Rejection } from "../dns/sink.ts";
import { MAX_RECORDS_PER_NAME, tooManyAtName } from "./limits.ts";
import { unmarked } from "./lines.ts";
import type { Run } from "./staging.ts";
import { DamageError, type Difference } from "./version.ts";

/** One order for one set, however it arrived, so that an unchanged part keeps its content. */
function inStoredOrder(byIdentity: ReadonlyMap<string, WireRecord>): WireRecord[] {
  if (byIdentity.size > MAX_RECORDS_PER_NAME) throw tooManyAtName();
  return [...byIdentity]
    .sort(([leftKey, left], [rightKey, right]) => left.type - right.type || (leftKey < rightKey ? -1 : 1))
    .map(([, record]) => record);
}

export function misfit(): DamageError {
  return new DamageError("a change in the log does not fit the version that it names");
}

/** The stored lines of one hash after a logged change. Throws unless the change fits them. */
export function editLines(held: readonly string[], { removed, added }: Difference): string[] {
  if (held.length + removed.length === 0 && added.length === 1) return added;
  const lines = new Set(held);
  const fits =
    removed.every((line) => lines.delete(line)) && added.every((line) => !lines.has(line) && lines.add(line));
  if (!fits) throw misfit();
  if (lines.size <= 1) return [...lines];
  const lineOf = new Map([...lines].map((line) => [parseLine(unmarked(line)), line]));
  const byIdentity = new Map([...lineOf.keys()].map((record) => [identityOf(record), record]));
  return inStoredOrder(byIdentity).flatMap((record) => lineOf.get(record) ?? []);
}

/** A full transfer's records without duplicates (RFC 5936 section 2.2). */
export function distinct(records: WireRecord[]): WireRecord[] {
  if (records.length === 1) return records;
  records.sort((left, right) => left.type - right.type);
  if (records.every((record, index) => index === 0 || record.type !== records[index - 1].type)) return records;
  return inStoredOrder(new Map(records.reverse().map((record) => [identityOf(record), record])));
}

/** The primary's copy of our serial is not what we hold. */
function mismatch(what: string, { type, owner }: WireRecord): Rejection {
  return new Rejection("ChangeMismatch", `it ${what} ${typeName(type)} record of ${formatName(owner)}`);
}

/** Applies a run of edits, in their order, to the held records whose owners have the run's hash. */
export function applyEdits(held: readonly WireRecord[], run: Run, origin: Name): WireRecord[] {
  const records = new Map(held.map((record) => [identityOf(record), record]));
  let work = 0;
  for (const [index, record] of run.records.entries()) {
    const edit = run.edits[index];
    if (edit === EDIT.add) {
      const identity = identityOf(record);
      if (records.has(identity)) throw mismatch("adds an existing", record);
      records.set(identity, record);
    } else if (edit === EDIT.remove || edit === EDIT.removeIfThere) {
      if (records.delete(identityOf(record)) || edit === EDIT.removeIfThere) continue;
      throw mismatch("deletes an absent", record);
    } else {
      work += records.size;
      if (work > 8 * MAX_RECORDS_PER_NAME) throw tooManyAtName();
      for (const [key, other] of records) {
        // Clearing the apex leaves its NS records (RFC 2136 section 3.4.2.3).
        const kept =
          edit === EDIT.removeRRset
            ? other.type !== record.type
            : other.type === TYPE.NS && namesEqual(other.owner, origin);
        if (!kept && namesEqual(other.owner, record.owner)) records.delete(key);
      }
    }
  }
  return inStoredOrder(records);
}
