import { isNewer } from "../../dns/serial.ts";
import { isTrusted } from "../../xfr/client/trust.ts";
import { afterNotify } from "./observations.ts";
import type { ZoneState } from "./state.ts";

/** Takes an accepted NOTIFY from the address of these primaries, and tells whether it calls for a refresh. */
export function handleNotify(zone: ZoneState, serial: number | undefined, senders: readonly string[]): boolean {
  const { entry, stored, schedule, sources } = zone;
  const { spec } = entry.parsed;
  const ours = stored?.serial;
  if (spec?.pin && ours !== undefined) return false;
  const provenance = sources.provenanceOf(stored?.head);
  const [onlySender] = senders.length === 1 ? senders : [];

  if (serial === undefined) {
    for (const sender of senders) schedule.announced.addSender(sender);
  } else if (!spec?.independentSerials || (onlySender && onlySender === provenance?.primary)) {
    sources.notified(serial, senders, ours ?? entry.object.status?.serial);
    // RFC 1996 section 3.7. A primary that is back after a failure, or has yet to show its records, is asked all the same.
    const isKnown = serial === ours && senders.every((sender) => !provenance || isTrusted(provenance, sender));
    if (isKnown && onlySender) zone.observations = afterNotify(zone.observations, onlySender, serial);
    if (isKnown && zone.observations.lastRefresh?.ok !== false) return false;
    if (ours === undefined || isNewer(serial, ours)) schedule.announced.add(serial);
  }
  schedule.notified(senders);
  return true;
}
