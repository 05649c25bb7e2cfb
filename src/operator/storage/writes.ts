import { isDeepStrictEqual } from "node:util";
import { backoff } from "../../async/backoff.ts";
import { pause } from "../../async/wait.ts";
import type { Resource } from "../../kube/client.ts";
import { hasStatus, isPassing, isRefusal } from "../../kube/errors.ts";
import type { ConfigMap, ObjectMeta } from "../../kube/types.ts";
import { type Backend, BLOB_KEY, sizeOf } from "../../store/backend.ts";
import { ANNOTATION, type StoredObject } from "../../store/head.ts";
import type { ConfigMaps } from "../cache/config-maps.ts";
import { ownerReference } from "../cache/zones.ts";

/** What storage uses of the ConfigMap cache, and of the API behind it. */
export interface StoredConfigMaps
  extends Pick<ConfigMaps, "metadata" | "bytesOf" | "labelledFor" | "reader" | "recentParts"> {
  resource: Pick<Resource<ConfigMap>, "get" | "create" | "replace" | "patch" | "delete">;
}

/** A write that fails in passing is sent again, which is far cheaper than the transfer that it would cost. */
const RETRY = { tries: 8, withinMs: 10_000, firstMs: 20, maxMs: 2000 } as const;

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
    const bytes = sizeOf(object);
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
    const giveUpAt = performance.now() + RETRY.withinMs;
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
        const isConflict = hasStatus(error, 409) && !isRefusal(error);
        if (isConflict && object.immutable) return "";
        const landed = isConflict && tries > 1 ? await this.resource.get(name, signal) : undefined;
        if (landed && hasSameContent(landed, object)) return landed.metadata.resourceVersion ?? "";
        if (!isPassing(error) || tries === RETRY.tries || performance.now() > giveUpAt || signal.aborted) throw error;
        await pause(backoff(tries, RETRY.firstMs, RETRY.maxMs), signal);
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
