import { setTimeout as sleep } from "node:timers/promises";
import { conditionOf } from "../../api/status.ts";
import { MAX_CHAIN } from "../../dns/answer.ts";
import { TYPE } from "../../dns/codes.ts";
import type { Question } from "../../dns/message.ts";
import type { Name } from "../../dns/name.ts";
import { nameKey, parseName } from "../../dns/name-text.ts";
import { typeName } from "../../dns/rdata/types.ts";
import { READ_TRIES, rereading, type ZoneHistory } from "../../store/history.ts";
import { DamageError } from "../../store/version.ts";
import type { Cluster } from "../zone/command.ts";
import { closestZone, type FoundZone, listZones, namespaceOf } from "../zone/find.ts";
import { historyOf } from "../zone/versions.ts";
import { type ClusterDnsTrace, traceClusterDns } from "./cluster-dns.ts";
import { type Change, lastChange } from "./last-change.ts";
import { isNamedInClusterDns } from "./manual-forwarding.ts";
import { askReplicas, type ReplicaTrace } from "./replicas.ts";
import { type StoredStep, storedStep } from "./stored-answer.ts";

/** Time for a replica to load a version that was stored a moment ago. */
const SETTLE_MS = 1000;

export interface TracedZone {
  name: string;
  origin: string;
  /** Of the stored version. */
  serial?: number;
  /** As its status has it, which for a busy zone is some seconds behind. */
  serialInStatus?: number;
  fallthrough: boolean;
  isCatalog: boolean;
  conditions: { type: string; status: string; reason: string; message: string }[];
  /** Whether cluster DNS forwards it, if that is known. */
  forwarded?: boolean;
  /** When the first signature of the stored version expires, by the Zone's status. */
  signaturesExpireAt?: string;
  /** Why what is stored cannot be read. */
  damage?: string;
}

export interface Findings {
  name: string;
  type: string;
  zone?: TracedZone;
  /** The name itself, then each name that a CNAME or DNAME leads to within our zones. */
  stored: (StoredStep & { zone: string })[];
  /** To the last of those names that any kept change touched. */
  lastChange?: Change & { zone: string; name: string };
  replicas: ReplicaTrace[];
  clusterDns?: ClusterDnsTrace;
}

function describe({ name, origin, spec, object }: FoundZone): TracedZone {
  const conditions = (object.status?.conditions ?? []).map(({ type, status, reason, message }) => ({
    type,
    status,
    reason,
    message,
  }));
  return {
    name,
    origin: nameKey(origin),
    serialInStatus: object.status?.serial,
    fallthrough: spec?.fallthrough ?? false,
    isCatalog: spec?.catalog !== undefined,
    conditions,
    signaturesExpireAt: object.status?.signaturesExpireAt,
  };
}

async function isForwarded({ client }: Cluster, { object, origin }: FoundZone): Promise<boolean | undefined> {
  const forwarding = conditionOf(object.status, "ClusterDNS");
  if (forwarding?.reason !== "Manual") return forwarding && forwarding.status === "True";
  return (await isNamedInClusterDns(client, origin)) === false ? false : undefined;
}

/** DS belongs to the parent, if we hold that too (RFC 4035 section 3.1.4.1). */
function zoneFor(zones: readonly FoundZone[], name: Name, type: number): FoundZone | undefined {
  const above = type === TYPE.DS ? zones.filter(({ origin }) => origin.length < name.length) : [];
  return closestZone(above, name) ?? closestZone(zones, name);
}

/** Adds what is stored along the chain of names, and the last change to it. */
async function readStored(
  cluster: Cluster,
  zones: readonly FoundZone[],
  { name, type }: Question,
  findings: Findings,
  isLastTry: boolean,
): Promise<void> {
  [findings.stored, findings.lastChange] = [[], undefined];
  const histories = new Map<string, ZoneHistory>();
  for (let next: Name | undefined = name; next && findings.stored.length <= MAX_CHAIN; ) {
    const zone = zoneFor(zones, next, type);
    if (!zone) return;
    const history = histories.get(zone.name) ?? (await historyOf(cluster, zone));
    histories.set(zone.name, history);
    if (!history.current) return;
    if (findings.zone?.name === zone.name) findings.zone.serial = history.current.serial;
    const version = await history.open(history.current);
    const step = await storedStep(version, next, type, (done) => {
      cluster.progress.show(`looking for names below it: part ${done + 1} of ${version.parts.length || 1}`);
    });
    findings.stored.push({ zone: zone.name, ...step });
    // An earlier version that stays unreadable is no fault of the current one.
    const change = await lastChange(history, zone.origin, step).catch((error: unknown) =>
      isLastTry && error instanceof DamageError ? undefined : Promise.reject(error),
    );
    if (change) findings.lastChange = { zone: zone.name, name: step.name, ...change };
    next = step.target && !findings.stored.some((it) => it.name === step.target) ? parseName(step.target) : undefined;
  }
}

export async function investigate(cluster: Cluster, question: Question): Promise<Findings> {
  const { name, type } = question;
  const zones = await listZones(cluster);
  const zone = zoneFor(zones, name, type);
  const asked = { name: nameKey(name), type: type === TYPE.ANY ? "ANY" : typeName(type) };
  if (!zone) return { ...asked, stored: [], replicas: [] };
  const traced: TracedZone = { ...describe(zone), forwarded: await isForwarded(cluster, zone) };
  const findings: Findings = { ...asked, zone: traced, stored: [], lastChange: undefined, replicas: [] };
  try {
    await rereading((tries) => readStored(cluster, zones, question, findings, tries === READ_TRIES));
  } catch (error) {
    if (!(error instanceof DamageError)) throw error;
    traced.damage = error.message;
  }
  if (traced.forwarded !== false && conditionOf(zone.object.status, "ClusterDNS"))
    findings.clusterDns = await traceClusterDns(cluster.client, asked, traced.origin);
  const namespace = await namespaceOf(cluster, zone);
  if (!namespace) return findings;
  cluster.progress.show("asking the replicas");
  findings.replicas = await askReplicas(cluster, namespace, zone, question);
  if (findings.replicas.some(({ reply, serial }) => reply && serial !== traced.serial)) {
    await sleep(SETTLE_MS);
    findings.replicas = await askReplicas(cluster, namespace, zone, question);
  }
  return findings;
}
