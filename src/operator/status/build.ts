import type { ZoneSpec } from "../../api/spec.ts";
import type {
  CatalogStatus,
  NotifyStatus,
  PrimaryStatus,
  SecondaryStatus,
  TransferStatus,
  ZoneStatus,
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
  announced: NonNullable<ConditionInputs["announced"]>;
  nextRefreshAt: number | undefined;
  expiresAt: number | undefined;
  isExpired: boolean;
}

/** Everything that a Zone's status is built from. Each field comes from the feature that owns it. */
export interface StatusInputs extends Pick<ConditionInputs, "replicas" | "outage" | "forwarding"> {
  zone: ReconciledZone;
  namespace?: string;
  notifies: { lastNotify?: NotifyStatus; lastRefusedNotify?: NotifyStatus };
  secondaries: readonly SecondaryStatus[];
  catalog: { counts?: CatalogStatus; broken?: string };
  /** What the transfers of all zones have learned of a primary. */
  memoryOf(primary: { host: string; port: number }): { downSince: number | undefined; lacking: string[] };
}

function optionalTime(milliseconds: number | undefined): string | undefined {
  return milliseconds === undefined ? undefined : timeText(milliseconds);
}

function nonEmpty<Item>(items: readonly Item[]): Item[] | undefined {
  return items.length > 0 ? [...items] : undefined;
}

function primariesOf(spec: ZoneSpec, { zone, memoryOf }: StatusInputs): PrimaryStatus[] {
  return spec.primaries.map(endpointOf).map((endpoint) => {
    const address = labelOf(endpoint);
    const { downSince, lacking } = memoryOf(endpoint);
    const last = zone.observations.primaries.get(address) ?? { address, result: "NotAsked" };
    return { ...last, downSince: optionalTime(downSince), lacks: nonEmpty(lacking) };
  });
}

export function buildStatus(inputs: StatusInputs, previous: ZoneStatus, now: number): ZoneStatus {
  const { zone, replicas, outage, forwarding, notifies, secondaries, catalog } = inputs;
  const { stored, stall, observations, generation = 0, expiresAt } = zone;
  const { spec } = zone.entry.parsed;
  const { version, state } = stored?.head ?? {};
  const suspended = spec?.suspend ?? false;
  const conditionInputs: ConditionInputs = {
    stall,
    suspended,
    pin: zone.pin,
    stored: version && { serial: serialOf(version.soa), withdrawn: state?.withdrawn },
    damage: stored?.damage,
    lastRefresh: observations.lastRefresh,
    announced: zone.announced,
    expiredAt: zone.isExpired ? expiresAt : undefined,
    brokenCatalog: spec?.catalog && catalog.broken,
    replicas,
    outage,
    forwarding,
  };
  return {
    observedGeneration: generation,
    conditions: conditionsOf(conditionInputs, previous.conditions ?? [], generation, now),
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
    zonemd: spec?.zonemd === "off" ? undefined : observations.zonemd,
    primaries: spec && !stall ? primariesOf(spec, inputs) : undefined,
    lastTransfer: observations.lastTransfer,
    lastNotify: notifies.lastNotify,
    lastRefusedNotify: notifies.lastRefusedNotify,
    lastSuccess: optionalTime(observations.lastSuccess),
    nextRefresh: suspended || stall || (zone.pin && version) ? undefined : optionalTime(zone.nextRefreshAt),
    expiresAt: optionalTime(expiresAt),
    lastHandledReconcile: observations.handled.reconcile,
    lastHandledRetransfer: observations.handled.retransfer,
    replicas: state?.withdrawn ? undefined : nonEmpty(replicas.map(({ ready: _, ...replica }) => replica)),
    clusterDnsWarnings: nonEmpty(forwarding?.warnings ?? []),
    secondaries: nonEmpty(secondaries),
    catalog: spec?.catalog && catalog.counts,
  };
}
