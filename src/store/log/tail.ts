import { gunzipSync, gzipSync } from "node:zlib";
import { FormatError } from "../../dns/errors.ts";
import type { Name } from "../../dns/name.ts";
import { isProvenance } from "../../dns/provenance.ts";
import { BLOB_KEY, blobOf } from "../backend.ts";
import { type HeadState, headName, LABEL, type StoredObject, zoneLabel } from "../head.ts";
import { DamageError } from "../version.ts";
import { type Chain, formatChain, parseChain } from "./entry.ts";
import { MAX_SEGMENT_BYTES, SEGMENT_NAME, type Segment } from "./segment.ts";

export const TAIL_ROLE = "tail";
/** Of text. Gzipped, it is within a ConfigMap's 1 MiB. */
export const MAX_TAIL_BYTES = 896 * 1024;
/** Of its lines. A change with more becomes a checkpoint. */
export const MAX_CHANGE_BYTES = 512 * 1024;

/** The newest changes of a zone. Every version but a zone's first is committed by a write of this. */
export interface Tail {
  /** Absent once a checkpoint has ended the chain. */
  chain?: Chain;
  /** The segments that lead from the head to that chain, oldest first. */
  earlier: readonly Pick<Segment, "name" | "bytes">[];
  /** What the head will say, once the last change is folded into it. */
  state: Pick<HeadState, "provenance" | "reused">;
  /** The time of a version whose head was about to be replaced by a checkpoint. No change may be added to it. */
  closes?: number;
}

/** With its default tables, zlib takes longer to set up than to compress a short tail. */
const GZIP = { level: 3, windowBits: 13, memLevel: 5, chunkSize: 2048 } as const;

export function tailName(origin: Name): string {
  return headName(origin).replace(/^zone/, "tail");
}

export function headNameOfTail(name: string): string {
  return name.replace(/^tail/, "zone");
}

/** A line of JSON, then the chain. gzip's checksum tells an edit, and makes a dozen changes as small as two. */
export function encodeTail(zoneName: string, origin: Name, { chain, earlier, state, closes }: Tail): StoredObject {
  const segments = earlier.map(({ name, bytes }) => `${name} ${bytes}`).join(" ");
  const heading = JSON.stringify({ provenance: state.provenance, reused: state.reused, segments, closes });
  const text = Buffer.concat([Buffer.from(`${heading}\n`), Buffer.from(chain ? formatChain(chain) : "", "latin1")]);
  return {
    metadata: { name: tailName(origin), labels: { [LABEL.zone]: zoneLabel(zoneName), [LABEL.role]: TAIL_ROLE } },
    binaryData: { [BLOB_KEY]: gzipSync(text, GZIP).toString("base64") },
  };
}

export function decodeTail(object: StoredObject): Tail {
  try {
    const text = gunzipSync(blobOf(object), { maxOutputLength: 2 * MAX_TAIL_BYTES });
    const end = text.indexOf("\n") + 1;
    const { provenance, reused, segments, closes } = JSON.parse(text.toString("utf8", 0, end));
    const earlier = [...String(segments).matchAll(/(\S+) (\d+)/g)].map(([, name, bytes]) => ({ name, bytes: +bytes }));
    const isSound =
      (provenance === undefined || isProvenance(provenance)) &&
      earlier.every(({ name, bytes }) => SEGMENT_NAME.test(name) && bytes <= MAX_SEGMENT_BYTES);
    if (!isSound) throw new FormatError("its first line is unreadable");
    const chain = end < text.length ? parseChain(text.subarray(end)) : undefined;
    return { chain, earlier, state: { provenance, reused }, closes };
  } catch (error) {
    const cause = error instanceof FormatError ? error.message : "it does not hold what was written to it";
    throw new DamageError(`ConfigMap ${object.metadata.name} is damaged: ${cause}`);
  }
}
