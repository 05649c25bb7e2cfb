export type WiringReason =
  | "Wired"
  | "Pending"
  | "Conflict"
  | "UnsupportedName"
  | "OverlapsCluster"
  | "Forbidden"
  | "Manual"
  | "NotDetected"
  | "Unreadable"
  | "NoService"
  | "Uninstalling"
  | "WriteFailed";

export interface WiringState {
  wired: boolean;
  reason: WiringReason;
  message: string;
}

/** Something that keeps every zone from being wired, and that only a person can put right. */
export class Obstacle extends Error {
  override readonly name = "Obstacle";

  constructor(
    readonly reason: WiringReason,
    message: string,
  ) {
    super(message);
  }
}

export function wired(message: string): WiringState {
  return { wired: true, reason: "Wired", message };
}

export function unwired(reason: WiringReason, message: string): WiringState {
  return { wired: false, reason, message };
}

export function conflict(origin: string, where: string): WiringState {
  return unwired(
    "Conflict",
    `${where} already routes names in ${origin}: remove that entry, and zonesync will add its own`,
  );
}

export function overlapsCluster(origin: string, network: string, platform: string): WiringState {
  return unwired(
    "OverlapsCluster",
    `${platform} would send all of ${origin} to zonesync, and hide the PTR records of Services and pods in ${network}: ` +
      "sync narrower zones, or if the cluster has no addresses in this one, list its Service and pod networks in " +
      "--cluster-networks (clusterDns.networks in Helm)",
  );
}
