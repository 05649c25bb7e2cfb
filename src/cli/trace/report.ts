import { coloured, printable } from "../terminal.ts";
import { overrideText } from "./cluster-dns.ts";
import type { Findings, TracedZone } from "./findings.ts";
import type { ReplicaTrace } from "./replicas.ts";
import type { StoredStep } from "./stored-answer.ts";
import type { Verdict } from "./verdict.ts";

const HEADING_WIDTH = 13;
const MAX_RECORDS = 10;

function some(lines: readonly string[]): string[] {
  const more = lines.length > MAX_RECORDS ? [`and ${lines.length - MAX_RECORDS} more`] : [];
  return [...lines.slice(0, MAX_RECORDS), ...more];
}

function conditionText({ type, status, reason, message }: TracedZone["conditions"][number]): string {
  return `${type}=${status} (${reason}): ${message}`;
}

function stepLines({ name, kind, owner, records }: StoredStep, type: string): string[] {
  if (kind === "absent") return [`${name} does not exist`];
  if (kind === "delegation") return [`${name} is delegated at ${owner}`, ...some(records)];
  const applies =
    owner === name ? [] : [`${name} ${kind === "dname" ? "lies below the DNAME at" : "matches the wildcard"} ${owner}`];
  return [...applies, ...(kind === "nodata" ? [`${owner} has no ${type} record`] : []), ...some(records)];
}

function changeLines({ lastChange: change, stored }: Findings): string[] {
  if (!change) return stored.length > 0 ? ["none in the kept versions"] : [];
  const { from, to, time, kind, source, removed, added } = change;
  const arrival = `${kind ? `, by ${kind}` : ""}${source ? ` from ${source}` : ""}`;
  const signed = (sign: string, lines: string[]): string[] => some(lines.map((line) => sign + line));
  return [`serial ${from} to ${to}, at ${time}${arrival}`, ...signed("-", removed), ...signed("+", added)];
}

function replicaLines({ name, serial, reply, notAsked }: ReplicaTrace): string[] {
  const head = `${name}: ${serial === undefined ? "no serial" : `serial ${serial}`}`;
  if (!reply) return [`${head} by the Zone's status; not asked, since ${notAsked}`];
  if ("failure" in reply) return [`${head}, ${reply.failure}`];
  const error = reply.extendedError ? ` (${reply.extendedError})` : "";
  return [`${head}, ${reply.rcode}${error}`, ...some(reply.answer).map((line) => `  ${line}`)];
}

function forwardingText(zone: TracedZone): string {
  const forwarding = zone.conditions.find(({ type }) => type === "ClusterDNS");
  if (!forwarding) return "not known: the operator does not report on it";
  const { reason, message } = forwarding;
  return `${zone.forwarded === undefined ? "not known" : zone.forwarded ? "forwarded" : "not forwarded"} (${reason}): ${message}`;
}

function sectionsOf(findings: Findings, { problems }: Verdict): Record<string, string[]> {
  const { zone, stored, replicas, name, type } = findings;
  const override = findings.clusterDns?.override;
  if (!zone) return { Zone: ["none"] };
  return {
    Zone: [
      `${zone.name}${zone.origin === `${zone.name}.` ? "" : ` (${zone.origin})`}${zone.serial === undefined ? "" : `, serial ${zone.serial}`}`,
    ],
    Conditions: zone.conditions.filter((it) => it.type !== "ClusterDNS").map(conditionText),
    Stored: stored.length > 0 ? stored.flatMap((step) => stepLines(step, type)) : [zone.damage ?? "nothing"],
    Signatures: zone.signaturesExpireAt ? [`the first expiry is at ${zone.signaturesExpireAt}`] : [],
    "Last change": changeLines(findings),
    Replicas: replicas.length > 0 ? replicas.flatMap(replicaLines) : ["none found"],
    "Cluster DNS": [forwardingText(zone), ...(override ? [overrideText(override, name)] : [])],
    "Also wrong": problems.slice(1).map(({ message }) => message),
  };
}

export function reportText(findings: Findings, verdict: Verdict): string {
  const sections = { Question: [`${findings.name} ${findings.type}`], ...sectionsOf(findings, verdict) };
  const lines = Object.entries(sections).flatMap(([heading, texts]) =>
    texts
      .flatMap((text) => text.split("\n"))
      .map((text, index) => (index === 0 ? heading : "").padEnd(HEADING_WIDTH) + text),
  );
  return `${printable(lines.join("\n"))}\n\n${coloured(verdict.ok ? "green" : "red", printable(verdict.message))}\n`;
}
