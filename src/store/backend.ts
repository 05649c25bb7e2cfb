import { inParallel } from "../async/parallel.ts";
import { type Head, LABEL, type StoredObject, zoneLabel } from "./head.ts";
import type { Blob } from "./part.ts";
import { type BlobSource, DamageError, type Draft, type PartSource } from "./version.ts";

export const BLOB_KEY = "zone.gz";

/** The ConfigMaps of one namespace. Writes give the new resource version. */
export interface Backend {
  get(name: string): Promise<StoredObject | undefined>;
  /** Fails if the name is taken. */
  create(object: StoredObject): Promise<string>;
  /** Fails unless the stored object still has `object`'s resource version. */
  replace(object: StoredObject): Promise<string>;
}

export async function fetchBlob(backend: Pick<Backend, "get">, name: string): Promise<Buffer> {
  const object = await backend.get(name);
  if (!object) throw new DamageError(`ConfigMap ${name} is missing`);
  return blobOf(object);
}

/** About what etcd keeps of a ConfigMap besides its data and annotations. */
export const OBJECT_BYTES = 512;

/** About what a ConfigMap takes in etcd. */
export function sizeOf({ metadata, data = {}, binaryData = {} }: StoredObject): number {
  const length = (values: Record<string, string>): number =>
    Object.values(values).reduce((sum, it) => sum + it.length, 0);
  return OBJECT_BYTES + length(metadata.annotations ?? {}) + length(data) + Math.floor(0.75 * length(binaryData));
}

/** The same for the head and the new parts of a version. */
export function sizeOfDraft({ fresh, inline }: Draft): number {
  return [...fresh.values()].reduce((sum, gzipped) => sum + gzipped.length + OBJECT_BYTES, inline.length);
}

export function blobOf({ binaryData }: Pick<StoredObject, "binaryData">): Buffer {
  return Buffer.from(binaryData?.[BLOB_KEY] ?? "", "base64");
}

export function blobSource(backend: Pick<Backend, "get">): BlobSource {
  return (name) => fetchBlob(backend, name);
}

export function partSource(backend: Pick<Backend, "get">): PartSource {
  return (part) => fetchBlob(backend, part.name);
}

/** The names of the ConfigMaps that a head needs. */
export function referencesOf({ version, state }: Head): Set<string> {
  return new Set([...version.parts, ...(state.journal ?? state.oldJournal?.entries ?? [])].map(({ name }) => name));
}

export function freshBlobs({ fresh }: Draft): Blob[] {
  return [...fresh].map(([name, gzipped]) => ({ name, gzipped }));
}

export async function writeBlobs(backend: Backend, zoneName: string, blobs: readonly Blob[]): Promise<void> {
  const zone = zoneLabel(zoneName);
  await inParallel(blobs, ({ name, gzipped }) =>
    backend.create({
      metadata: { name, labels: { [LABEL.zone]: zone, [LABEL.role]: "part" } },
      immutable: true,
      binaryData: { [BLOB_KEY]: gzipped.toString("base64") },
    }),
  );
}

/** Writes a head or a tail only if it still has the resource version `replaces`, which fences off a deposed leader. */
export function swap(backend: Backend, object: StoredObject, replaces: string | undefined): Promise<string> {
  if (replaces === undefined) return backend.create(object);
  return backend.replace({ ...object, metadata: { ...object.metadata, resourceVersion: replaces } });
}
