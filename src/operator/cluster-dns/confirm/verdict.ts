import type { WrittenBlock } from "../desired-state.ts";
import { type ForwardingState, forwarded, notForwarded, unconfirmed } from "../state.ts";
import type { Answer } from "./probe.ts";

/** What was last seen of cluster DNS. */
export interface Observation {
  /** Each ready endpoint, and what it said to our marker name. Undefined if they may not be listed. */
  replicas: readonly { name: string; answer: Answer }[] | undefined;
  /** For how long they have said that, since this revision of the block was written. */
  forMs: number;
  /** What pods' resolver says to a name that only our CoreDNS answers, if it is asked, and for how long it has. */
  lookUp?: { kind: Answer["kind"]; forMs: number };
}

/** What was last said of a zone, by this leader or the one before. */
export interface LastState {
  forwarded: boolean;
  reason: string;
}

export interface Timeouts {
  /** Until a message says what to check. */
  adviceMs: number;
  /** Until even a cluster DNS with stock delays has loaded a change. */
  loadMs: number;
}

export const TIMEOUTS: Timeouts = { adviceMs: 20_000, loadMs: 150_000 };

export interface Evidence {
  block: WrittenBlock;
  /** The recent revisions of the block, and so what a replica that lags still forwards. */
  revisions: ReadonlyMap<string, WrittenBlock>;
  observation: Observation;
  timeouts: Timeouts;
}

const MAX_NAMED = 5;
const LOADED: readonly string[] = ["Wired", "Bypassed", "NoAnswer"];

/**
 * The state of a zone in our block. Undefined says that a zone which was loaded stays as it was: a replica that is
 * silent, or runs an earlier leader's revision, is no evidence against it.
 */
export function judge(origin: string, last: LastState | undefined, evidence: Evidence): ForwardingState | undefined {
  const { block, revisions, observation, timeouts } = evidence;
  const { replicas, lookUp, forMs } = observation;
  const hasLasted = (ms: number, reason: string): boolean => (lookUp?.forMs ?? 0) >= ms || last?.reason === reason;
  if (!replicas?.length) {
    if (lookUp?.kind === "denied" && block.reloads && hasLasted(timeouts.loadMs, "Bypassed")) return bypassed(block);
    const why = replicas
      ? "cluster DNS has no ready endpoint"
      : "the operator may not list EndpointSlices in kube-system";
    return unconfirmed(block.summary, why, block.reloads ? undefined : NO_RELOAD);
  }

  const has = (answer: Answer): boolean | undefined => {
    if (answer.kind !== "answered") return answer.kind === "denied" ? false : undefined;
    const running = revisions.get(answer.data);
    return running && running.upstream === block.upstream && running.origins.has(origin);
  };
  const lagging = replicas.filter(({ answer }) => has(answer) !== true);
  if (lagging.length > 0) {
    if (last && LOADED.includes(last.reason) && lagging.every(({ answer }) => has(answer) === undefined))
      return undefined;
    const count = `${replicas.length - lagging.length} of ${replicas.length} replicas of cluster DNS have loaded it.`;
    const advice = block.reloads ? forMs >= timeouts.adviceMs && adviceOn(lagging) : NO_RELOAD;
    return notForwarded("Propagating", [block.summary, count, advice].filter(Boolean).join(" "));
  }

  if (lookUp?.kind === "denied") return bypassed(block);
  if (lookUp?.kind !== "failed") return forwarded(`${block.summary} Every replica of cluster DNS has loaded it.`);
  const failure = `${block.summary} Cluster DNS has loaded it, but a look-up through it gets no answer from zonesync`;
  if (!hasLasted(timeouts.adviceMs, "NoAnswer"))
    return last?.forwarded ? undefined : notForwarded("Propagating", `${failure} yet.`);
  return notForwarded(
    "NoAnswer",
    `${failure}: check that the DNS pods are ready, that no network policy keeps cluster DNS from ${block.upstream} ` +
      "over TCP, and that pods' resolver leads to cluster DNS",
  );
}

const NO_RELOAD = "The Corefile has no reload plugin: restart cluster DNS to load a new zone.";

function adviceOn(lagging: NonNullable<Observation["replicas"]>): string {
  const named = (isSilent: boolean): string =>
    lagging
      .flatMap(({ name, answer }) => ((answer.kind === "failed") === isSilent ? name : []))
      .slice(0, MAX_NAMED)
      .join(", ");
  const [silent, behind] = [named(true), named(false)];
  const parts = [
    silent && `No answer from ${silent}: check that it runs, and that no network policy keeps the operator from it.`,
    behind &&
      `Waiting for ${behind}. Past two minutes, check its log in kube-system for a failed reload, and that it ` +
        "mounts that ConfigMap with no subPath; or restart it.",
  ];
  return parts.filter(Boolean).join(" ");
}

function bypassed({ summary, upstream, bypassRemedy }: WrittenBlock): ForwardingState {
  return notForwarded(
    "Bypassed",
    `${summary} But pods ask a resolver that does not use it, as on EKS Auto Mode or with a cache on each node. ` +
      `${bypassRemedy ? `${bypassRemedy} Elsewhere, make` : "Make"} that resolver forward the zone to ${upstream}, ` +
      "and zonesync.invalid too, by which this is checked. " +
      "Or give pods that address in dnsConfig",
  );
}
