import type { Logger } from "pino";
import { hostAndPort } from "../../dns/networks.ts";
import type { Service } from "../../kube/types.ts";
import { type DesiredState, isUnwired, searchNamesOf, UNWIRED_ANNOTATION, type WrittenBlock } from "./desired-state.ts";
import { manualState } from "./platforms/manual.ts";
import { type Objects, type Ref, titleOf } from "./platforms/objects.ts";
import { findLayout, type Platform } from "./platforms/platforms.ts";
import { clusterDomainOf, nodeDomainsOf, type PodResolver } from "./pod-resolver.ts";
import type { SearchNames } from "./search/search-names.ts";
import { type ForwardingState, TerminalError } from "./state.ts";

/** `forward` takes 15 addresses at most. */
const MAX_RETRY_PORTS = 14;

export interface Pass {
  platform: Platform;
  objects: Objects;
  service: Ref;
  resolver: PodResolver;
  /** Its `clusterDomain` counts only if neither `resolver` nor a Corefile tells it. */
  desired: Pick<DesiredState, "owner" | "origins" | "clusterDomain" | "networks" | "copyDirectives">;
  allowClusterNames: boolean;
  coverSearchDomains: boolean;
  search: Pick<SearchNames, "cover">;
  log: Logger;
}

export interface Outcome {
  /** Leaves out the zones that depend on `block` alone. */
  states: Map<string, ForwardingState>;
  warnings: Map<string, string[]>;
  clusterDomains: readonly string[];
  block?: WrittenBlock;
  hasNodeCache?: boolean;
}

/** Makes cluster DNS forward the wanted zones and no others of ours, and says how each of them fared. */
export async function forwardOnce(pass: Pass, signal: AbortSignal): Promise<Outcome> {
  const { platform, objects, service, resolver, log } = pass;
  const podsDomain = clusterDomainOf(resolver);
  const assumed = { ...pass.desired, clusterDomain: podsDomain ?? pass.desired.clusterDomain };
  const layout = platform === "none" ? undefined : await findLayout(platform, objects, resolver, assumed);
  const learned = [podsDomain ?? [], ...(layout?.targets ?? []).map((it) => it.clusterDomains ?? [])].flat();
  const clusterDomains = learned.length > 0 ? [...new Set(learned)] : [assumed.clusterDomain];
  let desired: DesiredState = {
    ...assumed,
    clusterDomain: clusterDomains[0],
    guardedDomains: pass.allowClusterNames ? [] : clusterDomains,
    searchNames: [],
    // Read last: `unwire` marks the Service before it edits, so either the mark shows here or our precondition fails.
    ...addressesOf(service, await objects.get<Service>(service)),
  };
  const outcome: Outcome = {
    states: new Map(),
    warnings: new Map(),
    clusterDomains,
    hasNodeCache: layout?.hasNodeCache,
  };
  const nearest = layout?.targets.at(-1);
  if (!layout || !nearest)
    return { ...outcome, states: new Map(desired.origins.map((origin) => [origin, manualState(origin, desired)])) };

  const warn = (origin: string, texts: readonly string[]): void => {
    outcome.warnings.set(origin, [...(outcome.warnings.get(origin) ?? []), ...texts]);
  };
  const domains = pass.coverSearchDomains ? nodeDomainsOf(resolver, clusterDomains) : [];
  const coverage = await pass.search.cover(
    desired.origins,
    domains,
    (name) => nearest.resolversOf(name, desired),
    signal,
  );
  desired = { ...desired, searchNames: coverage.searchNames };

  for (const { ref, plan } of layout.targets) {
    const origins = desired.origins.filter((origin) => outcome.states.get(origin)?.forwarded !== false);
    const {
      patch,
      states,
      warnings = [],
      block,
    } = plan({ ...desired, origins, searchNames: searchNamesOf(desired, outcome.states) });
    if (ref && patch) {
      await objects.change(ref, patch);
      const zones = (block?.origins.size ?? 0) + [...states.values()].filter(({ forwarded }) => forwarded).length;
      log.info({ zones }, `updated ${titleOf(ref)}`);
    } else if (ref) await objects.disown(ref);
    for (const [origin, state] of states) outcome.states.set(origin, state);
    for (const [origin, texts] of warnings) warn(origin, texts);
    outcome.block ??= block;
  }
  for (const { origin, text } of coverage.warnings) warn(origin, [text]);
  for (const [origin, { forwarded }] of outcome.states) if (!forwarded) outcome.warnings.delete(origin);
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
