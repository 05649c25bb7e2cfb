import { overlap } from "./names.ts";
import { networkOverlapping } from "./reverse-names.ts";

export type ForwardingReason =
  | "Wired"
  | "Pending"
  | "Propagating"
  | "Bypassed"
  | "NoAnswer"
  | "Conflict"
  | "UnsupportedPlatform"
  | "UnsupportedName"
  | "OverlapsCluster"
  | "Forbidden"
  | "Manual"
  | "NotDetected"
  | "Unreadable"
  | "NoService"
  | "Uninstalling"
  | "WriteFailed";

export interface ForwardingState {
  forwarded: boolean;
  reason: ForwardingReason;
  message: string;
}

/** A Zone's `ClusterDNS` condition. */
export interface ZoneForwarding extends Omit<ForwardingState, "reason"> {
  reason: string;
  /** Whether the zone is on its way to pods, which `Ready` waits for. */
  isAwaited?: boolean;
  /** What forwarding the zone changes, or does not cover. */
  warnings?: readonly string[];
}

/** Something that keeps every zone from being forwarded, and that only a person can put right. */
export class TerminalError extends Error {
  override readonly name = "TerminalError";

  constructor(
    readonly reason: ForwardingReason,
    message: string,
  ) {
    super(message);
  }
}

export function forwarded(message: string): ForwardingState {
  return { forwarded: true, reason: "Wired", message };
}

/** For an entry that cluster DNS cannot be seen to load. */
export function unconfirmed(
  summary: string,
  why: string,
  delay = "It takes up to about two minutes to load.",
): ForwardingState {
  return forwarded(`${summary} That is written but not confirmed, since ${why}. ${delay}`);
}

export function notForwarded(reason: ForwardingReason, message: string): ForwardingState {
  return { forwarded: false, reason, message };
}

export function conflict(entry: string, where: string): ForwardingState {
  return notForwarded("Conflict", `${where} has \`${entry}\`: remove that, and zonesync adds its own entry`);
}

export function hidesServices(origin: string, domain: string, why: string): ForwardingState {
  return notForwarded(
    "OverlapsCluster",
    `forwarding ${origin} would hide the Services in the cluster's domain ${domain}, since ${why}: ` +
      "sync zones that leave that domain out",
  );
}

/** For a platform that forwards a zone whole or not at all. */
export function overlapsCluster(
  origin: string,
  cluster: { guardedDomains: readonly string[]; networks: readonly string[] },
  platform: string,
): ForwardingState | undefined {
  const domain = cluster.guardedDomains.find((it) => overlap(it, origin));
  if (domain) return hidesServices(origin, domain, `${platform} forwards a zone whole`);
  const network = networkOverlapping(origin, cluster.networks);
  if (!network) return undefined;
  return notForwarded(
    "OverlapsCluster",
    `${platform} would send all of ${origin} to zonesync, and hide the PTR records of Services and pods in ${network}: ` +
      "sync narrower zones, or if the cluster has no addresses in this one, list its Service and pod networks in " +
      "--cluster-networks (clusterDns.networks in Helm)",
  );
}
