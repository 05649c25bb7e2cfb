import { z } from "zod";
import { count, serial, time } from "./fields.ts";

const condition = z.object({
  type: z.string(),
  status: z.enum(["True", "False", "Unknown"]),
  reason: z.string(),
  message: z.string(),
  observedGeneration: count(),
  lastTransitionTime: time(),
});

const primary = z.object({
  address: z.string().describe("The address, with the port unless that is 53."),
  result: z.string().describe("Transferred, UpToDate, NotAsked, or the reason of its last failure."),
  message: z.string().optional().describe("What failed, and what to do."),
  serial: serial().optional().describe("The serial that it last had."),
  tsigSecretName: z.string().optional().describe("The Secret whose key it took at that refresh."),
  lastCheck: time().optional(),
  downSince: time().optional().describe("Since when it has not answered, for any zone."),
  lacks: z.array(z.string()).optional().describe("What it turned out not to support. Each is tried again in an hour."),
});

const transfer = z.object({
  time: time(),
  kind: z.string().describe("AXFR, IXFR, IXFR-ONLY or DUXFR."),
  transport: z.string().describe("TCP, UDP or TLS."),
  primary: z.string(),
  fallbackReason: z.string().optional().describe("Why it was not the kind that the Zone asks for."),
  fromSerial: serial().optional(),
  toSerial: serial(),
  recordsAdded: count(),
  recordsRemoved: count(),
  bytes: count().describe("What the primary sent."),
  milliseconds: count().describe("From the start of the refresh until the version was stored."),
});

const notify = z.object({
  time: time(),
  from: z.string(),
  serial: serial().optional().describe("The serial that it hinted at."),
  tsigSecretName: z.string().optional().describe("The Secret whose key signed it."),
  message: z.string().optional().describe("Why it was refused."),
});

const replica = z.object({
  name: z.string().describe("The pod."),
  serial: serial().optional().describe("The serial that it answers with."),
  message: z.string().optional().describe("Why that is not the stored version."),
  answeredBy: z.enum(["coredns", "loader"]).optional().describe("Which program of the pod answers for the zone."),
  reason: z.string().optional().describe("Why that is not CoreDNS."),
  warning: z.string().optional().describe("A limit on how the zone is served."),
  failingDelegations: z.array(z.string()).optional().describe("Up to ten delegations whose name servers all fail."),
});

const contact = z.object({
  time: time(),
  serial: serial(),
  result: z.string().describe("For NOTIFY, how it was answered; for a transfer, its kind."),
});

const secondary = z.object({
  address: z.string(),
  message: z.string().optional().describe("Why it is neither notified nor served."),
  lastNotify: contact.optional(),
  lastTransfer: contact.optional(),
});

const catalog = z.object({
  members: count(),
  ready: count(),
  failing: count().describe("Members that are stalled, or whose last refresh failed."),
  skipped: count(),
  skippedMembers: z.array(z.string()).optional().describe("The first 20 skipped members, each with the reason."),
});

export const zoneStatus = z.object({
  observedGeneration: count().optional(),
  conditions: z
    .array(condition)
    .meta({ "x-kubernetes-list-type": "map", "x-kubernetes-list-map-keys": ["type"] })
    .optional(),
  syncSummary: z.string().optional().describe("The reason of Synced, or Expired once the zone has: the SYNCED column."),
  origin: z.string().optional().describe("The name of the zone in DNS, with its final dot."),
  serial: serial().optional().describe("The serial of the stored version."),
  pinnedSerial: serial().optional().describe("That serial again, while spec.pin holds the zone there."),
  announcedSerials: z
    .array(serial())
    .optional()
    .describe("Newer serials that we have heard of, and are still asking for."),
  records: count().optional().describe("Its records, the SOA included."),
  foreignRecords: count().optional().describe("Records outside the zone or of another class: stored, never served."),
  withheldRecords: count().optional().describe("Always 0, since every record of the zone is answered."),
  namespace: z.string().optional().describe("The namespace of the operator, and so of the zone's ConfigMaps."),
  configMap: z.string().optional().describe("The head ConfigMap."),
  parts: count().optional().describe("How many more ConfigMaps hold a large zone."),
  history: z
    .object({ oldestSerial: serial(), since: time().describe("When that version was stored.") })
    .optional()
    .describe("How far back the history reaches."),
  zonemd: z.string().optional().describe("The result of the digest check of the stored version."),
  primaries: z.array(primary).optional(),
  lastTransfer: transfer.optional(),
  lastNotify: notify.optional().describe("The last NOTIFY that was accepted."),
  lastRefusedNotify: notify.optional(),
  lastSuccess: time().optional().describe("When a primary last confirmed the serial. Up to ten minutes behind."),
  nextRefresh: time().optional().describe("When the next refresh is due. Up to ten minutes behind."),
  expiresAt: time().optional().describe("When the zone expires, unless a primary confirms it first."),
  signaturesExpireAt: time().optional().describe("When the first RRSIG of the stored version expires."),
  lastHandledReconcile: z.string().optional().describe("The last value of zonesync.dev/reconcile that was acted on."),
  lastHandledRetransfer: z.string().optional().describe("The last value of zonesync.dev/retransfer that succeeded."),
  replicas: z.array(replica).optional().describe("What each DNS replica serves."),
  clusterDnsWarnings: z
    .array(z.string())
    .optional()
    .describe("What cluster DNS did for the zone's names and no longer does, and what an outage would still slow."),
  secondaries: z.array(secondary).optional(),
  catalog: catalog.optional(),
});

export type ZoneStatus = z.output<typeof zoneStatus>;
export type Condition = z.output<typeof condition>;
export type PrimaryStatus = z.output<typeof primary>;
export type TransferStatus = z.output<typeof transfer>;
export type NotifyStatus = z.output<typeof notify>;
export type ReplicaStatus = z.output<typeof replica>;
export type SecondaryStatus = z.output<typeof secondary>;
export type CatalogStatus = z.output<typeof catalog>;

export function conditionOf(status: ZoneStatus | undefined, type: string): Condition | undefined {
  return status?.conditions?.find((condition) => condition.type === type);
}
