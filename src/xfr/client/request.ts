import type { Name } from "../../dns/name.ts";
import type { WireRecord } from "../../dns/record.ts";
import type { Receiver } from "../../dns/sink.ts";
import type { Timeouts } from "../transport/dialogue.ts";
import type { Traffic } from "./exchange.ts";
import type { History } from "./history.ts";
import type { IxfrOnlyCodes, Primary } from "./primary.ts";
import type { Refusals } from "./refusals.ts";

export interface RefreshRequest<Result> {
  origin: Name;
  primaries: readonly Primary[];
  receiver: Receiver<Result>;
  timeouts: Timeouts;
  /** The SOA of the version that we hold. Without it, the zone comes by AXFR, whatever its serial. */
  held?: WireRecord;
  history: History;
  /** Whether a full zone has the records of the version that we hold. */
  equalsHeld(result: Result): Promise<boolean>;
  /** Whether a lower serial is followed when no primary has ours or a higher one, as after expiry. */
  followLower?: boolean;
  /** Whether each primary is asked for its SOA first. That finds a dead one sooner, and a transfer tells as much. */
  querySoa: boolean;
  ixfrOnly: IxfrOnlyCodes & { fallback: boolean };
  /** The labels of the primaries at whose address a NOTIFY came. */
  notifiers?: ReadonlySet<string>;
  /** Whether a newer serial was announced. Then primaries that are down are asked too, and every address of each. */
  expectsNewer?: boolean;
  /** When the refresh joined a queue. A primary that has fallen silent since then is not waited for again. */
  dueSince?: number;
  refusals?: Refusals;
  /** Cuts short the SOA queries to further primaries, once one has confirmed our serial. It never ends a transfer. */
  hurry?: AbortSignal;
  onMessage?(traffic: Traffic): void;
}
