import type { Provenance } from "../../dns/provenance.ts";
import { isNewer } from "../../dns/serial.ts";

/** Whether a source's increments fit the version that we hold. */
export type Trust =
  /** They do. */
  | "trusted"
  /** It has never shown that they do. */
  | "unproven"
  /** It sent a NOTIFY with a lower serial than it had. Either it was restored from a backup, or the NOTIFY is late. */
  | "suspected"
  /** Its history may have forked from ours, so it may use our serials for other records. */
  | "restored"
  /** One did not. It is still asked for increments, but no other source shares the next version that it sends. */
  | "mismatched";

export type TrustEvent =
  /** A NOTIFY with a lower serial than its primary had. */
  | "lowNotify"
  /** Asked at once after that, the primary still has the serial that it had. */
  | "sameSerial"
  /** Asked, the primary has a lower serial than it had. */
  | "lowerSerial"
  /** An increment did not fit, or a full zone that is no newer than ours has other records. */
  | "mismatch"
  /** A full zone equals ours. */
  | "equalZone"
  /** So does the full zone that the same primary gives under another key. */
  | "equalUnderOtherKey"
  /** Our own store went back to an earlier version, and forgot what was learned since. */
  | "storeRestored";

/** An event that a state does not list leaves it as it is. */
export const TRANSITIONS: Record<Trust, Partial<Record<TrustEvent, Trust>>> = {
  trusted: { lowNotify: "suspected", lowerSerial: "restored", mismatch: "mismatched", storeRestored: "restored" },
  unproven: { equalZone: "trusted" },
  suspected: { sameSerial: "trusted", equalZone: "trusted", equalUnderOtherKey: "trusted", storeRestored: "restored" },
  restored: { equalZone: "trusted", equalUnderOtherKey: "trusted" },
  mismatched: { lowerSerial: "restored" },
};

/** By the source's id. One that is absent is unproven. */
export type TrustBySource = ReadonlyMap<string, Trust>;

/** A source's id starts with the label of its primary. */
export function primaryOf(id: string): string {
  return id.split(" ")[0];
}

/** Gives the same map if the event changes nothing. */
export function afterEvent(before: TrustBySource, event: TrustEvent, ids: Iterable<string>): TrustBySource {
  const changes = [...ids].flatMap((id): [string, Trust][] => {
    const next = TRANSITIONS[before.get(id) ?? "unproven"][event];
    return next ? [[id, next]] : [];
  });
  return changes.length > 0 ? new Map([...before, ...changes]) : before;
}

export function mayHaveForked(trust: Trust | undefined): boolean {
  return trust === "suspected" || trust === "restored";
}

export function readTrust({ sources, rewound }: Provenance): TrustBySource {
  return new Map(sources.map((id) => [id, rewound?.includes(primaryOf(id)) ? "restored" : "trusted"]));
}

/** The stored form has no suspicion: one that a refresh leaves open counts as a restore. */
export function withTrust(provenance: Provenance, trust: TrustBySource): Provenance {
  const sources = [...trust.keys()];
  const rewound = new Set(sources.filter((id) => mayHaveForked(trust.get(id))).map(primaryOf));
  return { ...provenance, sources, rewound: rewound.size > 0 ? [...rewound] : undefined };
}

/** Whether the primary with this label is known to have our records when it has our serial. */
export function isTrusted(provenance: Provenance, label: string): boolean {
  return [...readTrust(provenance)].some(([id, trust]) => trust === "trusted" && primaryOf(id) === label);
}

/** Whether a NOTIFY is a `lowNotify`. While a sender's serials rise, one below ours was only overtaken by our transfer. */
export function isLowNotify(serial: number, lastNotified: number | undefined, ours: number | undefined): boolean {
  return ours !== undefined && isNewer(ours, serial) && (lastNotified === undefined || isNewer(lastNotified, serial));
}

/**
 * The serial that a primary has fallen from, if it has. One that only lags behind us has lost nothing. What it had is
 * our serial if it sent our version, and the last that it showed, or else that of the first load.
 */
export function fallenFrom(
  { label, serial, lastShown }: { label: string; serial: number; lastShown: number | undefined },
  held: { serial: number; provenance: Provenance },
): number | undefined {
  const { since, primary } = held.provenance;
  const had = [
    label === primary ? held.serial : undefined,
    lastShown ?? (isNewer(held.serial, serial) ? since : undefined),
  ];
  return had.find((before) => before !== undefined && isNewer(before, serial));
}
