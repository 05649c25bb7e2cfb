import fc from "fast-check";
import { expect, test } from "vitest";
import { REPLICA_DOMAIN } from "../../../src/loader/replica-domain.ts";
import { MAX_MEASURED_ZONES } from "../../../src/operator/cluster-dns/corefile/copies.ts";
import { withBlocks, withoutBlocks } from "../../../src/operator/cluster-dns/corefile/edit.ts";
import { lookUpZone } from "../../../src/operator/cluster-dns/corefile/markers.ts";
import { overrideOf } from "../../../src/operator/cluster-dns/corefile/overrides.ts";
import { parseCorefile } from "../../../src/operator/cluster-dns/corefile/parse.ts";
import { planBlocks } from "../../../src/operator/cluster-dns/corefile/plan.ts";
import { readRewrite } from "../../../src/operator/cluster-dns/corefile/rewrites.ts";
import { serverBlocks } from "../../../src/operator/cluster-dns/corefile/server-blocks.ts";
import { type DesiredState, ownerTag } from "../../../src/operator/cluster-dns/desired-state.ts";
import { corefileTarget, removeBlocks } from "../../../src/operator/cluster-dns/platforms/coredns.ts";
import { desired, ownerOf, sourcesOf } from "../../support/desired-state.ts";

const CORP = "corp.test.";
const KUBERNETES =
  "kubernetes cluster.local in-addr.arpa ip6.arpa {\npods verified\nfallthrough in-addr.arpa ip6.arpa\n}";
const block = (body: string, key = ".:53") => `${key} {\n${body}\n}\n`;

function plan(Corefile: string, origins: string[], more: Partial<DesiredState> = {}) {
  const { patch, ...rest } = corefileTarget(sourcesOf(Corefile), "cluster.local.").plan(desired(origins, more));
  return { text: (patch as { data: { Corefile: string } } | undefined)?.data.Corefile, ...rest };
}

/** Our blocks for zones. */
function ours(text = ""): string {
  return text
    .split("# Managed by")
    .filter((it) => it.includes(".block-"))
    .join("");
}

/** For each of our blocks with this key, the first line of each directive but `errors` and our own `forward`. */
function copies(text: string | undefined, key = CORP): string[][] {
  return parseCorefile(text ?? "", "Corefile")
    .filter(({ words }) => words.some((word) => word.startsWith(`${key}:`)) && words.join().includes(".block-"))
    .map(({ body = [] }) => body.map(({ words }) => words.join(" ")).filter((it) => !/^errors$|10\.96\.7\.7/.test(it)));
}

test.for([
  [".:8053", "corp.example.:8053,"],
  ["dns://.:5353", "corp.example.:5353,"],
  [".:{$PORT}", "corp.example.:{$PORT},"],
  [".", "corp.example.,"],
])("beside %s, our key is %s", ([key, ours]) => {
  expect(plan(`tls://.:853 {\n}\n${key} {\n kubernetes cluster.local\n}\n`, ["corp.example."]).text).toContain(ours);
});

test("snippets are followed, comments and quotes are not taken for syntax, and a missing reload is not added", () => {
  const { block, text } = plan(
    '(rules) {\n forward a.ruled.example 192.0.2.1\n}\n# free.example {\n. {\n import rules\n log . "{ # }"\n}',
    ["ruled.example.", "free.example."],
  );
  expect(ours(text)).toContain('forward a.ruled.example 192.0.2.1\n    log . "{ # }"');
  expect(block).toMatchObject({ origins: new Set(["ruled.example.", "free.example."]), reloads: false });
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

test.for<[string, string[], RegExp?]>([
  [
    "health\nready\nloop\npprof\nreload\ndebug\ncache 30\non startup true\nsign db.x x\nwhoami\nforward . 192.0.2.1",
    [],
  ],
  [
    "log\ndns64\ndnstap /tmp/tap.sock full\nprometheus :9153",
    ["log", "dns64", "dnstap /tmp/tap.sock full", "prometheus :9153"],
  ],
  ["shed\nmultisocket 2\ntimeouts", ["shed", "multisocket 2"]],
  ["acl\nmetadata\ntsig\ndnssec", ["acl .", "metadata .", "tsig .", "dnssec ."]],
  ["hosts\ntemplate IN AAAA\nauto", ["hosts /etc/hosts .", "template IN AAAA .", "auto ."]],
  ["hosts f other.test\ntemplate IN A other.test\nfile f other.test\netcd other.test", []],
  ["file f other.test a.corp.test\nsecondary b.corp.test", ["file f a.corp.test.", "secondary b.corp.test"]],
  [
    "route53 x.test.:Z1 a.corp.test.:Z2\nazure group:b.corp.test",
    ["route53 a.corp.test.:Z2", "azure group:b.corp.test"],
  ],
  ["etcd corp.test {\nfallthrough\n}", ["etcd corp.test"]],
  ["etcd corp.test", [], /^`etcd corp.test` .*no longer answers/],
  ["template ANY ANY . {\nrcode NXDOMAIN\n}", [], /no longer answers/],
  ["forward . 192.0.2.1 {\nexcept a.corp.test\n}\nforward a.corp.test 192.0.2.2", ["forward a.corp.test 192.0.2.2"]],
  ["forward test 192.0.2.1\nforward a.corp.test 192.0.2.2", []],
  [
    "rewrite name a.corp.test a.b.example\nforward b.example 192.0.2.1",
    ["rewrite name a.corp.test a.b.example", "forward b.example 192.0.2.1"],
  ],
  ["k8s_external lb.corp.test\nkubernetes cluster.local", ["k8s_external lb.corp.test", "kubernetes cluster.local"]],
  [
    'metadata .\nlog . "{/kubernetes/client-namespace}"\nkubernetes x.y',
    ["metadata .", 'log . "{/kubernetes/client-namespace}"', "kubernetes x.y"],
  ],
  ["redis s3cret", [], /^`redis` .*does not know this plugin/],
  ["trace", [], /only once/],
  ["dnstap listen tcp://127.0.0.1:6000", [], /only once/],
  ["dynupdate a.corp.test", [], /only once/],
  ["dynupdate other.test", []],
  ["import /mnt/rules/*.conf", [], /^`import .mnt.rules.*cannot read/],
  ["hosts {\nimport /mnt/hosts\n}", [], /cannot read/],
  ["hosts f {$ZONE}\ntemplate IN A {$ZONE}", ["hosts f {$ZONE}", "template IN A {$ZONE}"]],
  ["template ANY ANY {$ZONE}", [], /from the environment/],
  ["forward {$STUB} 192.0.2.1", [], /from the environment/],
  ["rewrite name regex (.*)[.]svc[.]x {1}", ["rewrite name regex (.*)[.]svc[.]x {1}"], /rewrites into the zone/],
  ["rewrite name regex (.*)[.]corp.test {1}\nkubernetes x.y", ["rewrite name regex (.*)[.]corp.test {1}"]],
  ["log a.test#old b.test # c.test", ["log a.test b.test"]],
  ["rewrite name a.old.test a.corp.test", ["rewrite name a.old.test a.corp.test"], /rewrites into the zone/],
  [
    "rewrite name a.old.test a.dev.corp.test\nfile f dev.corp.test",
    ["rewrite name a.old.test a.dev.corp.test", "file f dev.corp.test"],
  ],
])("of %j, our block has %j", ([body, copied, warning]) => {
  const { text, warnings } = plan(block(body), [CORP]);
  expect(copies(text)).toEqual([copied]);
  expect(warnings?.get(CORP) ?? []).toEqual(warning ? [expect.stringMatching(warning)] : []);
});

test("a source that is copied for one zone does not hide another", () => {
  const { text } = plan(block("file f dev.corp.test"), [CORP, "dev.corp.test.", "a.dev.corp.test.", "other.test."]);
  expect([CORP, "other.test.", "dev.corp.test.", "a.dev.corp.test."].map((key) => copies(text, key))).toEqual([
    [["file f dev.corp.test"]],
    [["file f dev.corp.test"]],
    [[]],
    [[]],
  ]);
  expect(ours(text).match(/\.block-/g)).toHaveLength(2);
});

test("`grpc` runs after `forward`, so our forward leaves its names to it", () => {
  expect(ours(plan(block("grpc a.corp.test 192.0.2.1"), [CORP]).text)).toContain("except a.corp.test.");
});

test("there is one more `kubernetes` however many zones need it, and it watches pods only if it must", () => {
  const reverse = ["10.in-addr.arpa.", "168.192.in-addr.arpa."];
  expect(ours(plan(block(KUBERNETES), [CORP]).text)).not.toContain("kubernetes");
  expect(ours(plan(block(`ready\n${KUBERNETES}`), reverse).text)).not.toMatch(/pods|ready/);
  const text = ours(plan(block(`ready\n${KUBERNETES}`), [...reverse, CORP, "local."]).text);
  expect(text.match(/kubernetes|pods verified|ready/g)).toEqual(["ready", "kubernetes", "pods verified"]);
  expect(ours(plan(block("kubernetes cluster.local 10.0.0.0/8"), reverse).text)).toContain(
    "fallthrough in-addr.arpa. ip6.arpa.",
  );
});

test.for([
  [block(KUBERNETES), undefined],
  [block("kubernetes {$DOMAIN}"), undefined],
  [block("kubernetes", "cluster.local:53") + block("forward . 192.0.2.1"), undefined],
  [block("import /mnt/kubernetes.conf"), "OverlapsCluster"],
])("a zone above the cluster's domain, beside %j", ([Corefile = "", reason]) => {
  expect(plan(Corefile, ["local."]).states.get("local.")?.reason).toBe(reason);
});

test("with copying off, the cluster keeps its names, and the Zone names what it loses", () => {
  const Corefile = block(`${KUBERNETES}\nbind 10.0.0.1\nloadbalance\nlog\nacl other.test\nrewrite name a.b c.d\nhosts`);
  const { text, warnings } = plan(Corefile, ["local."], { copyDirectives: false });
  expect(copies(text, "local.")).toEqual([
    ["kubernetes cluster.local in-addr.arpa ip6.arpa", "bind 10.0.0.1", "loadbalance"],
  ]);
  expect(warnings?.get("local.")).toEqual(
    ["log", "hosts"].map((it) => expect.stringMatching(`^\`${it}\`.*turned off`)),
  );
});

test("`prometheus` is left out, and named, when it would keep series for too many zones", () => {
  const origins = Array.from({ length: MAX_MEASURED_ZONES }, (_, index) => `z${index}.test.`);
  const { text, warnings } = plan(block("prometheus :9153"), [...origins, CORP]);
  expect([copies(text), warnings?.get(CORP)]).toEqual([[[]], [expect.stringContaining("`prometheus :9153`")]]);
});

test.for<[string, string, string[][]]>([
  ["a stub block above it", block("log") + block("dns64", "test:53"), [["dns64"]]],
  ["two addresses", block("bind 10.0.0.1\nlog") + block("bind ::1"), [["bind 10.0.0.1", "log"], ["bind ::1"]]],
  ["two ports", block("log") + block("dns64", "test:5353"), [["dns64"], ["log"]]],
  [
    "a stub block on another address",
    block("bind 10.0.0.1") + block("bind 10.0.0.2", "test:53"),
    [["bind 10.0.0.2"], ["bind 10.0.0.1"]],
  ],
  // Two blocks of ours would overlap, which CoreDNS refuses.
  ["a stub block on one of all addresses", block("log") + block("bind 10.0.0.2", "test:53"), [["log"]]],
  ["an interface", block("bind lo") + block("bind 127.0.0.1", "test:53"), [["bind lo"]]],
  ["a view behind the block for all", block("log") + block("view v {\nexpr true\n}"), [["log"]]],
  ["a view for some clients, and no block for the rest", block("view v {\nexpr true\n}"), [["view v"]]],
  [
    "a view before a block that has a longer key too",
    block("view v {\nexpr true\n}") + block("log", ".:53 other.example:53"),
    [["view v"], ["log"]],
  ],
  [
    "two views, of which the second has a longer key too",
    block("view a {\nexpr true\n}") + block("view b {\nexpr true\n}", ".:53 other.example:53"),
    [["view a"], ["view b"]],
  ],
  ["no block for other names", block("bind 10.0.0.1\nlog\nkubernetes", "cluster.local:53"), [["bind 10.0.0.1"]]],
])("with %s, the zone is on each listener once", ([, Corefile, expected]) => {
  expect(copies(plan(Corefile, [CORP]).text)).toEqual(expected);
});

test.for([
  ["", "bind 10.0.0.2", 1],
  ["bind 10.0.0.1 10.0.0.2", "bind 10.0.0.2 10.0.0.3", 1],
  ["bind 10.0.0.1", "bind 10.0.0.2", 0],
  ["bind lo", "bind lo", 0],
  ["bind 10.0.0.1", "bind 10.0.0.1\nview v", 0],
  ["bind 10.0.0.1", "bind 10.0.0.1 10.0.0.2\nview v", 1],
] as const)("with %j in the main block and %j in a stub block above the zone, %i is named", ([main, stub, count]) => {
  const { warnings } = plan(block(main) + block(stub, "test:53"), [CORP]);
  expect(warnings?.get(CORP) ?? []).toEqual(Array(count).fill(expect.stringMatching(/^`test:53` .*same port and/)));
});

test("where only views answer, the marker name is still there for every client", () => {
  const [, marker] = parseCorefile(plan(block("view v {\nexpr true\n}"), [CORP]).text ?? "", "Corefile");
  expect(marker.body?.map(({ words }) => words[0])).toEqual(["errors", "hosts", "forward"]);
});

test("`hosts` for other zones is copied for a reverse zone, since it answers PTR there", () => {
  const reverse = "10.in-addr.arpa.";
  const copied = (option: string) =>
    copies(plan(block(`hosts f a.test b.test {\n${option}\n}`), [reverse]).text, reverse);
  expect([copied("ttl 5"), copied("no_reverse")]).toEqual([[["hosts f a.test b.test"]], [[]]]);
});

test("after an editor has made every line end in CRLF, our blocks still go without a trace", () => {
  const crlf = (text = "") => text.replaceAll("\n", "\r\n");
  const edited = crlf(plan(block("log"), [CORP]).text);
  expect(withoutBlocks(edited, "Corefile", (tag) => tag !== "")).toBe(crlf(block("log")));
  expect(plan(edited, [CORP]).text).toBe(plan(crlf(block("log")), [CORP]).text);
});

test("an encrypted listener is named, and gets no block", () => {
  const { text, warnings } = plan(block("tls a.crt a.key", ".:53 tls://.:853"), [CORP]);
  expect([copies(text), warnings?.get(CORP)]).toEqual([[[]], [expect.stringContaining("`tls://.:853`")]]);
});

test("a block for the very zone is a conflict that quotes it, unless it leads to us", () => {
  const state = (body: string) => plan(block("") + block(body, "Corp.Test:53"), [CORP]).states.get(CORP);
  expect(state("bind 10.0.0.1\nlog\nforward . 192.0.2.1")).toMatchObject({
    reason: "Conflict",
    message: expect.stringMatching(/`Corp.Test:53 \{`\. Remove that block.* With it go `log`, `forward . 192.0.2.1`/),
  });
  expect(state("forward . 10.96.7.7:53")).toMatchObject({ forwarded: true });
});

test("search names keep the owner's cache, in a block of their own, and go with their zone", () => {
  const searchNames = [CORP, "taken.test."].map((origin) => ({ origin, name: `${origin}node.example.` }));
  const { text } = plan(block("log\ncache 30") + block("", "taken.test:53"), [CORP, "taken.test."], { searchNames });
  expect([CORP, ...searchNames.map(({ name }) => name)].map((key) => copies(text, key))).toEqual([
    [["log"]],
    [["log", "cache 30"]],
    [],
  ]);
});

test.for([
  ["forward . /etc/resolv.conf", ["node"]],
  ["forward node.example 192.0.2.1:53 dns://[::1]:5353\nforward . /etc/resolv.conf", ["192.0.2.1", "[::1]:5353"]],
  ["file f node.example\nforward . /etc/resolv.conf", "local"],
  ["forward . tls://192.0.2.1", undefined],
] as const)("with %j, a search name goes to %j", ([body, resolvers]) => {
  const target = corefileTarget(sourcesOf(block(body)), "cluster.local.");
  expect(target.resolversOf("corp.test.node.example.", desired([]))).toEqual(resolvers);
});

test("the blocks of the release before are replaced, and removed on uninstall", () => {
  const marker = (kind: string) => `${ownerTag(ownerOf())}${kind}.zonesync.cluster.local.`;
  const old = ["", "-ptr"].map(
    (kind) => `\n${block(`hosts /dev/null ${marker(kind)} {\n}`, `z${kind}.test.:53,\n${marker(kind)}:53`)}`,
  );
  const Corefile = block("log") + old.join("");
  expect(plan(Corefile, [CORP]).text).toBe(plan(block("log"), [CORP]).text);
  expect(removeBlocks(ownerOf().service, { metadata: { name: "" }, data: { Corefile } }, "coredns")).toEqual({
    markers: [marker(""), marker("-ptr")],
    patch: { data: { Corefile: block("log") } },
  });
});

test.for([
  ["name a.corp.test b.example", "a.corp.test.", "b.example."],
  ["stop name suffix .Old.test. .corp.test answer auto", "old.test.", "corp.test."],
  [
    "continue name regex ^(.*)-(.*)\\.apps\\.corp\\.test\\.$ {1}.{2}.svc.cluster.local",
    "apps.corp.test.",
    "svc.cluster.local.",
  ],
  ["name regex (a|b)[.]corp.test\\.? x{1}y.example", "corp.test.", "example."],
  ["name regex a\\.test|b\\.example {1}", ".", "."],
  ["name prefix www. web.", ".", undefined],
  ["type ANY HINFO", undefined, undefined],
])("`rewrite %s` takes names from %s to %s", ([text, from, to]) => {
  const rewrite = readRewrite({ words: `rewrite ${text}`.split(" ") });
  expect([rewrite?.from, rewrite?.to]).toEqual([from, to]);
});

test.for<[string, string, string | undefined]>([
  ["log\nhosts {\n192.0.2.1 a.corp.test\nfallthrough\n}", "b.corp.test.", undefined],
  ["hosts {\n192.0.2.1 x A.corp.test\nfallthrough\n}", "a.corp.test.", "answers"],
  ["hosts /etc/coredns/NodeHosts {\nfallthrough\n}", "node.corp.test.", "answers"],
  ["hosts /mnt/hosts {\nfallthrough\n}", "a.corp.test.", "answers?"],
  ["acl a.corp.test {\nblock\n}", "b.a.corp.test.", "blocks"],
  ["acl a.corp.test {\nallow\n}\nacl corp.test {\nblock\n}", "a.corp.test.", undefined],
  ["acl {\nallow net 10.0.0.0/8\n}\nacl corp.test {\nblock\n}", "a.corp.test.", "blocks?"],
  ["acl {\nblock net 10.0.0.0/8\n}\nacl corp.test {\nblock\n}", "a.corp.test.", "blocks"],
  ["hosts /dev/null dev.corp.test", "a.dev.corp.test.", "answers"],
  ["hosts /dev/null corp.test", "a.dev.corp.test.", undefined],
  ['template IN A dev.corp.test {\nmatch "^ip-"\n}', "a.dev.corp.test.", "answers"],
  ["acl {\nblock type AAAA\n}", "a.corp.test.", undefined],
  ["acl {\nallow net 10.0.0.0/8\nblock\n}", "a.corp.test.", "blocks?"],
  ["rewrite name regex (.*)\\.apps\\.corp\\.test {1}.example", "a.apps.corp.test.", "rewrites"],
  ["rewrite name regex (.*)\\.apps\\.corp\\.test {1}.example", "a.corp.test.", undefined],
  ['template IN A corp.test {\nmatch "^ip-(?P<n>[0-9]+)"\n}', "ip-1.corp.test.", "answers"],
  ["template IN A {$ZONE}", "a.corp.test.", "answers?"],
  ["template IN AAAA corp.test", "a.corp.test.", undefined],
  ["file f dev.corp.test", "a.dev.corp.test.", "answers"],
  ["file f corp.test", "a.corp.test.", undefined],
  ["kubernetes k8s.corp.test", "a.k8s.corp.test.", "answers"],
  ["forward lab.corp.test 192.0.2.1", "a.lab.corp.test.", "forwards"],
  ["}\nlab.corp.test:53 {\nforward . 192.0.2.1", "a.lab.corp.test.", "forwards"],
])("with %j, cluster DNS deals with %s itself: %s", ([body, name, expected]) => {
  const sources = sourcesOf(plan(block(body), [CORP]).text ?? "", {
    NodeHosts: "192.0.2.1 node.corp.test # a.corp.test\n",
  });
  const override = overrideOf(sources, { name, type: "A" }, CORP);
  expect(override && `${override.action}${override.isCertain ? "" : "?"}`).toBe(expected);
});

test("cluster DNS answers the PTR of an address in `hosts` itself", () => {
  const origin = "10.in-addr.arpa.";
  const { text = "" } = plan(block("hosts /dev/null a.test {\n10.0.0.1 x.a.test\n10.0.0.2 x.b.test\n}"), [origin]);
  const action = (last: number) =>
    overrideOf(sourcesOf(text), { name: `${last}.0.0.${origin}`, type: "PTR" }, origin)?.action;
  expect([1, 2, 3].map(action)).toEqual(["answers", undefined, undefined]);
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
    const original = `.:53 {\n    errors\n    hosts {\n        fallthrough\n    }\n}${end}`;
    let text = original;
    for (const [shard, origins] of changes) {
      const [tag, blocks] = [
        ownerTag(ownerOf(shard)),
        planBlocks(desired(origins, { owner: ownerOf(shard) }), serverBlocks(sourcesOf(original)), "coredns").blocks,
      ];
      text = withBlocks(text, "Corefile", tag, blocks);
      expect(withBlocks(text, "Corefile", tag, blocks)).toBe(text);
    }
    expect(withoutBlocks(text, "Corefile", (tag) => tag !== "")).toBe(original);
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});
