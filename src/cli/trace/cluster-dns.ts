import type { KubeClient } from "../../kube/client.ts";
import { hasStatus } from "../../kube/errors.ts";
import { type Override, overrideOf } from "../../operator/cluster-dns/corefile/overrides.ts";
import { readSources } from "../../operator/cluster-dns/platforms/coredns.ts";
import { COREDNS, Objects, RKE2_COREDNS } from "../../operator/cluster-dns/platforms/objects.ts";
import { TerminalError } from "../../operator/cluster-dns/state.ts";

export interface ClusterDnsTrace {
  /** What cluster DNS does with the question, in place of passing it to zonesync. */
  override?: Override;
  /** Why that is not known. */
  unread?: string;
}

/** Reads the Corefile of cluster DNS, on the platforms that keep one in a ConfigMap. */
export async function traceClusterDns(
  client: KubeClient,
  question: { name: string; type: string },
  origin: string,
): Promise<ClusterDnsTrace> {
  const objects = new Objects(client, new AbortController().signal);
  try {
    const ref = (await objects.getIfAllowed(RKE2_COREDNS)) ? RKE2_COREDNS : COREDNS;
    if ((await objects.get(ref))?.data?.Corefile === undefined) return {};
    return { override: overrideOf(await readSources(ref, objects), question, origin) };
  } catch (error) {
    if (hasStatus(error, 403)) return { unread: "you may not read its Corefile" };
    if (error instanceof TerminalError) return { unread: "its Corefile cannot be read" };
    throw error;
  }
}

export function overrideText({ directive, where, action, isCertain }: Override, name: string): string {
  const verb = isCertain ? action : `may ${action.slice(0, -1)}`;
  const how = { answers: " itself", forwards: " to other servers", blocks: "", rewrites: "" }[action];
  return `${verb} ${name}${how}, by ${directive} in ${where}`;
}
