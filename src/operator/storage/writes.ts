import { isDeepStrictEqual } from "node:util";
import { backoff } from "../../async/backoff.ts";
import { pause } from "../../async/wait.ts";
import type { Resource } from "../../kube/client.ts";
import { hasStatus, isPassing } from "../../kube/errors.ts";
import type { ConfigMap, ObjectMeta } from "../../kube/types.ts";
import { type Backend, BLOB_KEY } from "../../store/backend.ts";
import { ANNOTATION, type StoredObject } from "../../store/head.ts";
import type { ConfigMaps } from "../cache/config-maps.ts";
import { ownerReference } from "../cache/zones.ts";

/** What storage uses of the ConfigMap cache, and of the API behind it. */
export interface StoredConfigMaps extends Pick<ConfigMaps, "metadata" | "labelledFor" | "reader" | "recentParts"> {
  resource: Pick<Resource<ConfigMap>, "get" | "create" | "replace" | "patch" | "delete">;
}

/** A write that fails in passing is sent this often. That is far cheaper than the transfer that it would cost. */
const TRIES = 5;
const RETRY_MS = { first: 20, max: 1000 } as const;
/** About what etcd keeps of a ConfigMap besides its data and annotations. */
export const OBJECT_BYTES = 512;

function bytesOf({ metadata, data = {}, binaryData = {} }: StoredObject): number {
  const length = (values: Record<string, string>): number =>
    Object.values(values).reduce((sum, it) => sum + it.length, 0);
  return OBJECT_BYTES + length(metadata.annotations ?? {}) + length(data) + Math.floor(0.75 * length(binaryData));
}

function hasSameContent(left: StoredObject, right: StoredObject): boolean {
  const contentOf = ({ metadata: { annotations }, data, binaryData }: StoredObject) => [
    [ANNOTATION.format, ANNOTATION.state, ANNOTATION.checksum].map((key) => annotations?.[key]),
    data?.zone,
    binaryData?.[BLOB_KEY],
  ];
  return isDeepStrictEqual(contentOf(left), contentOf(right));
}

/** Writes the ConfigMaps of one Zone, and counts what that costs etcd. */
export class ZoneWriter {
  /** The head or the tail, if something changed it on its way into etcd when it was last written. */
  readonly altered = new Set<string>();
  #bytes = 0;

  constructor(
    private readonly resource: StoredConfigMaps["resource"],
    private readonly owner: { name: string; uid: string },
  ) {}

  /** The bytes sent since the last call, whether or not they were taken. */
  takeBytes(): number {
    const bytes = this.#bytes;
    this.#bytes = 0;
    return bytes;
  }

  backend(signal: AbortSignal): Backend {
    return {
      get: (name) => this.resource.get(name, signal),
      create: (object) => this.#write("create", object, signal),
      replace: (object) => this.#write("replace", object, signal),
    };
  }

  async #write(verb: "create" | "replace", object: StoredObject, signal: AbortSignal): Promise<string> {
    const { name, annotations } = object.metadata;
    const bytes = bytesOf(object);
    const metadata = {
      ...object.metadata,
      annotations: { ...annotations, [ANNOTATION.bytes]: String(bytes) },
      ownerReferences: [ownerReference(this.owner)],
      // One empty entry ends the API server's tracking of field managers, which is a tenth of a write's time.
      managedFields: [{}],
    };
    const check = (stored: ConfigMap): void => {
      if (hasSameContent(stored, object)) this.altered.delete(name);
      else this.altered.add(name);
    };
    this.#bytes += bytes;
    for (let tries = 1; ; tries++) {
      try {
        const written = await this.resource[verb](
          { ...object, metadata },
          signal,
          object.immutable ? undefined : check,
        );
        return written.resourceVersion ?? "";
      } catch (error) {
        // Only one write ever uses an immutable object's name, so a conflict means that it had already landed.
        if (hasStatus(error, 409) && object.immutable) return "";
        const landed = hasStatus(error, 409) && tries > 1 ? await this.resource.get(name, signal) : undefined;
        if (landed && hasSameContent(landed, object)) return landed.metadata.resourceVersion ?? "";
        if (!isPassing(error) || tries === TRIES || signal.aborted) throw error;
        await pause(backoff(tries, RETRY_MS.first, RETRY_MS.max), signal);
      }
    }
  }
}

/** Deletes an object, unless it has changed since it was seen. */
export async function deleteUnchanged(
  resource: Pick<Resource<ConfigMap>, "delete">,
  { name, uid, resourceVersion }: ObjectMeta,
  signal: AbortSignal,
): Promise<void> {
  await resource.delete(name, { uid, resourceVersion }, signal).catch((error: unknown) => {
    if (!hasStatus(error, 409)) throw error;
  });
}
