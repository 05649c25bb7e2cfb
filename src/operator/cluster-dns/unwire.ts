import type { Logger } from "pino";
import { pause } from "../../async/wait.ts";
import type { KubeClient } from "../../kube/client.ts";
import { SERVICES, type Service } from "../../kube/types.ts";
import { annotatePods } from "./confirm/annotations.ts";
import { listEndpoints } from "./confirm/endpoints.ts";
import { probe } from "./confirm/probe.ts";
import { markerName } from "./corefile/markers.ts";
import { familyTag, UNWIRED_ANNOTATION } from "./desired-state.ts";
import { Objects } from "./platforms/objects.ts";
import type { Platform } from "./platforms/platforms.ts";
import { findRemovals, type RemovalOptions, removeEntries } from "./platforms/removal.ts";

export interface UnwireOptions {
  platform: Platform;
  namespace: string;
  service: string;
  /** With its final dot. */
  clusterDomain: string;
  /** Cluster DNS, as an address with an optional port. By default, this pod's resolver. */
  resolver?: string;
  /** How long cluster DNS may take to load a change, where it cannot be seen to. */
  settleMs: number;
  /** When to give up on a cluster DNS that is seen to go on forwarding. */
  timeoutMs: number;
  /** Whether to annotate cluster DNS's pods, so that they get the change at once. The default is to. */
  annotatePods?: boolean;
  /** Whether the Service is marked even with the platform "none", where there is nothing to restore. */
  isUninstall?: boolean;
  log: Logger;
}

/** Both end within Helm's default timeout of five minutes. */
export const UNWIRE_SECONDS = { settle: 150, timeout: 240 } as const;

const PROBE_EVERY_MS = 500;
/** The kubelet refreshes the volume of an annotated pod well within this. */
const REFRESH_MS = 5000;
/** The second annotation is for a kubelet that saw the first before it saw the ConfigMap. */
const ANNOTATE_AFTER_MS: readonly number[] = [0, 4000];

/** Restores cluster DNS's configuration, and returns once cluster DNS no longer forwards to our CoreDNS. */
export async function unwireClusterDns(client: KubeClient, options: UnwireOptions, signal: AbortSignal): Promise<void> {
  const { platform, namespace, clusterDomain, log } = options;
  if (platform === "none") {
    if (options.isUninstall) await holdOperators(client, options, [], signal);
    return;
  }
  const target = { platform, service: `${namespace}/${options.service}`, log };
  const found = await findRemovals(new Objects(client, signal), target);
  // Cluster DNS may still run a block that someone took out a moment ago.
  const usual = markerName(familyTag(target.service), clusterDomain);
  const markers = await holdOperators(client, options, [usual, ...found.flatMap((each) => each.markers)], signal);

  await removeAndWait(client, { ...options, target }, markers, signal);
  await annotate(client, options, null, signal);
}

/** Whether there are pods of cluster DNS, and all of them took the annotation. */
async function annotate(
  client: KubeClient,
  { annotatePods: isAllowed = true, log }: UnwireOptions,
  value: string | null,
  signal: AbortSignal,
): Promise<boolean> {
  const endpoints = isAllowed ? await listEndpoints(client, signal).catch(() => undefined) : undefined;
  const pods = endpoints?.flatMap(({ pod }) => pod ?? []) ?? [];
  const failure = await annotatePods(client, pods, value, signal);
  if (failure && value) log.warn(`cluster DNS will take up to two minutes to load the change: ${failure.message}`);
  return pods.length > 0 && !failure;
}

async function removeAndWait(
  client: KubeClient,
  options: UnwireOptions & { target: RemovalOptions },
  markers: readonly string[],
  signal: AbortSignal,
): Promise<void> {
  const { target, resolver, settleMs, timeoutMs, log } = options;
  const began = performance.now();
  let settledAt = began;
  for (let isFirst = true, annotations = 0; ; isFirst = false) {
    const result = await probe(markers, resolver, signal);
    // Again in every round, for an operator that had already decided on its first write.
    const removed = await removeEntries(client, target, signal);
    const isMarked = removed.every((each) => each.markers.length > 0);
    const isDue =
      removed.some((each) => each.markers.length > 0) ||
      (result === "loaded" &&
        performance.now() - began >= (ANNOTATE_AFTER_MS[annotations] ?? Number.POSITIVE_INFINITY));
    const isHurried = isDue && (await annotate(client, options, new Date().toISOString(), signal));
    if (isDue) annotations++;
    // A block that was not seen loaded may yet be, from a copy that the kubelet has already made.
    if ((removed.length > 0 && !(isMarked && result === "loaded")) || (isFirst && result === "unknown")) {
      const waitMs = isHurried && isMarked && result === "gone" ? Math.min(settleMs, REFRESH_MS) : settleMs;
      settledAt = Math.max(settledAt, performance.now() + waitMs);
      log.info(`waiting ${waitMs / 1000} s, since cluster DNS cannot be seen to load the change`);
    } else if (isFirst && result === "loaded") log.info("waiting for cluster DNS to stop forwarding");

    const now = performance.now();
    // A cluster DNS that does not answer gets the time to settle too, and no more.
    if (result !== "loaded" && now >= settledAt && (result === "gone" || now - began >= settleMs)) return;
    if (result === "loaded" && now - began >= timeoutMs) {
      throw new Error(
        `cluster DNS still forwards to ${target.service} after ${timeoutMs / 1000} s, though its configuration is ` +
          "restored: restart it (kubectl -n kube-system rollout restart deployment/coredns), and try again",
      );
    }
    await pause(PROBE_EVERY_MS, signal);
    signal.throwIfAborted();
  }
}

/** Marks our Service, which keeps operators from forwarding again. The mark lists the markers, for a second attempt. */
async function holdOperators(
  client: KubeClient,
  { namespace, service }: UnwireOptions,
  markers: readonly string[],
  signal: AbortSignal,
): Promise<string[]> {
  const services = client.resource<Service>(SERVICES, namespace);
  const present = await services.get(service, signal);
  const earlier = present?.metadata.annotations?.[UNWIRED_ANNOTATION]?.match(/zs-\S+/g) ?? [];
  const all = [...new Set([...markers, ...earlier])];
  const annotations = { [UNWIRED_ANNOTATION]: all.join(" ") };
  if (present) await services.patch(service, { metadata: { annotations } }, signal);
  return all;
}
