import type { EventRecorder } from "../../kube/events.ts";
import type { ZoneEntry } from "../cache/zones.ts";
import type { ZoneForwarding } from "./state.ts";

/** What someone has done in cluster DNS, and only someone can undo. */
const REFUSALS: readonly string[] = ["Conflict", "OverlapsCluster"];

/** Makes a Warning Event of a zone that cluster DNS will not forward, and of each thing that forwarding changes. */
export class ForwardingEvents {
  readonly #announced = new WeakMap<ZoneEntry, ZoneForwarding>();

  constructor(private readonly events: Pick<EventRecorder, "record">) {}

  /** `inStatus` is what an earlier leader has announced. */
  review(entry: ZoneEntry, state: ZoneForwarding, inStatus: ZoneForwarding | undefined): void {
    const before = this.#announced.get(entry) ?? inStatus;
    this.#announced.set(entry, state);
    const warn = (reason: string, text: string): void => this.events.record(entry.object, "Warning", reason, text);
    if (REFUSALS.includes(state.reason) && before?.reason !== state.reason) {
      warn(state.reason, `${before?.forwarded ? "the zone is withdrawn from cluster DNS: " : ""}${state.message}`);
    }
    for (const text of state.warnings ?? []) if (!before?.warnings?.includes(text)) warn("ForwardedWithLimits", text);
  }
}
