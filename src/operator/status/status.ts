import type { ZoneSpec } from "../../api/spec.ts";
import type { PrimaryStatus, ZoneStatus } from "../../api/status.ts";
import { serialOf } from "../../dns/soa.ts";
import type { TransferClient } from "../../xfr/client/client.ts";
import { labelOf } from "../../xfr/client/primary.ts";
import { endpointOf } from "../peers.ts";
import type { ZoneState } from "../zone-state.ts";
import { conditionsOf, type Facts } from "./conditions.ts";
import { timeText } from "./time.ts";

export interface Outlook extends Pick<Facts, "replicas" | "wiring"> {
  transfers: TransferClient;
  now: number;
}

function optionalTime(milliseconds: number | undefined): string | undefined {
  return milliseconds ? timeText(milliseconds) : undefined;
}

function nonEmpty<Item>(items: Item[]): Item[] | undefined {
  return items.length > 0 ? items : undefined;
}

function primariesOf(state: ZoneState, spec: ZoneSpec, transfers: TransferClient): PrimaryStatus[] {
  return spec.primaries.map(endpointOf).map((endpoint) => {
    const address = labelOf(endpoint);
    const { downSince, lacking } = transfers.memoryOf(endpoint);
    const last = state.primaries.get(address) ?? { address, result: "NotAsked" };
    return { ...last, downSince: optionalTime(downSince), lacks: nonEmpty(lacking) };
  });
}

export function statusOf(
  state: ZoneState,
  previous: ZoneStatus,
  { replicas, wiring, transfers, now }: Outlook,
): ZoneStatus {
  const { stored, stall, generation = 0, expiresAt } = state;
  const { spec } = state.entry.parsed;
  const { version, state: headState } = stored?.head ?? {};
  const suspended = spec?.suspend ?? false;
  const facts: Facts = {
    stall,
    suspended,
    stored: version && { serial: serialOf(version.soa), withdrawn: headState?.withdrawn },
    damage: stored?.damage,
    lastCheck: state.lastCheck,
    expiredAt: state.isExpired(now) ? expiresAt : undefined,
    brokenCatalog: spec?.catalog && state.catalog.broken,
    replicas,
    wiring,
  };
  return {
    observedGeneration: generation,
    conditions: conditionsOf(facts, previous.conditions ?? [], generation, now),
    serial: state.serial,
    records: version?.counts.records,
    foreignRecords: version?.counts.foreign || undefined,
    withheldRecords: version?.counts.withheld || undefined,
    configMap: version && stored?.name,
    parts: version?.parts.length || undefined,
    zonemd: spec?.zonemd === "off" ? undefined : state.zonemd,
    primaries: spec && !stall ? primariesOf(state, spec, transfers) : undefined,
    lastTransfer: state.lastTransfer,
    lastNotify: state.lastNotify,
    lastRefusedNotify: state.lastRefusedNotify,
    lastSuccess: optionalTime(state.lastSuccess),
    nextRefresh: suspended || stall ? undefined : optionalTime(state.dueAt),
    expiresAt: optionalTime(expiresAt),
    lastHandledReconcile: state.handled.reconcile,
    lastHandledRetransfer: state.handled.retransfer,
    replicas: headState?.withdrawn
      ? undefined
      : nonEmpty(replicas.map(({ name, serial, message }) => ({ name, serial, message }))),
    secondaries: nonEmpty([...state.secondaries.values()]),
    catalog: spec?.catalog && state.catalog.counts,
  };
}
