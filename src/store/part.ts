import { createHash } from "node:crypto";
import { promisify } from "node:util";
import { isMainThread } from "node:worker_threads";
import { gunzip, gunzipSync, gzip } from "node:zlib";
import { DamageError, type Part, type PartSource } from "./version.ts";

/** A part that is to be stored. */
export interface Blob {
  name: string;
  gzipped: Buffer;
}

/** In bytes of text. A part is cut at `target`, but only once it passes `max`, so that a small change seldom splits one. */
export interface PartSizes {
  min: number;
  target: number;
  max: number;
}

/** A signed change touches three or four parts: its own name's, two of the NSEC3 chain, and the apex's. */
const SIGNED_WEIGHT = 3;

/** Folding a change costs its parts and the head, which has a line for each part. Their sum is least near the square root. */
export function partSizes(zoneBytes: number, isSigned = false): PartSizes {
  const best = Math.sqrt((300 * zoneBytes) / (isSigned ? SIGNED_WEIGHT : 1));
  const target = Math.min(160 * 1024, Math.max(24 * 1024, best));
  return { min: target / 5, target, max: 1.5 * target };
}

/** No part holds more text, even of one owner. Gzipped, it is well within a ConfigMap's 1 MiB. */
export const PART_HARD_BYTES = 640 * 1024;

/** Less text is unzipped sooner than another thread wakes up. Off the main thread, nobody waits for any. */
const UNZIP_AT_ONCE_BYTES = 80 * 1024;

export const PART_NAME = /^part-[0-9a-f]{20}-[0-9a-f]{8}$/;

export function contentId(text: Buffer): string {
  return createHash("sha256").update(text).digest("hex").slice(0, 20);
}

/**
 * A name holds the content's hash and a tag of the write that made it. No later write takes the same name,
 * so deleting a part that a head has dropped can never break a newer head, however late the deletion comes.
 */
export function partName(id: string, tag: string): string {
  return `part-${id}-${tag}`;
}

export function contentIdOf(part: Part): string {
  return part.name.split("-")[1];
}

/** The result is copied, since zlib gives a view of a chunk that may be many times larger. */
export async function compress(text: Buffer): Promise<Buffer> {
  return Buffer.from(await promisify(gzip)(text, { level: 3, chunkSize: 64 * 1024 }));
}

/** The text of a part or a segment, checked against its name. It never unpacks more than the expected `bytes`. */
export async function unpack(name: string, gzipped: Buffer, bytes: number): Promise<Buffer> {
  const options = { maxOutputLength: bytes + 1, chunkSize: Math.max(1024, bytes + 1) };
  const isAtOnce = bytes <= UNZIP_AT_ONCE_BYTES || !isMainThread;
  const unzip = async () => (isAtOnce ? gunzipSync : promisify(gunzip))(gzipped, options);
  const text = await unzip().catch(() => undefined);
  if (!text || contentId(text) !== name.split("-")[1]) {
    throw new DamageError(`ConfigMap ${name} does not hold what was written to it`);
  }
  return text;
}

export async function readPart(part: Part, fetch: PartSource): Promise<Buffer> {
  return unpack(part.name, await fetch(part), part.bytes);
}
