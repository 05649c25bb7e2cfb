import { MAX_CHAIN } from "../../dns/answer.ts";
import { parseLine } from "../../dns/line.ts";
import { formatName } from "../../dns/name-text.ts";
import { typeName } from "../../dns/rdata/types.ts";
import { isNewer } from "../../dns/serial.ts";
import { overrideText } from "./cluster-dns.ts";
import type { Findings, TracedZone } from "./findings.ts";
import type { ReplicaTrace } from "./replicas.ts";

/** A word for programs, and one sentence of cause and remedy for people. */
export interface Diagnosis {
  reason: string;
  message: string;
}

export interface Verdict extends Diagnosis {
  ok: boolean;
  /** Everything that is wrong, the likeliest cause first. */
  problems: Diagnosis[];
}

type Check = (findings: Findings, zone: TracedZone) => Diagnosis | undefined;

function diagnosis(reason: string, text: string): Diagnosis {
  return { reason, message: `${text.replace(/\s+/g, " ").replace(/[.\s]+$/, "")}.` };
}

/** Within a sentence, a final dot reads as its end. */
const bare = (name: string): string => name.replace(/(.)\.$/, "$1");

function condition({ conditions }: TracedZone, type: string, status: string) {
  return conditions.find((it) => it.type === type && it.status === status);
}

function failureOf({ reply }: ReplicaTrace): string | undefined {
  if (!reply || "failure" in reply) return reply?.failure;
  return ["NOERROR", "NXDOMAIN"].includes(reply.rcode) ? undefined : (reply.extendedError ?? reply.rcode);
}

const overridden: Check = ({ name, clusterDns }, zone) => {
  if (!clusterDns?.override?.isCertain) return undefined;
  return diagnosis(
    "Overridden",
    `Cluster DNS ${overrideText(clusterDns.override, bare(name))}, so pods do not get what Zone ${zone.name} has for ` +
      "it: if they should, change that directive where you wrote it",
  );
};

const notReady: Check = (_, zone) => {
  const { name, damage, serial } = zone;
  if (zone.isCatalog)
    return diagnosis("Catalog", `Zone ${name} is a catalog, which is never served: trace a name in one of its members`);
  const ready = condition(zone, "Ready", "False");
  // That one is the concern of cluster DNS, and says so there.
  if (ready && ready.reason !== "Propagating")
    return diagnosis("NotReady", `Zone ${name} is not ready (${ready.reason}): ${ready.message}`);
  if (damage)
    return diagnosis(
      "NotReady",
      `What is stored for Zone ${name} cannot be read (${damage}): check that the operator runs, since it repairs that`,
    );
  if (serial !== undefined) return undefined;
  return diagnosis(
    "NotReady",
    `Nothing is stored for Zone ${name}: check that the operator runs, and that it has this Zone`,
  );
};

const lagging: Check = ({ replicas }, zone) => {
  const { serial: stored, serialInStatus = stored } = zone;
  if (stored === undefined) return undefined;
  const isStatusOld = serialInStatus !== stored && !condition(zone, "Degraded", "True");
  // One that is ahead has loaded a version since we read the store, unless that was rolled back.
  const behind = replicas.find(({ serial, message, reply }) => {
    if (serial === undefined) return reply ? !("failure" in reply) : message !== undefined;
    if (!reply && message === undefined && isStatusOld) return false;
    return (
      serial !== stored &&
      (message !== undefined || !isNewer(serial, stored) || replicas.some((it) => it.serial === stored))
    );
  });
  if (!behind) return undefined;
  const { name, serial, message } = behind;
  const serves = serial === undefined ? "does not serve the zone" : `serves serial ${serial}`;
  const remedy = `see "kubectl logs ${name}", or delete that pod`;
  return diagnosis(
    "ReplicaLagging",
    `Replica ${name} ${serves} while ${stored} is stored${message ? ` (${message})` : ""}: ${remedy}`,
  );
};

const deadDelegation: Check = ({ stored, replicas }) => {
  const step = stored.at(-1);
  if (step?.kind !== "delegation") return undefined;
  const failing = replicas.find((it) =>
    it.reply ? "rcode" in it.reply && failureOf(it) : it.failingDelegations?.includes(step.owner),
  );
  if (!failing) return undefined;
  const servers = step.records.map((line) => bare(formatName(parseLine(line).rdata))).join(", ");
  const remedy = "mend those servers or the way to them, or correct the NS records on the primary";
  return diagnosis("DelegationFailing", `The delegation ${bare(step.owner)} gets no answer from ${servers}: ${remedy}`);
};

const brokenChain: Check = ({ name, stored }) => {
  const step = stored.at(-1);
  if (step?.kind !== "cname" && step?.kind !== "dname") return undefined;
  if (step.target && stored.length <= MAX_CHAIN && !stored.some((it) => it.name === step.target)) return undefined;
  return diagnosis("AliasLoop", `The aliases from ${bare(name)} loop or never end: correct them on the primary`);
};

/** The end of the chain, if it has nothing for the question and no one else has either. */
function emptyEnd({ stored, replicas, zone }: Findings) {
  const step = stored.at(-1);
  const isAnswered = replicas.some(({ reply }) => reply && "rcode" in reply && reply.rcode === "NOERROR");
  const fallsThrough = zone?.fallthrough && (isAnswered || replicas.every(({ reply }) => !reply));
  return step?.kind === "nodata" || (step?.kind === "absent" && !fallsThrough) ? step : undefined;
}

function subject({ name }: Findings, end: string): string {
  return end === name ? bare(name) : `${bare(end)}, to which ${bare(name)} leads,`;
}

const deleted: Check = (findings, zone) => {
  const [step, change] = [emptyEnd(findings), findings.lastChange];
  if (!step || change?.name !== step.name) return undefined;
  const isAsked = (line: string): boolean => [findings.type, "CNAME"].includes(typeName(parseLine(line).type));
  if (!change.removed.some((line) => step.kind === "absent" || isAsked(line))) return undefined;
  const what = `${step.kind === "absent" ? "The name" : `The ${findings.type} record of`} ${subject(findings, step.name)}`;
  if (change.kind === "Rollback" && condition(zone, "Pinned", "True")) {
    return diagnosis(
      "Deleted",
      `${what} went with the rollback to serial ${change.to}: mend the primary, then run "zonesync resume ${change.zone}"`,
    );
  }
  const remedy = `restore it on the primary, or run "zonesync rollback ${change.zone} --to ${change.from}"`;
  return diagnosis("Deleted", `${what} was deleted in serial ${change.to}: ${remedy}`);
};

const failingReplica: Check = (findings, zone) => {
  const failing = findings.replicas.find(failureOf);
  if (!failing || [notReady, lagging, deadDelegation, brokenChain].some((check) => check(findings, zone)))
    return undefined;
  const target = findings.stored.at(-1)?.target;
  const remedy =
    target && failing.reply && "rcode" in failing.reply
      ? `check that the upstream resolvers know ${bare(target)}`
      : `see "kubectl logs ${failing.name} --all-containers"`;
  return diagnosis("ReplicaFailing", `Replica ${failing.name} fails the question (${failureOf(failing)}): ${remedy}`);
};

const notForwarded: Check = (_, zone) => {
  const forwarding = condition(zone, "ClusterDNS", "False");
  if (!forwarding || zone.forwarded !== false) return undefined;
  return diagnosis(
    "NotForwarded",
    `Cluster DNS does not forward ${bare(zone.origin)}, so pods do not get this answer: ${forwarding.message}`,
  );
};

/** By the time itself, since the condition is only as current as the operator. */
const expiredSignatures: Check = (_, { name, signaturesExpireAt }) => {
  if (!signaturesExpireAt || Date.parse(signaturesExpireAt) > Date.now()) return undefined;
  return diagnosis(
    "SignaturesExpired",
    `A signature in Zone ${name} expired at ${signaturesExpireAt}, so validating clients fail: check that the primary signs the zone again, and that the Zone is in sync`,
  );
};

const notSynced: Check = (_, zone) => {
  const failure =
    condition(zone, "Pinned", "False") ?? condition(zone, "Synced", "False") ?? condition(zone, "Expired", "True");
  if (!failure || zone.serial === undefined) return undefined;
  return diagnosis(
    "NotSynced",
    `Zone ${zone.name} is stuck at serial ${zone.serial} (${failure.reason}): ${failure.message}`,
  );
};

const missing: Check = (findings, zone) => {
  const step = emptyEnd(findings);
  if (!step || deleted(findings, zone)) return undefined;
  const name = subject(findings, step.name);
  const resume = condition(zone, "Pinned", "True")
    ? `, and run "zonesync resume ${zone.name}", since the Zone is pinned`
    : "";
  if (step.kind === "absent") {
    return diagnosis(
      "NoSuchName",
      `The name ${name} is not in Zone ${step.zone}: check its spelling, or add it on the primary${resume}`,
    );
  }
  const types = [...new Set(step.records.map((line) => typeName(parseLine(line).type)))].join(", ");
  const has = types ? `only ${types}` : "only names below it";
  return diagnosis(
    "NoSuchType",
    `The name ${name} has no ${findings.type} record, ${has}: ask for another type, or add one on the primary${resume}`,
  );
};

const missingElsewhere: Check = ({ name, type, stored, replicas }) => {
  const step = stored.at(-1);
  if (!step || !(step.target || step.kind === "delegation")) return undefined;
  const isDenied = ({ reply }: ReplicaTrace): boolean => {
    if (!reply || !("rcode" in reply)) return false;
    const hasType = reply.answer.some((line) => type === "ANY" || typeName(parseLine(line).type) === type);
    return reply.rcode === "NXDOMAIN" || (reply.rcode === "NOERROR" && !hasType);
  };
  const { reply } = replicas.find(isDenied) ?? {};
  if (!reply) return undefined;
  if ("rcode" in reply && !reply.recursionAvailable) {
    const what = step.target ? `alias to ${bare(step.target)}` : `delegation ${bare(step.owner)}`;
    return diagnosis(
      "NotFollowed",
      `The replicas do not follow the ${what}, and pods cannot: give the loaders --upstream`,
    );
  }
  const cause = step.target
    ? `leads to ${bare(step.target)}, which has`
    : `is delegated at ${bare(step.owner)}, whose servers have`;
  return diagnosis("MissingElsewhere", `The name ${bare(name)} ${cause} no ${type} record for it: add one there`);
};

const CHECKS = [
  overridden,
  notReady,
  lagging,
  deadDelegation,
  brokenChain,
  failingReplica,
  deleted,
  notForwarded,
  expiredSignatures,
  notSynced,
  missing,
  missingElsewhere,
];

/** It claims no more than was seen. */
function allWell({ name, replicas, clusterDns = {} }: Findings, zone: TracedZone): Diagnosis {
  const asked = replicas.filter(({ reply }) => reply).length;
  const state = `${condition(zone, "Pinned", "True") ? "pinned " : ""}serial ${zone.serial} of Zone ${zone.name}`;
  const seen = asked > 0 ? `resolves from ${state}` : `should resolve from ${state}`;
  const limits = [
    asked === 0 ? "no replica could be asked" : asked < replicas.length && "not every replica could be asked",
    !zone.forwarded && `zonesync does not manage cluster DNS, so check that it forwards ${bare(zone.origin)}`,
    clusterDns.override && `cluster DNS ${overrideText(clusterDns.override, bare(name))}`,
    clusterDns.unread && `cluster DNS may answer it itself, since ${clusterDns.unread}`,
  ].filter(Boolean);
  return diagnosis(
    "Resolves",
    `The name ${bare(name)} ${seen}, ${limits.length > 0 ? `but ${limits.join(", and ")}` : "and nothing is wrong"}`,
  );
}

export function judge(findings: Findings): Verdict {
  const { zone, name } = findings;
  if (!zone) {
    const noZone = diagnosis(
      "NoZone",
      `No Zone holds ${bare(name)}, so cluster DNS resolves it without zonesync: check its spelling, or create a Zone for its domain`,
    );
    return { ok: false, ...noZone, problems: [noZone] };
  }
  const problems = CHECKS.flatMap((check) => check(findings, zone) ?? []);
  return { ok: problems.length === 0, ...(problems[0] ?? allWell(findings, zone)), problems };
}
