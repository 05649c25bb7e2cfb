import { expect, test } from "vitest";
import type { QueryResult } from "../../../src/cli/query-route.ts";
import type { Findings } from "../../../src/cli/trace/findings.ts";
import { judge } from "../../../src/cli/trace/verdict.ts";

type Step = Findings["stored"][number];

const NAME = "www.corp.test.";
const zone = {
  name: "corp.test",
  origin: "corp.test.",
  serial: 7,
  fallthrough: false,
  isCatalog: false,
  conditions: [],
};
const absent: Step = { zone: "corp.test", name: NAME, owner: NAME, kind: "absent", records: [] };
const alias = (target: string): Step => ({
  ...absent,
  kind: "cname",
  records: [`${NAME} 60 IN CNAME ${target}`],
  target,
});
const reply = (rcode: string, answer: string[] = []) => ({ rcode, answer, recursionAvailable: true });
const outside = alias("cdn.example.");

function reasons(step: Step, result: QueryResult, changes: Partial<Findings["zone"]> = {}): string[] {
  const replicas = [{ name: "dns-0", serial: "failure" in result ? undefined : 7, reply: result }];
  const { problems } = judge({ name: NAME, type: "A", zone: { ...zone, ...changes }, stored: [step], replicas });
  return problems.map(({ reason }) => reason);
}

test.for<[string, Step, QueryResult, string[]]>([
  ["resolves outside", outside, reply("NOERROR", ["cdn.example. 60 IN A 192.0.2.1"]), []],
  ["is missing outside", outside, reply("NXDOMAIN"), ["MissingElsewhere"]],
  ["fails outside", outside, reply("SERVFAIL"), ["ReplicaFailing"]],
  ["is not followed", outside, { ...reply("NOERROR"), recursionAvailable: false }, ["NotFollowed"]],
  ["loops", alias(NAME), reply("SERVFAIL"), ["AliasLoop"]],
  ["meets a CoreDNS that is down", outside, { failure: "CoreDNS does not answer" }, ["ReplicaFailing"]],
])("an alias that %s", ([, step, result, expected]) => {
  expect(reasons(step, result)).toEqual(expected);
});

test("a name that falls through is missing only if the upstream lacks it too", () => {
  expect(reasons(absent, reply("NOERROR", [`${NAME} 60 IN A 192.0.2.1`]), { fallthrough: true })).toEqual([]);
  expect(reasons(absent, reply("NXDOMAIN"), { fallthrough: true })).toEqual(["NoSuchName"]);
});

test("forwarding by hand is wrong only where it is known to be missing", () => {
  const conditions = [{ type: "ClusterDNS", status: "False", reason: "Manual", message: "Add this" }];
  const answer = reply("NOERROR", ["cdn.example. 60 IN A 192.0.2.1"]);
  expect(reasons(outside, answer, { conditions })).toEqual([]);
  expect(reasons(outside, answer, { conditions, forwarded: false })).toEqual(["NotForwarded"]);
});

test("a signature is a problem once it has expired, whatever the conditions say", () => {
  const answer = reply("NOERROR", ["cdn.example. 60 IN A 192.0.2.1"]);
  expect(reasons(outside, answer, { signaturesExpireAt: "2100-01-01T00:00:00Z" })).toEqual([]);
  expect(reasons(outside, answer, { signaturesExpireAt: "2020-01-01T00:00:00Z" })).toEqual(["SignaturesExpired"]);
});

test("a replica that was not asked lags only if a status that is current, or Degraded, says so", () => {
  const replicas = [{ name: "dns-0", serial: 5, notAsked: "you lack the right" }];
  const degraded = [{ type: "Degraded", status: "True", reason: "ReplicaLagging", message: "" }];
  const reasonWith = (changes: Partial<Findings["zone"]>) =>
    judge({ name: NAME, type: "A", zone: { ...zone, ...changes }, stored: [outside], replicas }).reason;
  expect(
    [{ serialInStatus: 5 }, { serialInStatus: 7 }, { serialInStatus: 6, conditions: degraded }].map(reasonWith),
  ).toEqual(["Resolves", "ReplicaLagging", "ReplicaLagging"]);
});
