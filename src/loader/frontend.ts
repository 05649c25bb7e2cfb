import type { HeldZone } from "../answer/zone-table.ts";
import type { Name } from "../dns/name.ts";
import type { ServedReport } from "../store/served.ts";

/** Who answers for a zone. If that is not with the version in the table, `serial` and `message` say which and why. */
export type Placement = Required<Pick<ServedReport, "answeredBy">> &
  Pick<ServedReport, "reason" | "serial" | "message">;

/** With no `host`, on all addresses. */
export interface Endpoint {
  host: string | undefined;
  port: number;
}

/** What stands between clients and the loader's own server: a CoreDNS, or nothing. */
export interface Frontend {
  /** What must be there before the pod's other container starts. */
  readonly startupObstacle: string | undefined;
  /** Why queries would not get through. */
  readonly unreadiness: string | undefined;
  /** Takes over what an earlier loader left for these zones, and says where the server is to listen. Call it first. */
  open(saved: readonly Name[], signal: AbortSignal): Promise<Endpoint[]>;
  /** `wake` asks for a zone to be placed again. */
  run(wake: (origin: Name) => void, signal: AbortSignal): Promise<void>;
  /**
   * Call with each version once it is in the table, and put the next there only when this has resolved: then the
   * serial that clients see never goes back. Gives nothing while clients do not reach the zone.
   */
  place(zone: HeldZone, signal: AbortSignal): Promise<Placement | undefined>;
  /** Call once a zone has left the table. Gives the cause if clients still get it. */
  withdraw(origin: Name, signal: AbortSignal): Promise<string | undefined>;
  /** Whether the frontend itself asks for this name, to complete a CNAME that it serves. */
  follows(name: Name): boolean;
}

/** The loader answers clients itself. */
export function noFrontend(endpoints: Endpoint[]): Frontend {
  return {
    startupObstacle: undefined,
    unreadiness: undefined,
    open: async () => endpoints,
    run: async () => {},
    place: async () => ({ answeredBy: "loader" }),
    withdraw: async () => undefined,
    follows: () => false,
  };
}
