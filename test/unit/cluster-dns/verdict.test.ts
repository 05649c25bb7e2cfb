import { expect, test } from "vitest";
import type { Answer } from "../../../src/operator/cluster-dns/confirm/probe.ts";
import { judge, type Observation, TIMEOUTS } from "../../../src/operator/cluster-dns/confirm/verdict.ts";
import type { WrittenBlock } from "../../../src/operator/cluster-dns/desired-state.ts";
import { customTarget } from "../../../src/operator/cluster-dns/platforms/coredns-custom.ts";
import { desired, ownerOf, sourcesOf } from "../../support/desired-state.ts";

const CORP = "corp.test.";
const { adviceMs, loadMs } = TIMEOUTS;
const BLOCK: WrittenBlock = {
  marker: "marker.",
  revision: "current",
  lookUpZone: "ours.",
  origins: new Set([CORP]),
  upstream: "10.96.7.7",
  reloads: true,
  summary: "It is written.",
};
const REVISIONS = new Map([
  ["current", BLOCK],
  ["older", BLOCK],
  ["without", { ...BLOCK, origins: new Set<string>() }],
  ["moved", { ...BLOCK, upstream: "10.96.8.8" }],
]);

interface Seen {
  /** What each replica runs, or that it is "denied" or "failed". */
  replicas?: string;
  forMs?: number;
  lookUp?: [Answer["kind"], number];
  last?: string;
  block?: Partial<WrittenBlock>;
}

function verdict({ replicas, forMs = 0, lookUp, last, block }: Seen) {
  const answerOf = (word: string): Answer =>
    word === "denied" || word === "failed" ? { kind: word } : { kind: "answered", data: word };
  const observation: Observation = {
    replicas:
      replicas?.match(/\w+/g)?.map((word, index) => ({ name: `dns-${index}`, answer: answerOf(word) })) ??
      (replicas === "" ? [] : undefined),
    forMs,
    lookUp: lookUp && { kind: lookUp[0], forMs: lookUp[1] },
  };
  const evidence = { block: { ...BLOCK, ...block }, revisions: REVISIONS, observation, timeouts: TIMEOUTS };
  const state = judge(CORP, last ? { reason: last, forwarded: last === "Wired" } : undefined, evidence);
  if (state) expect(state.forwarded).toBe(state.reason === "Wired");
  return state && `${state.reason}: ${state.message}`;
}

test.for<[Seen, RegExp | undefined]>([
  [{ replicas: "current older" }, /^Wired: .*Every replica/],
  [{ replicas: "current", lookUp: ["answered", 0] }, /^Wired: .*Every replica/],
  [{ replicas: "current without" }, /^Propagating: .*1 of 2 replicas .*loaded it\.$/],
  [{ replicas: "moved denied failed unknown" }, /^Propagating: .*0 of 4/],
  [{ replicas: "current without", forMs: adviceMs - 1 }, /loaded it\.$/],
  [{ replicas: "failed without current", forMs: adviceMs }, /No answer from dns-0: .*Waiting for dns-1\. /],
  [{ replicas: "denied", block: { reloads: false } }, /^Propagating: .*restart cluster DNS/],
  // Silence, or a revision of an earlier leader, is no evidence against a zone that was loaded.
  [{ replicas: "current failed unknown", last: "Wired" }, undefined],
  [{ replicas: "failed", last: "Bypassed" }, undefined],
  [{ replicas: "failed", last: "NoAnswer" }, undefined],
  [{ replicas: "failed", last: "Propagating" }, /^Propagating/],
  [{ replicas: "failed denied", last: "Wired" }, /^Propagating/],
  [{ replicas: "without", last: "Wired" }, /^Propagating/],
  [{ replicas: "current", lookUp: ["denied", 0] }, /^Bypassed: .*Make that resolver forward the zone to 10\.96\.7\.7/],
  [{ replicas: "without", lookUp: ["denied", loadMs] }, /^Propagating/],
  [{ replicas: "current", lookUp: ["failed", adviceMs - 1] }, /^Propagating: .*no answer from zonesync yet/],
  [{ replicas: "current", lookUp: ["failed", adviceMs - 1], last: "Wired" }, undefined],
  [{ replicas: "current", lookUp: ["failed", adviceMs], last: "Wired" }, /^NoAnswer/],
  [{ replicas: "current", lookUp: ["failed", 0], last: "NoAnswer" }, /^NoAnswer/],
  [{}, /^Wired: .*not confirmed, since the operator may not list/],
  [{ replicas: "" }, /^Wired: .*no ready endpoint.*two minutes/],
  [{ lookUp: ["denied", loadMs - 1] }, /^Wired: .*not confirmed/],
  [{ lookUp: ["failed", loadMs] }, /^Wired: .*not confirmed/],
  [{ lookUp: ["denied", loadMs] }, /^Bypassed/],
  [{ lookUp: ["denied", 0], last: "Bypassed" }, /^Bypassed/],
  [{ lookUp: ["denied", loadMs], block: { reloads: false } }, /^Wired: .*no reload plugin/],
])("after %j, a zone is %s", ([seen, expected]) => {
  expect(verdict(seen)).toEqual(expected && expect.stringMatching(expected));
});

test("where AKS keeps its Corefile, a bypass gets the remedy for LocalDNS", () => {
  const sources = sourcesOf(".:53 {\n}\nimport custom/*.server\n");
  const { bypassRemedy } = customTarget(sources, ownerOf(), "cluster.local.").plan(desired([CORP])).block ?? {};
  expect(verdict({ replicas: "current", lookUp: ["denied", 0], block: { bypassRemedy } })).toMatch(
    /kubeDNSOverrides.*forwardDestination: ClusterCoreDNS/,
  );
});
