import { expect, test } from "vitest";
import { parseTypedName } from "../../../src/dns/name-text.ts";
import type { EndpointSlice } from "../../../src/kube/types.ts";
import { endpointsIn } from "../../../src/operator/cluster-dns/confirm/endpoints.ts";
import {
  clusterDomainOf,
  nodeDomainsOf,
  parseResolvConf,
  usesCloudDns,
} from "../../../src/operator/cluster-dns/pod-resolver.ts";
import { protectedName } from "../../../src/operator/cluster-dns/protected-names.ts";
import { zonesOfNetwork } from "../../../src/operator/cluster-dns/reverse-names.ts";

const NETWORKS = ["10.96.0.0/12", "10.244.0.0/16", "fd00:10:96::/112"];
const refusal = (origin: string) => protectedName(parseTypedName(origin), ["cluster.local."], NETWORKS);

test.for([
  ...[".", "Cluster.Local.", "svc.cluster.local", "arpa", "in-addr.arpa", "ip6.arpa"],
  ...["96.10.in-addr.arpa", "111.10.in-addr.arpa", "5.244.10.in-addr.arpa", "10.0.96.10.in-addr.arpa"],
  `${"0.".repeat(16)}6.9.0.0.0.1.0.0.0.0.d.f.ip6.arpa`,
])("%s is refused, with the remedy", (origin) => {
  expect(refusal(origin)).toContain("--allow-cluster-names");
});

test.for([
  ...["local", "corp.local", "mycluster.local", "cluster.local.example", "home.arpa", "d.f.ip6.arpa"],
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

test("a resolv.conf is read as the C library reads it", () => {
  const text =
    "# nameserver 192.0.2.1\nsearch a\nsearch b. c\nnameserver 10.96.0.10 # dns\nnameserver no\nnameserver ::1";
  expect(parseResolvConf(`${text}\nnameserver [::1]:5353\nnameserver ::x\noptions ndots:5\n`)).toEqual({
    servers: ["10.96.0.10", "::1", "[::1]:5353"],
    search: ["b", "c"],
  });
});

test.for([
  [
    "ns.svc.k8s.corp.test svc.k8s.corp.test k8s.corp.test Corp.Test. ec2.internal",
    "k8s.corp.test.",
    ["corp.test.", "ec2.internal."],
  ],
  ["default.svc.cluster.local svc.cluster.local . a_b.test", "cluster.local.", []],
  ["svc.example.com example.org", undefined, ["svc.example.com.", "example.org."]],
] as const)("the search list %s tells the cluster's domain from the nodes'", ([search, domain, nodes]) => {
  const resolver = parseResolvConf(`search ${search}`);
  expect([clusterDomainOf(resolver), nodeDomainsOf(resolver, [domain ?? "cluster.local."])]).toEqual([domain, nodes]);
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
