import { expect, test } from "vitest";
import { corefileTarget } from "../../../src/operator/cluster-dns/platforms/coredns.ts";
import { manualState } from "../../../src/operator/cluster-dns/platforms/manual.ts";
import { kubesprayTarget, nodeLocalTarget } from "../../../src/operator/cluster-dns/platforms/node-caches.ts";
import { type OpenShiftDns, openShiftTarget } from "../../../src/operator/cluster-dns/platforms/openshift.ts";
import { stubDomainsTarget } from "../../../src/operator/cluster-dns/platforms/stub-domains.ts";
import type { Target } from "../../../src/operator/cluster-dns/platforms/target.ts";
import { desired, ownerOf, sourcesOf } from "../../support/desired-state.ts";

const CORP = "corp.test.";
const SEARCHED = "corp.test.node.example.";
const searchNames = [{ origin: CORP, name: SEARCHED }];
const metadata = { name: "dns" };

const stubs = (data: Record<string, string> = {}) => stubDomainsTarget({ metadata, data }, ownerOf());
const openShift = (spec: OpenShiftDns["spec"] = {}) => openShiftTarget({ metadata, spec });
const coreDns = corefileTarget(sourcesOf(".:53 {\nkubernetes cluster.local\nforward . 192.0.2.9\n}"), "cluster.local.");
const cache = (catchAll: string, more = "") => ({
  title: "the cache",
  files: { Corefile: `cluster.local:53 {\nforward . __PILLAR__CLUSTER__DNS__\n}\n.:53 {\n${catchAll}\n}\n${more}` },
});
const nodeLocal = (catchAll = "forward . __PILLAR__UPSTREAM__SERVERS__", more = "") =>
  nodeLocalTarget(cache(catchAll, more), stubs(), coreDns);

test.for<[string, Target, string]>([
  ["stub domains", stubs(), "OverlapsCluster"],
  ["OpenShift", openShift(), "OverlapsCluster"],
  ["a node cache with a block for that domain", nodeLocal(), "Wired"],
])("with %s, a zone above the cluster's domain", ([, target, reason]) => {
  const state = target.plan(desired(["local."])).states.get("local.");
  expect(state?.reason).toBe(reason);
  expect(state?.message.includes("Services in the cluster's domain cluster.local.")).toBe(reason !== "Wired");
  expect(target.plan(desired(["local."], { guardedDomains: [] })).states.get("local.")?.reason).toBe("Wired");
});

test("the block to add by hand keeps the cluster's domain", () => {
  expect(manualState("local.", desired([])).message).toContain("kubernetes cluster.local.");
  expect(manualState(CORP, desired([])).message).not.toContain("kubernetes");
});

test.for<[string, Target]>([
  ["stub domains", stubs()],
  ["OpenShift", openShift()],
  ["NodeLocal DNSCache", nodeLocal()],
])("with %s, a search name is forwarded beside its zone", ([, target]) => {
  expect(JSON.stringify(target.plan(desired([CORP], { searchNames })).patch)).toContain(SEARCHED.slice(0, -1));
});

test("a zone that is refused brings no search name", () => {
  const { patch, states } = stubs({ stubDomains: '{"corp.test": ["192.0.2.1"]}' }).plan(
    desired([CORP], { searchNames }),
  );
  expect([patch, states.get(CORP)?.message]).toEqual([
    undefined,
    expect.stringContaining('`"corp.test": ["192.0.2.1"]`'),
  ]);
});

test.for<[string, Target, string[] | undefined]>([
  ["kube-dns", stubs(), ["node"]],
  ["its upstreamNameservers", stubs({ upstreamNameservers: '["192.0.2.1"]' }), ["192.0.2.1"]],
  [
    "a stub domain above it",
    stubs({ stubDomains: '{"example": ["192.0.2.1"], "node.example": ["192.0.2.2"]}' }),
    ["192.0.2.2"],
  ],
  ["a stub domain of its own", stubs({ stubDomains: '{"corp.test.node.example": ["192.0.2.1"]}' }), undefined],
  ["OpenShift", openShift(), ["node"]],
  [
    "its upstreams",
    openShift({ upstreamResolvers: { upstreams: [{}, { address: "192.0.2.1", port: 54 }] } }),
    ["node", "192.0.2.1:54"],
  ],
  ["its upstreams over TLS", openShift({ upstreamResolvers: { transportConfig: { transport: "TLS" } } }), undefined],
  [
    "a server of its",
    openShift({ servers: [{ name: "a", zones: ["example"], forwardPlugin: { upstreams: ["192.0.2.1"] } }] }),
    ["192.0.2.1"],
  ],
  ["a node cache", nodeLocal(), ["node"]],
  ["one that asks cluster DNS", nodeLocal("forward . __PILLAR__CLUSTER__DNS__"), ["192.0.2.9"]],
  ["one with a block for it", nodeLocal(undefined, `${SEARCHED}:53 {\nforward . 192.0.2.1\n}`), undefined],
  ["Kubespray's cache", kubesprayTarget(cache("forward . /etc/resolv.conf"), coreDns), undefined],
])("the resolvers of a search name, with %s", ([, target, resolvers]) => {
  expect(target.resolversOf(SEARCHED, desired([]))).toEqual(resolvers);
});

test("a node cache's own rules are named, and a rule for a part of the zone is no conflict", () => {
  const target = nodeLocal(
    "errors\nprometheus :9253\nlog\nforward lab.corp.test 192.0.2.1\nforward . /etc/resolv.conf",
  );
  const { states, warnings } = target.plan(desired([CORP]));
  expect(states.get(CORP)?.reason).toBe("Wired");
  expect(warnings?.get(CORP)?.map((text) => text.split("`")[1])).toEqual(["log", "forward lab.corp.test 192.0.2.1"]);
});
