import { randomBytes } from "node:crypto";
import { FormatError } from "../../dns/errors.ts";
import { BLOB_KEY } from "../backend.ts";
import { LABEL, type StoredObject, zoneLabel } from "../head.ts";
import { compress, contentId, unpack } from "../part.ts";
import { type BlobSource, DamageError } from "../version.ts";
import { type Chain, formatChain, lastOf, parseChain } from "./entry.ts";

export const SEGMENT_ROLE = "segment";
export const SEGMENT_NAME = /^segment-[0-9a-f]{20}-[0-9a-f]{8}$/;
/** Of text. Segments are packed together up to this. */
export const MAX_SEGMENT_BYTES = 4 * 1024 * 1024;
const FACTS = "zonesync.dev/segment";

/** An immutable ConfigMap with a chain of the log, as its metadata tells of it. */
export interface Segment {
  name: string;
  /** The times and serials of its first version and its last. */
  from: number;
  to: number;
  fromSerial: number;
  toSerial: number;
  changes: number;
  /** Of text. */
  bytes: number;
}

export interface EncodedSegment {
  segment: Segment;
  object: StoredObject;
}

export function encodeSegment(zoneName: string, chain: Chain): Promise<EncodedSegment> {
  const [first, last] = [chain[0], lastOf(chain)];
  const span = { from: first.storedAt, to: last.storedAt, fromSerial: first.serial, toSerial: last.serial };
  return encode(zoneName, Buffer.from(formatChain(chain), "latin1"), { ...span, changes: chain.length - 1 });
}

/** One segment of several, each of which starts where the one before ends. It parses none of them. */
export async function packSegments(
  fetch: BlobSource,
  zoneName: string,
  segments: readonly Segment[],
): Promise<EncodedSegment> {
  const texts = await Promise.all(segments.map((segment) => textOf(fetch, segment)));
  const text = Buffer.concat(texts.map((it, index) => (index === 0 ? it : it.subarray(it.indexOf("\n\n") + 2))));
  const [{ from, fromSerial }, { to, toSerial }] = [segments[0], segments[segments.length - 1]];
  const changes = segments.reduce((sum, segment) => sum + segment.changes, 0);
  return await encode(zoneName, text, { from, to, fromSerial, toSerial, changes });
}

async function encode(zoneName: string, text: Buffer, span: Omit<Segment, "name" | "bytes">): Promise<EncodedSegment> {
  const name = `segment-${contentId(text)}-${randomBytes(4).toString("hex")}`;
  const segment = { name, ...span, bytes: text.length };
  const { from, to, fromSerial, toSerial, changes, bytes } = segment;
  const object = {
    metadata: {
      name,
      labels: { [LABEL.zone]: zoneLabel(zoneName), [LABEL.role]: SEGMENT_ROLE },
      annotations: { [FACTS]: [from, to, fromSerial, toSerial, changes, bytes].join(" ") },
    },
    immutable: true,
    binaryData: { [BLOB_KEY]: (await compress(text)).toString("base64") },
  };
  return { segment, object };
}

export function segmentOf({ name, annotations }: StoredObject["metadata"]): Segment | undefined {
  const facts = annotations?.[FACTS] ?? "";
  if (!SEGMENT_NAME.test(name) || !/^(\d{1,16} ){5}\d{1,16}$/.test(facts)) return undefined;
  const [from, to, fromSerial, toSerial, changes, bytes] = facts.split(" ").map(Number);
  return from < to && bytes <= MAX_SEGMENT_BYTES ? { name, from, to, fromSerial, toSerial, changes, bytes } : undefined;
}

/** The segment with the change that made this version. Of one that is packed and the pack, it is the pack. */
export function segmentWith(segments: readonly Segment[], storedAt: number): Segment | undefined {
  const holding = segments.filter(({ from, to }) => from < storedAt && storedAt <= to);
  return holding.sort((left, right) => left.from - right.from || right.to - left.to)[0];
}

async function textOf(fetch: BlobSource, { name, bytes }: Pick<Segment, "name" | "bytes">): Promise<Buffer> {
  return await unpack(name, await fetch(name), bytes);
}

export async function readSegment(fetch: BlobSource, segment: Pick<Segment, "name" | "bytes">): Promise<Chain> {
  const text = await textOf(fetch, segment);
  try {
    return parseChain(text);
  } catch (error) {
    throw error instanceof FormatError
      ? new DamageError(`ConfigMap ${segment.name} is damaged: ${error.message}`)
      : error;
  }
}
