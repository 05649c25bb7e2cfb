import type { ZoneStatus } from "../../api/status.ts";

const CLOCK_FIELDS: ReadonlySet<string> = new Set(["lastCheck", "lastSuccess", "nextRefresh", "expiresAt", "time"]);

/** As JSON: whatever the order of the keys, which the API server sorts, and with undefined for absent. */
function isEqual(left: unknown, right: unknown, ignored?: ReadonlySet<string>): boolean {
  if (typeof left !== "object" || typeof right !== "object" || !left || !right) return left === right;
  const [ours, theirs] = [left, right] as Record<string, unknown>[];
  const isSame = (key: string): boolean => ignored?.has(key) || isEqual(ours[key], theirs[key], ignored);
  return Object.keys(ours).every(isSame) && Object.keys(theirs).every((key) => key in ours || isSame(key));
}

function essenceOf(status: ZoneStatus): ZoneStatus {
  const refused = status.lastRefusedNotify && { ...status.lastRefusedNotify, from: "", serial: 0, message: "" };
  const primaries = status.primaries?.map((it) => ({ ...it, result: it.result.replace("Transferred", "UpToDate") }));
  return { ...status, primaries, lastRefusedNotify: refused };
}

/** "routine" is what a person would not call a change: that time has passed, or a refused sender has tried again. */
export function compareStatus(before: ZoneStatus, after: ZoneStatus): "same" | "routine" | "changed" {
  if (isEqual(before, after)) return "same";
  const isFirstDate = before.nextRefresh === undefined && after.nextRefresh !== undefined;
  return !isFirstDate && isEqual(essenceOf(before), essenceOf(after), CLOCK_FIELDS) ? "routine" : "changed";
}

/** Whether the conditions say the same, but for their messages, of the same spec and requests. */
export function hasSameVerdicts(before: ZoneStatus, after: ZoneStatus): boolean {
  const verdictsOf = ({
    conditions = [],
    observedGeneration,
    lastHandledReconcile,
    lastHandledRetransfer,
  }: ZoneStatus) => [
    ...conditions.map(({ type, status, reason }) => `${type} ${status} ${reason}`).sort(),
    ...[observedGeneration, lastHandledReconcile, lastHandledRetransfer],
  ];
  return verdictsOf(before).join() === verdictsOf(after).join();
}
