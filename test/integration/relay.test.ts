import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { startCoreDns } from "../support/coredns.ts";
import { query } from "../support/dig.ts";
import { draftOf, storeIn } from "../support/drafts.ts";
import { freePort } from "../support/ports.ts";
import { type Process, tempDir } from "../support/process.ts";
import { lookUp, useSites } from "../support/site-fixture.ts";
import { generateZone, smallZone } from "../support/zones.ts";
import type { Daemon, Site } from "../support/zonesync.ts";

const rig = useSites();
let site: Site;
let replica: Daemon;
let clusterDns: Process;

const zone = (origin: string, lines: string[]) => ({ origin, text: smallZone(origin, lines) });

beforeAll(async () => {
  const [dnsPort, clusterPort, childPort] = await Promise.all([freePort(), freePort(), freePort()]);
  const child = [
    "@ A 192.0.2.12",
    "www A 192.0.2.10",
    "out CNAME www.outside.test.",
    "deep NS ns.deep",
    "ns.deep A 127.0.0.3",
  ];
  const [upstream] = await Promise.all([
    rig.primary("nsd", {
      zones: [
        zone("test", [
          "www.outside A 192.0.2.20",
          "public.split A 192.0.2.21",
          "public.corp A 192.0.2.22",
          "www.dead.corp A 192.0.2.23",
        ]),
      ],
    }),
    rig.primary("nsd", {
      address: "127.0.0.2",
      port: childPort,
      zones: [zone("child.corp.test", child), zone("glueless.corp.test", child)],
    }),
    rig.primary("nsd", {
      address: "127.0.0.3",
      port: childPort,
      zones: [zone("deep.child.corp.test", ["www A 192.0.2.11"])],
    }),
  ]);
  const corefile = join(tempDir("cluster-dns"), "Corefile");
  const block = (name: string, body: string) => `${name}:${clusterPort} {\nbind 127.0.0.1\nlog\n${body}\n}\n`;
  const toUs = `forward . 127.0.0.1:${dnsPort}`;
  const service = "hosts {\n10.96.0.7 db.apps.svc.cluster.local\n}";
  const blocks = [block(".", `forward . 127.0.0.1:${upstream.port}`), block("cluster.local", service)];
  writeFileSync(
    corefile,
    [...blocks, ...["corp.test", "split.test", "unserved.test"].map((name) => block(name, toUs))].join(""),
  );
  clusterDns = rig.keep(await startCoreDns(corefile));

  site = await rig.site();
  const metadata = { name: "settings", labels: { "zonesync.dev/role": "settings" } };
  await site.configMaps.create({ metadata, data: { clusterResolvers: `127.0.0.1:${clusterPort}` } });
  const corp = [
    ...[
      "child NS ns.child",
      "ns.child A 127.0.0.2",
      "glueless NS server.split.test.",
      "dead NS ns.dead",
      "ns.dead A 127.0.0.4",
    ],
    ...["synced CNAME www.split.test.", "service CNAME db.apps.svc.cluster.local.", "outside CNAME www.outside.test."],
    ...["delegated CNAME www.child", "cut CNAME child", "circle CNAME www.unserved.test.", "far.empty NS ns.child"],
  ];
  await storeIn(site, await draftOf("corp.test", `${generateZone("corp.test", 8000)}${corp.join("\n")}\n`));
  const split = smallZone("split.test", ["www A 192.0.2.1", "server A 127.0.0.2"]);
  await storeIn(site, await draftOf("split.test", split), { fallthrough: true });
  replica = await site.startReplica({
    dnsPort,
    args: ["--upstream", `127.0.0.1:${upstream.port}`, "--delegation-port", childPort],
  });
});

describe("a stub resolver gets a finished answer", () => {
  test.each([
    ["under a delegation", "www.child.corp.test", "192.0.2.10"],
    ["under a delegation with no glue", "www.glueless.corp.test", "192.0.2.10"],
    ["two delegations down", "www.deep.child.corp.test", "192.0.2.11"],
    ["under a delegation whose server is down, from upstream", "www.dead.corp.test", "192.0.2.23"],
    ["for a CNAME in a delegated zone", "out.child.corp.test", "192.0.2.20"],
    ["for a CNAME into a delegation", "delegated.corp.test", "192.0.2.10"],
    ["for a CNAME to a delegated name", "cut.corp.test", "192.0.2.12"],
    ["for a CNAME to another synced zone", "synced.corp.test", "192.0.2.1"],
    ["for a CNAME to a Service", "service.corp.test", "10.96.0.7"],
    ["for a CNAME to an outside name", "outside.corp.test", "192.0.2.20"],
    ["for a name that falls through", "public.split.test", "192.0.2.21"],
  ])("%s", async (_, name, address) => {
    expect((await lookUp(replica, name)).at(-1)).toBe(address);
  });

  test.each(["public.corp.test", "absent.child.corp.test", "absent.split.test"])(
    "that %s does not exist",
    async (name) => {
      expect(await lookUp(replica, name)).toBe("NXDOMAIN");
    },
  );
});

test("a name that exists only above a delegation still exists", async () => {
  expect(await lookUp(replica, "empty.corp.test")).toEqual([]);
});

test("a new delegation to a zone that is synced too leaves that zone to answer", async () => {
  await storeIn(site, await draftOf("sub.parent.test", smallZone("sub.parent.test", ["www A 192.0.2.30"])));
  await storeIn(site, await draftOf("parent.test", smallZone("parent.test")));
  await expect.poll(() => lookUp(replica, "ns.parent.test")).toEqual(["127.0.0.1"]);
  await storeIn(
    site,
    await draftOf("parent.test", smallZone("parent.test", ["sub NS ns", "to CNAME www.sub"], { serial: 2 })),
  );
  await expect.poll(() => lookUp(replica, "to.parent.test")).toEqual(["www.sub.parent.test", "192.0.2.30"]);
});

test("a zone with too many delegations to route answers with referrals, until it has fewer", async () => {
  const cuts = (count: number) => Array.from({ length: count }, (_, index) => `c${index} NS server.split.test.`);
  const reply = () => query(replica.dnsPort, "www.c0.many.test", "A", { timeoutMs: 8000 });
  await storeIn(site, await draftOf("many.test", smallZone("many.test", cuts(1001))));
  await expect.poll(reply).toMatchObject({ rcode: "NOERROR", authorities: [{ name: "c0.many.test", type: "NS" }] });
  await expect.poll(async () => (await replica.http("/zones")).text).toContain("over 1000 delegations");
  await storeIn(site, await draftOf("many.test", smallZone("many.test", cuts(1000), { serial: 2 })));
  await expect.poll(reply).toMatchObject({ rcode: "NXDOMAIN", authorities: [{ name: "test", type: "SOA" }] });
});

describe("no query circles", () => {
  const passes = (name: string) => clusterDns.log.split(` ${name}. `).length - 1;

  test("a name of a synced zone never goes back to cluster DNS", async () => {
    await lookUp(replica, "outside.corp.test");
    await expect.poll(() => passes("www.outside.test")).toBeGreaterThan(0);
    expect(clusterDns.log).not.toMatch(/(corp|split)\.test\. /);
  });

  test("a name that cluster DNS forwards to us, and that we lack, passes there once and fails", async () => {
    expect(await lookUp(replica, "circle.corp.test")).toBe("SERVFAIL");
    expect(await lookUp(replica, "www.unserved.test")).toBe("SERVFAIL");
    await expect.poll(() => passes("www.unserved.test")).toBe(1);
  });

  test("a withdrawn zone goes upstream while cluster DNS still forwards it", async () => {
    await site.configMaps.delete("zone-corp.test");
    await expect.poll(() => lookUp(replica, "public.corp.test")).toEqual(["192.0.2.22"]);
    expect(passes("public.corp.test")).toBe(0);
  });
});
