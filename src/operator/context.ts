import type { Logger } from "pino";
import type { KubeClient } from "../kube/client.ts";
import type { EventRecorder } from "../kube/events.ts";
import type { StagingPool } from "../store/limits.ts";
import type { TransferClient } from "../xfr/client/client.ts";
import type { Metrics } from "./metrics.ts";
import type { OperatorOptions } from "./options.ts";
import type { PeerCache } from "./peers.ts";
import type { StorageContext } from "./storage/stored-zone.ts";
import type { WriteBudget } from "./write-budget.ts";

/** What every replica has, whether or not it leads. */
export interface Context extends StorageContext {
  options: OperatorOptions;
  client: KubeClient;
  log: Logger;
  /** Milliseconds since 1970. */
  now(): number;
  peers: PeerCache;
  transfers: TransferClient;
  staging: StagingPool;
  budget: WriteBudget;
  events: EventRecorder;
  metrics: Metrics;
}
