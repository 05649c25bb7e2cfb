import type { Logger } from "pino";
import { hostAndPort } from "../../dns/networks.ts";
import type { Service } from "../../kube/types.ts";
import { type DesiredState, isUnwired, UNWIRED_ANNOTATION, type WrittenBlock } from "./desired-state.ts";
import { manualState } from "./platforms/manual.ts";
import { type Objects, type Ref, titleOf } from "./platforms/objects.ts";
import { findLayout, type Platform } from "./platforms/platforms.ts";
import type { PodResolver } from "./pod-resolver.ts";
import { type ForwardingState, TerminalError } from "./state.ts";

/** `forward` takes 15 addresses at most. */
const MAX_RETRY_PORTS = 14;

export interface Pass {
  platform: Platform;
  objects: Objects;
  service: Ref;
  resolver: PodResolver;
  desired: Omit<DesiredState, "upstream">;
  log: Logger;
}

export interface Outcome {
  /** Leaves out the zones that depend on `block` alone. */
  states: Map<string, ForwardingState>;
  block?: WrittenBlock;
  hasNodeCache?: boolean;
}

/** Makes cluster DNS forward the wanted zones and no others of ours, and says how each of them fared. */
export async function forwardOnce({ platform, objects, service, resolver, desired, log }: Pass): Promise<Outcome> {
  const layout = platform === "none" ? undefined : await findLayout(platform, objects, resolver);
  // Read last: `unwire` marks the Service before it edits, so either the mark shows here or our precondition fails.
  const whole: DesiredState = { ...desired, ...addressesOf(service, await objects.get<Service>(service)) };
  if (!layout) return { states: new Map(desired.origins.map((origin) => [origin, manualState(origin, whole)])) };

  const outcome: Outcome = { states: new Map(), hasNodeCache: layout.hasNodeCache };
  for (const { ref, plan } of layout.targets) {
    const origins = whole.origins.filter((origin) => outcome.states.get(origin)?.forwarded !== false);
    const { patch, states, block } = plan({ ...whole, origins });
    if (ref && patch) {
      await objects.change(ref, patch);
      const zones = (block?.origins.size ?? 0) + [...states.values()].filter(({ forwarded }) => forwarded).length;
      log.info({ zones }, `updated ${titleOf(ref)}`);
    } else if (ref) await objects.disown(ref);
    for (const [origin, state] of states) outcome.states.set(origin, state);
    outcome.block ??= block;
  }
  return outcome;
}

function addressesOf(ref: Ref, service: Service | undefined): Pick<DesiredState, "upstream" | "retries"> {
  if (isUnwired(service)) {
    throw new TerminalError(
      "Uninstalling",
      "an uninstall or `zonesync unwire` has taken the zones out of cluster DNS. To put them back: " +
        `kubectl -n ${ref.namespace} annotate service ${ref.name} ${UNWIRED_ANNOTATION}-`,
    );
  }
  const { clusterIP, ports = [] } = service?.spec ?? {};
  const port = ports.find(({ protocol }) => protocol === "UDP")?.port;
  if (!clusterIP || clusterIP === "None" || port === undefined) {
    const fault = service ? "needs a cluster IP and a UDP port" : "does not exist";
    throw new TerminalError(
      "NoService",
      `${titleOf(ref)} ${fault}: --dns-service must name the Service of our CoreDNS`,
    );
  }
  const retries = ports.filter(({ name, protocol }) => protocol === "TCP" && name?.startsWith("retry-"));
  return {
    upstream: hostAndPort(clusterIP, port),
    retries: retries.slice(0, MAX_RETRY_PORTS).map((retry) => hostAndPort(clusterIP, retry.port)),
  };
}
