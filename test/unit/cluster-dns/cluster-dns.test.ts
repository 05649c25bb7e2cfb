import fc from "fast-check";
import { expect, test } from "vitest";
import { parseTypedName } from "../../../src/dns/name-text.ts";
import type { EndpointSlice } from "../../../src/kube/types.ts";
import { REPLICA_DOMAIN } from "../../../src/loader/replica-domain.ts";
import { endpointsIn } from "../../../src/operator/cluster-dns/confirm/endpoints.ts";
import {
  lookUpZone,
  renderBlocks,
  withBlocks,
  withoutBlocks,
} from "../../../src/operator/cluster-dns/corefile/blocks.ts";
import { planCorefile } from "../../../src/operator/cluster-dns/corefile/plan.ts";
import { type DesiredState, ownerTag } from "../../../src/operator/cluster-dns/desired-state.ts";
import { parseResolvConf, usesCloudDns } from "../../../src/operator/cluster-dns/pod-resolver.ts";
import { protectedName } from "../../../src/operator/cluster-dns/protected-names.ts";
import { zonesOfNetwork } from "../../../src/operator/cluster-dns/reverse-names.ts";

const NETWORKS = ["10.96.0.0/12", "10.244.0.0/16", "fd00:10:96::/112"];
const refusal = (origin: string) => protectedName(parseTypedName(origin), parseTypedName("cluster.local"), NETWORKS);

function desired(origins: string[], shard = ""): DesiredState {
  const owner = { service: "zonesync/zonesync-dns", shard };
  return { owner, origins, upstream: "10.96.7.7", clusterDomain: "cluster.local.", networks: NETWORKS };
}

function plan(Corefile: string, origins: string[]) {
  const sources = { main: { title: "coredns", files: { Corefile } }, custom: { title: "custom", files: {} } };
  const { patch, states, block } = planCorefile(desired(origins), sources);
  return { text: (patch as { data: { Corefile: string } } | undefined)?.data.Corefile, states, block };
}

test.for([
  ...[".", "local", "Cluster.Local.", "svc.cluster.local", "arpa", "in-addr.arpa", "ip6.arpa"],
  ...["96.10.in-addr.arpa", "111.10.in-addr.arpa", "5.244.10.in-addr.arpa", "10.0.96.10.in-addr.arpa"],
  `${"0.".repeat(16)}6.9.0.0.0.1.0.0.0.0.d.f.ip6.arpa`,
])("%s is refused, with the remedy", (origin) => {
  expect(refusal(origin)).toContain("--allow-cluster-names");
});

test.for([
  ...["corp.local", "mycluster.local", "cluster.local.example", "home.arpa", "d.f.ip6.arpa"],
  ...["10.in-addr.arpa", "112.10.in-addr.arpa", "0/25.0.96.10.in-addr.arpa", "096.10.in-addr.arpa"],
])("%s is let in", (origin) => {
  expect(refusal(origin)).toBeUndefined();
});

test("a CIDR stands for the zones at the next label boundary", () => {
  expect(zonesOfNetwork("10.0.0.0/8")).toEqual(["10.in-addr.arpa."]);
  expect(zonesOfNetwork("172.17.0.0/15")).toEqual(["16.172.in-addr.arpa.", "17.172.in-addr.arpa."]);
  expect(zonesOfNetwork("fc00::/7")).toEqual(["c.f.ip6.arpa.", "d.f.ip6.arpa."]);
  expect(zonesOfNetwork("0/25.2.0.192.in-addr.arpa")).toBeUndefined();
});

test.for([
  [".:8053", "corp.example.:8053,"],
  ["dns://.:5353", "corp.example.:5353,"],
  [".:{$PORT}", "corp.example.:{$PORT},"],
  [".", "corp.example.,"],
])("beside %s, our key is %s", ([key, ours]) => {
  expect(plan(`tls://.:853 {\n}\n${key} {\n kubernetes cluster.local\n}\n`, ["corp.example."]).text).toContain(ours);
});

test("snippets are followed, comments and quotes are not taken for syntax, and a missing reload is not added", () => {
  const { states, block, text } = plan(
    '(rules) {\n forward ruled.example 192.0.2.1\n}\n# free.example {\n. {\n import rules\n log . "{ # }"\n}',
    ["ruled.example.", "free.example."],
  );
  expect(states.get("ruled.example.")?.reason).toBe("Conflict");
  expect(block).toMatchObject({ origins: new Set(["free.example."]), reloads: false });
  expect(text).not.toContain("reload");
});

test("our own reload does not count as the Corefile's", () => {
  const { text = "" } = plan(". {\n reload\n}\n", []);
  expect(text).toContain("reload 2s 1s");
  expect(plan(text.replace(" reload\n", ""), []).text).not.toContain("reload");
});

test.each([
  ...["zs-000000.zonesync.example.", lookUpZone(ownerTag(desired([]).owner))],
  ...['a\\"b.example.', "{\\$home}.example.", "dns://a.example."],
])("%s stays out of the Corefile", (origin) => {
  const { text, states } = plan(". {\n}\n", [origin]);
  expect([text, states.get(origin)?.reason]).toEqual([plan(". {\n}\n", []).text, "UnsupportedName"]);
});

test("the zone that is looked up is one that our CoreDNS answers", () => {
  expect(lookUpZone("zs-000000")).toBe(`zs-000000.${REPLICA_DOMAIN}.`);
});

test("a resolv.conf is read as the C library reads it", () => {
  const text =
    "# nameserver 192.0.2.1\nsearch a\nsearch b. c\nnameserver 10.96.0.10 # dns\nnameserver no\nnameserver ::1";
  expect(parseResolvConf(`${text}\nnameserver [::1]:5353\nnameserver ::x\noptions ndots:5\n`)).toEqual({
    servers: ["10.96.0.10", "::1", "[::1]:5353"],
    search: ["b", "c"],
  });
});

test("a link-local resolver is not Cloud DNS if it is a cache outside GKE", () => {
  expect(usesCloudDns(parseResolvConf("nameserver 169.254.20.10"), true)).toBe(false);
  expect(usesCloudDns(parseResolvConf("search google.internal\nnameserver 10.96.0.10"), false)).toBe(false);
});

test("cluster DNS's endpoints are the ready ones, each pod once, on its UDP port", () => {
  const slice = (service: string, addressType: string, endpoints: EndpointSlice["endpoints"]): EndpointSlice => ({
    metadata: { name: "dns", labels: { "kubernetes.io/service-name": service } },
    addressType,
    endpoints,
    ports: [
      { protocol: "TCP", port: 9153 },
      { protocol: "UDP", port: 8053 },
    ],
  });
  const pod = (name: string, address: string, ready = true) => ({
    addresses: [address],
    conditions: { ready },
    targetRef: { kind: "Pod", name },
  });
  const slices = [
    slice("kube-dns", "IPv4", []),
    slice("coredns", "IPv4", [pod("a", "10.244.0.2"), pod("b", "10.244.0.3", false)]),
    slice("coredns", "IPv6", [pod("a", "fd00::2")]),
    slice("coredns", "FQDN", [pod("c", "dns.example")]),
  ];
  expect(endpointsIn(slices)).toEqual([{ server: "10.244.0.2:8053", pod: "a" }]);
});

test("any series of changes by several shards leaves the Corefile as it was", () => {
  const ending = fc.constantFrom(
    "",
    "\n",
    "\n\n",
    "\r\n",
    "  ",
    " # a note",
    "\n# a note\n",
    "\nimport custom/*.server",
  );
  const change = fc.tuple(fc.constantFrom("", "a", "b"), fc.subarray(["a.example.", "b.example.", "10.in-addr.arpa."]));
  const property = fc.property(ending, fc.array(change), (end, changes) => {
    const original = `.:53 {\n    errors\n}${end}`;
    let text = original;
    for (const [shard, origins] of changes) {
      const [tag, blocks] = [
        ownerTag(desired([], shard).owner),
        renderBlocks(desired(origins, shard), origins, undefined, true),
      ];
      text = withBlocks(text, "Corefile", tag, blocks);
      expect(withBlocks(text, "Corefile", tag, blocks)).toBe(text);
    }
    expect(withoutBlocks(text, "Corefile", (tag) => tag !== "")).toBe(original);
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});
