// Earlier releases kept a journal for secondaries. It is read for as long as the log leads back to it, and never written.
import { splitLines } from "./lines.ts";
import { unpack } from "./part.ts";
import type { BlobSource, Difference } from "./version.ts";

/** One stored difference between two serials. */
export interface JournalEntry {
  /** The ConfigMap that holds it. */
  name: string;
  from: number;
  to: number;
  /** Bytes of text. */
  bytes: number;
}

export const MAX_JOURNAL_BYTES = 4 * 1024 * 1024;

function isEntry(entry: Partial<JournalEntry> | null): boolean {
  const { name, from, to, bytes } = entry ?? {};
  const isUpTo = (most: number, value = -1): boolean => Number.isInteger(value) && value >= 0 && value <= most;
  const isNamed = typeof name === "string" && /^journal-[-0-9a-z]+$/.test(name);
  return isNamed && isUpTo(2 ** 32 - 1, from) && isUpTo(2 ** 32 - 1, to) && isUpTo(MAX_JOURNAL_BYTES, bytes);
}

/** Whether a value from a head's state is safe to use: an entry's name goes into a URL, and its size is allocated. */
export function isJournal(value: unknown): boolean {
  return Array.isArray(value) && value.every(isEntry);
}

/** The entries that lead from `serial` to the journal's end. */
export function entriesFrom(journal: readonly JournalEntry[], serial: number): JournalEntry[] | undefined {
  const start = journal.findIndex(({ from }) => from === serial);
  return start < 0 ? undefined : journal.slice(start);
}

/** An entry's text is the old SOA, then each removed line after a `-` and each added line after a `+`. */
export function readJournal(
  entries: readonly JournalEntry[],
  fetch: BlobSource,
): Promise<(Difference & { soaLine: string })[]> {
  return Promise.all(
    entries.map(async ({ name, bytes }) => {
      const [soaLine = "", ...edits] = splitLines((await unpack(name, await fetch(name), bytes)).toString("latin1"));
      const signed = (isAdded: boolean): string[] =>
        edits.flatMap((it) => (it.startsWith("-") === isAdded ? [] : it.slice(1)));
      return { soaLine, removed: signed(false), added: signed(true) };
    }),
  );
}
