import type { Resource } from "../../kube/client.ts";
import { hasStatus } from "../../kube/errors.ts";
import type { ConfigMap, ObjectMeta } from "../../kube/types.ts";
import type { Backend } from "../../store/backend.ts";
import type { StoredObject } from "../../store/head.ts";
import type { ConfigMaps } from "../cache/config-maps.ts";
import { ownerReference } from "../cache/zones.ts";

/** What storage uses of the ConfigMap cache, and of the API behind it. */
export interface StoredConfigMaps extends Pick<ConfigMaps, "metadata" | "labelledFor" | "reader" | "recentParts"> {
  resource: Pick<Resource<ConfigMap>, "get" | "create" | "replace" | "patch" | "delete">;
}

/** A backend whose writes belong to one Zone. */
export function ownedBackend(
  configMaps: StoredConfigMaps["resource"],
  owner: { name: string; uid: string },
  signal: AbortSignal,
): Backend {
  const owned = (object: StoredObject, more?: Partial<ObjectMeta>): ConfigMap => ({
    ...object,
    metadata: { ...object.metadata, ...more, ownerReferences: [ownerReference(owner)] },
  });
  const versionOf = ({ resourceVersion = "" }: ObjectMeta): string => resourceVersion;
  return {
    get: (name) => configMaps.get(name, signal),
    // One empty entry ends the API server's tracking of field managers, which is a tenth of a write's time.
    replace: (object) => configMaps.replace(owned(object, { managedFields: [{}] }), signal).then(versionOf),
    // Only one write ever uses a blob's name, so a conflict means that a retry of that write had already landed.
    create: (object) =>
      configMaps
        .create(owned(object), signal)
        .then(versionOf, (error: unknown) => (object.immutable && hasStatus(error, 409) ? "" : Promise.reject(error))),
  };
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
