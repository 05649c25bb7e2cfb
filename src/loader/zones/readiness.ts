import { headName } from "../../store/head.ts";
import type { ServedZone } from "./served-zone.ts";

export type Progress = Pick<ServedZone, "origin" | "fault" | "hasCaughtUp" | "served">;

/**
 * What a new replica still waits for, of zones that must be `loaded`, or `served` to clients too.
 * One that cannot be holds back the others for `patienceMs`.
 */
export function awaitedZones(
  zones: readonly Progress[],
  stage: "loaded" | "served",
  patienceMs: number,
): string | undefined {
  const waiting = zones.filter(({ fault, hasCaughtUp, served }) => {
    if (fault?.final && performance.now() - fault.since >= patienceMs) return false;
    return !hasCaughtUp || (stage === "served" && !served);
  });
  if (waiting.length === 0) return undefined;
  return `${waiting.length} zones are not served yet, among them ${headName(waiting[0].origin)}`;
}
