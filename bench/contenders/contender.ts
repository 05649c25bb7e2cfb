import type { Cluster } from "../../test/support/cluster.ts";
import type { Key } from "../../test/support/keys.ts";
import type { Process } from "../../test/support/process.ts";
import type { ReplicaSettings } from "../results.ts";
import type { Client } from "../rig/client.ts";
import { now } from "../rig/clock.ts";
import type { Defer } from "../rig/scope.ts";
import type { Change, Source } from "../rig/source.ts";
import { notifyMessage, signed } from "../rig/wire.ts";

/** What a contender is set up from. */
export interface Stage {
  defer: Defer;
  source: Source;
  cluster(): Promise<Cluster>;
  replica: ReplicaSettings;
  /** A relay's port, to use instead of the primary's own. */
  via?: number;
  /** The zones to follow, instead of the one that changes. */
  origins?: readonly string[];
  /** Leaves out the debug log, from which the steps of a change are timed. */
  isUntraced?: boolean;
}

export interface Contender {
  /** Where it answers queries. */
  readonly port: number;
  programs(): Record<string, Process>;
  /** Begins the first load, which is timed from this call. */
  load(): Promise<void>;
  /** Tells it of a change that the primary has, and gives the time from which that is measured. */
  announce(change: Change): Promise<number>;
  /** Waits until a further change would be a lone one. */
  rest?(change: Change): Promise<void>;
}

export function sendNotify(client: Client, { origin, serial }: Change, key?: Key): number {
  const plain = notifyMessage(origin, serial);
  const message = key ? signed(plain, key) : plain;
  const sentAt = now();
  // Some reply only after the transfer. One that ignores NOTIFY fails by not answering the change.
  void client.ask(message);
  return sentAt;
}
