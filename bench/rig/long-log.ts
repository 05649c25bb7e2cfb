import { formatLine, parseLine } from "../../src/dns/line.ts";
import { parseName } from "../../src/dns/name-text.ts";
import { serialOf, withSerial } from "../../src/dns/soa.ts";
import { ENTRY_BYTES } from "../../src/operator/storage/zone-log.ts";
import { MAX_UNFOLDED } from "../../src/operator/zone/upkeep.ts";
import { readCurrent } from "../../src/store/log/current.ts";
import { type Entry, NO_DIFFERENCE } from "../../src/store/log/entry.ts";
import { encodeSegment } from "../../src/store/log/segment.ts";
import { encodeTail } from "../../src/store/log/tail.ts";
import type { Site } from "../../test/support/zonesync.ts";
import { addressOf } from "./wire.ts";

/** As segments are once they have been packed twice. */
const SEGMENT_CHANGES = 1024;
const TAIL_CHANGES = 16;

/**
 * Gives a folded zone a log that is at both of the operator's limits, in changes and in bytes, with new names all over
 * the zone. The operator must not run: it would take minutes to commit so many. Gives the last name that was added.
 */
export async function writeLongestLog({ configMaps }: Site, origin: string): Promise<{ name: string; serial: number }> {
  const current = await readCurrent({ get: (name) => configMaps.get(name) }, parseName(origin));
  if (!current || current.chain) throw new Error(`${origin} must be stored, and have no log yet`);
  const { version, state } = current.head;
  const entryAt = (index: number, records: number): Omit<Entry, "difference"> => {
    const [storedAt, serial] = [state.storedAt + index, serialOf(version.soa) + index];
    return { storedAt, appliesTo: storedAt - 1, serial, records, soa: formatLine(withSerial(version.soa, serial)) };
  };
  const chain: Entry[] = [{ ...entryAt(0, version.counts.records), difference: NO_DIFFERENCE }];
  let [name, names, bytes] = ["", 0, 0];
  for (let index = 1; index <= MAX_UNFOLDED.changes; index++) {
    const added: string[] = [];
    for (bytes += ENTRY_BYTES; bytes < (index * MAX_UNFOLDED.bytes) / MAX_UNFOLDED.changes; ) {
      name = `lease-${names++}.${origin}`;
      const line = formatLine(parseLine(`${name}. 300 IN A ${addressOf(serialOf(version.soa) + index)}`));
      added.push(line);
      bytes += line.length + 2;
    }
    chain.push({ ...entryAt(index, version.counts.records + names), difference: { removed: [], added } });
  }

  const sealed = chain.slice(0, -TAIL_CHANGES);
  const earlier = [];
  for (let from = 0; from < sealed.length - 1; from += SEGMENT_CHANGES) {
    const { segment, object } = await encodeSegment(origin, sealed.slice(from, from + SEGMENT_CHANGES + 1));
    await configMaps.create(object);
    earlier.push(segment);
  }
  await configMaps.create(
    encodeTail(origin, version.origin, { chain: chain.slice(sealed.length - 1), earlier, state: {} }),
  );
  return { name, serial: chain[chain.length - 1].serial };
}
