import { type Name, parentOf } from "../../dns/name.ts";
import { nameKey } from "../../dns/name-text.ts";
import type { KubeClient } from "../../kube/client.ts";
import { hasStatus } from "../../kube/errors.ts";
import { CONFIG_MAPS, type ConfigMap } from "../../kube/types.ts";
import { DNS_CONFIG_MAPS } from "../../operator/cluster-dns/platforms/objects.ts";

/**
 * The operator does not look at a cluster DNS that people edit by hand. If its configuration names neither the zone
 * nor a domain above it, the zone is not forwarded. Undefined where that configuration cannot be read.
 */
export async function isNamedInClusterDns(client: KubeClient, origin: Name): Promise<boolean | undefined> {
  const configMaps = client.resource<ConfigMap>(CONFIG_MAPS, "kube-system");
  try {
    const found = await Promise.all(DNS_CONFIG_MAPS.map(({ name }) => configMaps.get(name)));
    const text = found.flatMap((object) => Object.values(object?.data ?? {})).join("\n");
    if (text === "") return undefined;
    const words = new Set(
      text
        .toLowerCase()
        .replace(/#.*/g, "")
        .match(/[\w-]+(?:\.[\w-]+)*/g),
    );
    for (let name = origin; name.length > 1; name = parentOf(name)) {
      if (words.has(nameKey(name).slice(0, -1))) return true;
    }
    return false;
  } catch (error) {
    if (hasStatus(error, 403)) return undefined;
    throw error;
  }
}
