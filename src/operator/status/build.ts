import type { ZoneSpec } from "../../api/spec.ts";
import {
  type CatalogStatus,
  conditionOf,
  type NotifyStatus,
  type PrimaryStatus,
  type ReplicaStatus,
  type SecondaryStatus,
  type TransferStatus,
  type ZoneStatus,
} from "../../api/status.ts";
import { timeText } from "../../api/time.ts";
import { nameKey } from "../../dns/name-text.ts";
import { serialOf } from "../../dns/soa.ts";
import { labelOf } from "../../xfr/client/primary.ts";
import { endpointOf } from "../cache/peers.ts";
import type { ZoneEntry } from "../cache/zones.ts";
import type { StoredView } from "../storage/stored-zone.ts";
import { type ConditionInputs, conditionsOf } from "./conditions.ts";

/** What status shows of a Zone's reconciles. */
interface ReconciledZone {
  entry: ZoneEntry;
  stored: StoredView | undefined;
  generation: number | undefined;
  stall: ConditionInputs["stall"];
  pin: ConditionInputs["pin"];
  observations: {
    lastRefresh?: ConditionInputs["lastRefresh"];
    lastSuccess?: number;
    lastTransfer?: TransferStatus;
    zonemd?: string;
    handled: { reconcile?: string; retransfer?: string };
    primaries: ReadonlyMap<string, PrimaryStatus>;
  };
  pace?: { isSettling: boolean; busyAt: number | undefined };
  oldest?: { serial: number; storedAt: number };
  announced: readonly { serial: number; tries: number; since: number }[];
  nextRefreshAt: number | undefined;
  expiresAt: number | undefined;
  isExpired: boolean;
  signatures: { expiresAt: number } | undefined;
  signatureWarning: ConditionInputs["signatureWarning"];
}

/** Everything that a Zone's status is built from. Each field comes from the feature that owns it. */
export interface StatusInputs
  extends Pick<ConditionInputs, "replicas" | "outage" | "degraded" | "forwarding" | "isFetchingPromptly"> {
  zone: ReconciledZone;
  /** The ready replicas that have not reported. */
  unheard?: readonly string[];
  namespace?: string;
  notifies: { lastNotify?: NotifyStatus; lastRefusedNotify?: NotifyStatus };
  secondaries: readonly SecondaryStatus[];
  catalog: { counts?: CatalogStatus; broken?: string };
  /** What the transfers of all zones have learned of a primary. */
  memoryOf(primary: { host: string; port: number }): { downSince: number | undefined; lacking: string[] };
}

function optionalTime(milliseconds: number | undefined, offset = 0): string | undefined {
  return milliseconds === undefined ? undefined : timeText(milliseconds + offset);
}

function nonEmpty<Item>(items: readonly Item[]): Item[] | undefined {
  return items.length > 0 ? [...items] : undefined;
}

function primariesOf(spec: ZoneSpec, { zone, memoryOf }: StatusInputs, offset: number): PrimaryStatus[] {
  return spec.primaries.map(endpointOf).map((endpoint) => {
    const address = labelOf(endpoint);
    const { downSince, lacking } = memoryOf(endpoint);
    const last = zone.observations.primaries.get(address) ?? { address, result: "NotAsked" };
    return { ...last, downSince: optionalTime(downSince, offset), lacks: nonEmpty(lacking) };
  });
}

function replicasOf({ replicas, unheard = [] }: StatusInputs): ReplicaStatus[] {
  const silent = unheard.map((name) => ({ name, message: "it is ready, but has not reported to the operator" }));
  return [...replicas.map(({ ready: _, ...replica }) => replica), ...silent];
}

/** `now` and the zone's timers are on the monotonic clock, and `offset` turns them into dates. */
export function buildStatus(inputs: StatusInputs, previous: ZoneStatus, now: number, offset = 0): ZoneStatus {
  const { zone, replicas, outage, forwarding, notifies, secondaries, catalog } = inputs;
  const { stored, stall, observations, generation = 0, expiresAt } = zone;
  const { spec } = zone.entry.parsed;
  const { version, state } = stored?.head ?? {};
  const { oldest } = zone;
  const suspended = spec?.suspend ?? false;
  const conditionInputs: ConditionInputs = {
    stall,
    suspended,
    pin: zone.pin,
    stored: version && { serial: serialOf(version.soa), withdrawn: state?.withdrawn },
    damage: stored?.damage,
    lastRefresh: observations.lastRefresh,
    announced: zone.announced,
    isFetchingPromptly: inputs.isFetchingPromptly,
    expiredAt: zone.isExpired && expiresAt !== undefined ? expiresAt + offset : undefined,
    signatureWarning: version && zone.signatureWarning,
    brokenCatalog: spec?.catalog && catalog.broken,
    replicas,
    outage,
    degraded: inputs.degraded,
    forwarding,
  };
  const conditions = conditionsOf(conditionInputs, previous.conditions ?? [], generation, now + offset);
  return {
    observedGeneration: generation,
    conditions,
    syncSummary: (conditionOf({ conditions }, "Expired") ?? conditionOf({ conditions }, "Synced"))?.reason,
    origin: zone.entry.parsed.origin && nameKey(zone.entry.parsed.origin),
    serial: stored?.serial,
    pinnedSerial: zone.pin?.reason === "Pinned" ? stored?.serial : undefined,
    announcedSerials: nonEmpty(zone.announced.map(({ serial }) => serial)),
    records: version?.counts.records,
    foreignRecords: version?.counts.foreign || undefined,
    withheldRecords: version && 0,
    namespace: inputs.namespace,
    configMap: version && stored?.name,
    parts: version?.parts.length || undefined,
    history: oldest && { oldestSerial: oldest.serial, since: timeText(oldest.storedAt) },
    zonemd: spec?.zonemd === "off" ? undefined : observations.zonemd,
    primaries: spec && !stall ? primariesOf(spec, inputs, offset) : undefined,
    lastTransfer: observations.lastTransfer,
    lastNotify: notifies.lastNotify,
    lastRefusedNotify: notifies.lastRefusedNotify,
    lastSuccess: optionalTime(observations.lastSuccess, offset),
    nextRefresh: suspended || stall || (zone.pin && version) ? undefined : optionalTime(zone.nextRefreshAt, offset),
    expiresAt: optionalTime(expiresAt, offset),
    signaturesExpireAt: version && optionalTime(zone.signatures?.expiresAt),
    lastHandledReconcile: observations.handled.reconcile,
    lastHandledRetransfer: observations.handled.retransfer,
    replicas: state?.withdrawn ? undefined : nonEmpty(replicasOf(inputs)),
    clusterDnsWarnings: nonEmpty(forwarding?.warnings ?? []),
    secondaries: nonEmpty(secondaries),
    catalog: spec?.catalog && catalog.counts,
  };
}
