import { ByteWriter } from "../dns/byte-writer.ts";
import type { WireRecord } from "../dns/record.ts";
import { countLines, hashOfLine, joinLines } from "./lines.ts";
import type { Difference, Overlay, OwnerEdit, Version } from "./version.ts";

/** An overlay has a map for each first byte of a hash, so that a change copies only a little of it. */
const BUCKET_SHIFT = 24;

/** The sum of differences that follow each other, in which a record that came and went does not appear. */
export function condense(differences: Iterable<Difference>): Difference {
  const [removed, added] = [new Set<string>(), new Set<string>()];
  for (const difference of differences) {
    for (const line of difference.removed) if (!added.delete(line)) removed.add(line);
    for (const line of difference.added) if (!removed.delete(line)) added.add(line);
  }
  return { removed: [...removed], added: [...added] };
}

export function inverse({ removed, added }: Difference): Difference {
  return { removed: added, added: removed };
}

export function byOwnerHash(difference: Difference): OwnerEdit[] {
  const scratch = new ByteWriter(256);
  const edits = new Map<number, OwnerEdit>();
  for (const side of ["removed", "added"] as const) {
    for (const line of difference[side]) {
      const hash = hashOfLine(line, scratch);
      const edit = edits.get(hash) ?? { hash, removed: [], added: [] };
      edits.set(hash, edit);
      edit[side].push(line);
    }
  }
  return [...edits.values()];
}

/** The version after a change. It shares the checkpoint's text and parts, and costs only what the change has. */
export function withDifference(version: Version, soa: WireRecord, difference: Difference): Version {
  const { origin, inline, parts } = version;
  const overlay = [...(version.overlay ?? [])];
  const copies = new Map<number, Map<number, OwnerEdit>>();
  for (const edit of byOwnerHash(difference)) {
    const { hash } = edit;
    const index = hash >>> BUCKET_SHIFT;
    const bucket = copies.get(index) ?? new Map(overlay[index]);
    copies.set(index, bucket);
    overlay[index] = bucket;
    const earlier = bucket.get(hash);
    const net = earlier ? { hash, ...condense([earlier, edit]) } : edit;
    if (net.removed.length + net.added.length > 0) bucket.set(hash, net);
    else bucket.delete(hash);
  }
  const [gone, come] = [difference.removed, difference.added].map((lines) => countLines(joinLines(lines), origin));
  const counts = { ...version.counts };
  for (const key of ["records", "bytes", "foreign", "withheld"] as const) counts[key] += come[key] - gone[key];
  return { origin, soa, inline, parts, counts, overlay };
}

export function editAt(overlay: Overlay | undefined, hash: number): Difference | undefined {
  return overlay?.[hash >>> BUCKET_SHIFT]?.get(hash);
}

/** The edits of the hashes `[from, to)`, in their order. */
export function editsIn(overlay: Overlay | undefined, { from, to }: { from: number; to: number }): OwnerEdit[] {
  const edits: OwnerEdit[] = [];
  for (const bucket of overlay?.slice(from >>> BUCKET_SHIFT, ((to - 1) >>> BUCKET_SHIFT) + 1) ?? []) {
    for (const edit of bucket?.values() ?? []) if (edit.hash >= from && edit.hash < to) edits.push(edit);
  }
  return edits.sort((left, right) => left.hash - right.hash);
}
