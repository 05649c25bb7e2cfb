// A Zone changes only where cluster DNS gets the zone's records from.
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { type QueryOptions, query } from "../support/dig.ts";
import { type CoreDnsProgram, LivedInDns, mainBlock } from "../support/lived-in.ts";
import { startLivedIn } from "../support/lived-in-fixture.ts";
import { freePort } from "../support/ports.ts";
import { capture } from "../support/process.ts";
import { useSites } from "../support/site-fixture.ts";
import { smallZone } from "../support/zones.ts";
import { MAIN } from "../support/zonesync.ts";

const sites = useSites();
const API_SERVER = "10.96.0.1";
const RECORDS = [
  "www A 192.0.2.10",
  "db A 192.0.2.11",
  "secret A 192.0.2.12",
  "x.lab A 192.0.2.13",
  "x.dev A 192.0.2.14",
];
/** The primary and the nodes' resolver have the same records, but for one that tells them apart. */
const zonesOf = (who: string) => ({
  "corp.test": smallZone("corp.test", [...RECORDS, `who TXT ${who}`]),
  "other.test": smallZone("other.test", ["www A 192.0.2.20", `who TXT ${who}`]),
  "10.in-addr.arpa": smallZone("10.in-addr.arpa", ["3.2.1 PTR printer.corp.test."]),
});
const ALWAYS = [
  ...["www", "db", "secret", "x.lab", "x.dev", "missing"].flatMap((name) => [
    `${name}.corp.test A`,
    `${name}.corp.test AAAA`,
  ]),
  ...["www.other.test A", "www.outside.example A", "3.2.1.10.in-addr.arpa PTR", "1.0.96.10.in-addr.arpa PTR"],
  "kubernetes.default.svc.cluster.local A",
];

let world: Awaited<ReturnType<typeof startLivedIn>>;
let sparePorts: number[];

beforeAll(async () => {
  const outside = {
    ...zonesOf("upstream"),
    "outside.example": smallZone("outside.example", ["www A 192.0.2.40"]),
  };
  const [resolver, lab] = await Promise.all([
    sites.primary("bind", { zones: Object.entries(outside).map(([origin, text]) => ({ origin, text })) }),
    sites.primary("bind", {
      zones: [{ origin: "lab.corp.test", text: smallZone("lab.corp.test", ["x A 192.0.2.99"]) }],
    }),
  ]);
  const servers = { "192.0.2.5": lab.port, "192.0.2.53": resolver.port };
  world = await startLivedIn(sites, { zones: zonesOf("zonesync"), resolver: resolver.port, servers });
  sparePorts = [await freePort(), await freePort()];
  const operator = await world.startOperator();
  for (const name of Object.keys(zonesOf(""))) await world.applyZone(name);
  const corefile = async () => (await world.files()).Corefile;
  for (const name of Object.keys(zonesOf("")))
    await operator.process.waitFor(async () => (await corefile()).includes(`\n${name}.:53,`));
});

/** A question is a name and a type, and then "@ADDRESS" or "from ADDRESS". */
async function answer(port: number, question: string): Promise<string> {
  const [name, type] = question.split(" ");
  const options: QueryOptions = { address: /@(\S+)/.exec(question)?.[1], source: /from (\S+)/.exec(question)?.[1] };
  const { rcode, values } = await query(port, name, type as "A", options);
  return rcode === "NOERROR" ? values.toSorted().join() : rcode;
}

async function answers(dns: LivedInDns, program: CoreDnsProgram, files: Record<string, string>, questions: string[]) {
  await dns.mount(files);
  const coredns = await dns.start(program);
  try {
    return Object.fromEntries(await Promise.all(questions.map(async (it) => [it, await answer(dns.port, it)])));
  } finally {
    await coredns.kill();
  }
}

interface Case {
  title: string;
  Corefile: string;
  files?: Record<string, string>;
  /** The answers that the Corefile gives, before the Zones and after them. */
  same: Record<string, string>;
  /** Those that the Zones change, besides the record that says who answers. */
  changed?: Record<string, string>;
  warnings?: RegExp[];
  /** For a directive that CoreDNS 1.10 lacks. */
  onlyNew?: boolean;
}

const DEV_ZONE = smallZone("dev.corp.test", ["x A 192.0.2.77"]);
const CASES: Case[] = [
  {
    title: "the cluster's domain lies in the zone",
    Corefile: mainBlock("", { kubernetes: "k8s.corp.test" }),
    same: {
      "kubernetes.default.svc.k8s.corp.test A": API_SERVER,
      "10-244-0-9.default.pod.k8s.corp.test A": "10.244.0.9",
      "www.corp.test.default.svc.k8s.corp.test A": "NXDOMAIN",
      "1.0.96.10.in-addr.arpa PTR": "kubernetes.default.svc.k8s.corp.test",
    },
  },
  {
    title: "forward and file have parts of the zone, and a forward for all of it gives way",
    Corefile: mainBlock(
      "forward lab.corp.test 192.0.2.5\n    forward corp.test 192.0.2.53\n    file /etc/coredns/dev.zone dev.corp.test",
    ),
    files: { "dev.zone": DEV_ZONE },
    same: { "x.lab.corp.test A": "192.0.2.99", "x.dev.corp.test A": "192.0.2.77", "y.dev.corp.test A": "NXDOMAIN" },
  },
  {
    title: "a forward behind the catch-all was never asked",
    Corefile: mainBlock("", { forward: "forward . /etc/resolv.conf\n    forward lab.corp.test 192.0.2.5" }),
    same: { "x.lab.corp.test A": "192.0.2.13" },
  },
  {
    title: "hosts, templates and rewrites override names",
    Corefile: mainBlock(`hosts {
        192.0.2.66 www.corp.test   # until the move
        fallthrough
    }
    template IN A corp.test {
        match "^ip-(?P<n>[0-9]+)[.]corp[.]test[.]$"
        answer "{{ .Name }} 60 IN A 192.0.2.{{ .Group.n }}"
        fallthrough
    }
    rewrite name db.corp.test kubernetes.default.svc.cluster.local
    rewrite name alias.corp.test secret.corp.test
    rewrite name exact sibling.corp.test www.other.test
    rewrite name cdn.corp.test www.outside.example
    rewrite stop {
        name regex (.*)\\.apps\\.corp\\.test {1}.default.svc.cluster.local
        answer name (.*)\\.default\\.svc\\.cluster\\.local {1}.apps.corp.test
    }`),
    same: {
      "www.corp.test A": "192.0.2.66",
      "ip-7.corp.test A": "192.0.2.7",
      "db.corp.test A": API_SERVER,
      "alias.corp.test A": "192.0.2.12",
      "sibling.corp.test A": "192.0.2.20",
      "cdn.corp.test A": "192.0.2.40",
      "kubernetes.apps.corp.test A": API_SERVER,
    },
  },
  {
    title: "acl blocks a name and a client, and dns64 makes addresses",
    Corefile: mainBlock(`acl secret.corp.test {
        block
    }
    acl {
        block net 127.0.9.0/24
    }
    dns64 {
        allow_ipv4
    }
    log . {combined} {
        class denial error
    }
    any
    minimal
    bufsize 1232
    nsid`),
    same: {
      "secret.corp.test A": "REFUSED",
      "www.corp.test A from 127.0.9.1": "REFUSED",
      "www.corp.test AAAA": "64:ff9b::c000:20a",
    },
  },
  {
    title: "one block is for IPv4 and one for IPv6",
    Corefile:
      mainBlock("bind 127.0.0.1") +
      ".:53 {\n    bind ::1\n    hosts {\n        192.0.2.6 db.corp.test\n        fallthrough\n    }\n    forward . /etc/resolv.conf\n}\n",
    same: { "db.corp.test A @::1": "192.0.2.6", "db.corp.test A": "192.0.2.11" },
    changed: { "who.corp.test TXT @::1": "zonesync" },
  },
  {
    title: "views, and stub blocks above and below the zone, have rules of their own",
    Corefile: `. {
    view guests {
        expr incidr(client_ip(), '127.0.8.0/24')
    }
    acl db.corp.test {
        block
    }
    forward . /etc/resolv.conf
}
${mainBlock("template ANY AAAA {\n        rcode REFUSED\n    }", { key: "." })}
in-addr.arpa {
    forward . 192.0.2.53
}
lab.corp.test {
    forward . 192.0.2.5
}
`,
    same: {
      "db.corp.test A from 127.0.8.1": "REFUSED",
      "db.corp.test A": "192.0.2.11",
      "www.corp.test AAAA": "REFUSED",
      "www.corp.test AAAA from 127.0.8.1": "",
      "x.lab.corp.test A": "192.0.2.99",
    },
    changed: { "who.corp.test TXT from 127.0.8.1": "zonesync" },
  },
  {
    title:
      "a view stands before a block with several keys, whose hosts has PTR records and a zone from the environment",
    Corefile: `.:53 {
    view guests {
        expr incidr(client_ip(), '127.0.8.0/24')
    }
    acl db.corp.test {
        block
    }
    forward . /etc/resolv.conf
}
${mainBlock("hosts /etc/coredns/hosts office.example {$NO_SUCH_PREFIX}corp.test {\n        fallthrough\n    }", { key: "cluster.local:53, .:53" })}`,
    files: { hosts: "10.1.2.3 mine.office.example\n192.0.2.66 www.corp.test\n" },
    same: {
      "db.corp.test A from 127.0.8.1": "REFUSED",
      "www.corp.test A": "192.0.2.66",
      "3.2.1.10.in-addr.arpa PTR": "mine.office.example",
    },
  },
  {
    title: "only the clients of a view are answered",
    Corefile: mainBlock("view pods {\n        expr client_ip() == '127.0.0.1'\n    }"),
    same: { "www.corp.test A from 127.0.8.1": "REFUSED", "www.corp.test A": "192.0.2.10" },
  },
  {
    title: "k3s imports overrides, and a snippet holds a rule",
    Corefile: `(quiet) {
    acl secret.corp.test {
        filter
    }
}
${mainBlock(`hosts /etc/coredns/NodeHosts {
        ttl 60
        reload 15s
        fallthrough
    }
    import quiet
    import /etc/coredns/custom/*.override`)}import /etc/coredns/custom/*.server
`,
    files: {
      NodeHosts: "192.0.2.81 node-1.corp.test\n",
      "custom/db.override": "rewrite name db.corp.test kubernetes.default.svc.cluster.local\n",
      "custom/test.server": "test.example:53 {\n    forward . 192.0.2.53\n}\n",
    },
    same: { "node-1.corp.test A": "192.0.2.81", "db.corp.test A": API_SERVER, "secret.corp.test A": "" },
  },
  {
    title: "hosts had the whole zone, and a file had another",
    Corefile: mainBlock(`hosts /dev/null corp.test {
        192.0.2.66 www.corp.test
    }
    file /etc/coredns/other.zone other.test`),
    files: { "other.zone": smallZone("other.test", ["www A 192.0.2.20", "who TXT file"]) },
    same: { "www.corp.test A": "192.0.2.66" },
    changed: Object.fromEntries(
      ["db", "secret", "x.lab", "x.dev", "missing"].flatMap((name, index) => [
        [`${name}.corp.test A`, name === "missing" ? "NXDOMAIN" : `192.0.2.${11 + index}`],
        [`${name}.corp.test AAAA`, name === "missing" ? "NXDOMAIN" : ""],
      ]),
    ),
  },
  {
    title: "a file lies over the zone, and the newest plugins are in use",
    Corefile: mainBlock(`file /etc/coredns/corp.zone corp.test {
        fallthrough
    }
    multisocket 2
    shed
    timeouts {
        read 5s
    }
    metadata
    cancel
    local
    header {
        response set ra
    }`),
    files: { "corp.zone": smallZone("corp.test", ["db A 192.0.2.88"]) },
    same: { "db.corp.test A": "192.0.2.88", "www.corp.test A": "192.0.2.10" },
    onlyNew: true,
  },
  {
    title: "what cannot be kept is named",
    Corefile: mainBlock(
      "autopath @kubernetes\n    rewrite name suffix .old.example .corp.test answer auto\n    pprof 127.0.0.1:0",
    ).replace("insecure", "verified"),
    same: { "who.old.example TXT": "upstream" },
    warnings: [
      /^`autopath @kubernetes` .*no final dot/,
      /^`rewrite name suffix .old.example .corp.test.*upstream's records/,
    ],
  },
];

test.for(CASES)("$title", async ({ Corefile, files, same, changed, warnings = [], onlyNew }) => {
  const owners = { Corefile, ...files };
  const edited = await world.configure(owners, "corp.test.");
  const moved = { "who.corp.test TXT": "zonesync", "who.other.test TXT": "zonesync", ...changed };
  const questions = [...new Set([...ALWAYS, ...Object.keys({ ...same, ...moved })])];
  const programs = onlyNew ? (["coredns"] as const) : (["coredns", "coredns-old"] as const);
  for (const [index, program] of programs.entries()) {
    const [before, after] = await Promise.all([
      answers(new LivedInDns(sparePorts[index], world.around), program, owners, questions),
      answers(new LivedInDns(world.port, world.around), program, edited, questions),
    ]);
    expect(before).toMatchObject(same);
    for (const [question, value] of Object.entries(moved)) expect(before[question]).not.toBe(value);
    expect(after).toEqual({ ...before, ...moved });
  }
  const listed = async () => (await world.site.status("corp.test")).clusterDnsWarnings ?? [];
  await expect.poll(listed).toEqual(warnings.map((it) => expect.stringMatching(it)));
  for (const text of await listed())
    await expect.poll(() => world.warnings("corp.test")).toContain(`ForwardedWithLimits: ${text}`);
});

test("our block follows the owner's edits, logs pods and not our probes, and trace tells who answers", async () => {
  const { clusterDns, site, port, system } = world;
  await clusterDns.mount(await world.configure({ Corefile: mainBlock("log") }, "corp.test."));
  const coredns = await clusterDns.start();
  onTestFinished(async () => void (await coredns.kill()));
  const edit = async (change: (text: string) => string, expected: RegExp) => {
    await system.patch("coredns", { data: { Corefile: change((await world.files()).Corefile) } });
    await expect.poll(async () => (await world.files()).Corefile).toMatch(expected);
    await clusterDns.mount(await world.files());
  };
  const trace = async (name: string) => {
    const env = { KUBECONFIG: site.cluster.kubeconfig };
    const { code, stdout } = await capture(process.execPath, [MAIN, "trace", name, "-o", "json"], { env });
    return { code, ...JSON.parse(stdout) };
  };

  await edit(
    (text) => text.replace("log", "log\n    hosts {\n        192.0.2.66 www.corp.test\n        fallthrough\n    }"),
    /2\.66.*2\.66/s,
  );
  await expect.poll(() => answer(port, "www.corp.test A from 127.0.7.7")).toBe("192.0.2.66");
  await expect
    .poll(async () => (await site.condition("corp.test", "ClusterDNS"))?.message)
    .toMatch(/Every replica.*it\.$/);
  expect(coredns.log).toMatch(/127\.0\.7\.7:\d+ .*"A IN www\.corp\.test\. /);
  expect(coredns.log).not.toMatch(/IN \S*zonesync/);
  const [overridden, ordinary] = await Promise.all([trace("www.corp.test"), trace("db.corp.test")]);
  expect(overridden).toMatchObject({
    code: 1,
    reason: "Overridden",
    message: expect.stringContaining("answers www.corp.test itself, by `hosts"),
  });
  expect(ordinary).toMatchObject({ code: 0, reason: "Resolves" });

  await edit(
    (text) => `${text}corp.test:53 more.test:53 {\n    cache 5\n    forward . 192.0.2.53\n}\n`,
    /^(?!.*\ncorp\.test\.:53,)/s,
  );
  const quoted = /`corp.test:53 more.test:53 \{`.*also serves more\.test\..*loses `cache 5`, `forward . 192.0.2.53`/;
  await expect
    .poll(() => site.condition("corp.test", "ClusterDNS"))
    .toMatchObject({ reason: "Conflict", message: expect.stringMatching(quoted) });
  await expect
    .poll(() => world.warnings("corp.test"))
    .toContainEqual(expect.stringMatching(/^Conflict: the zone is withdrawn/));
  await expect.poll(() => answer(port, "who.corp.test TXT")).toBe("upstream");
  expect(await answer(port, "who.other.test TXT")).toBe("zonesync");
});
