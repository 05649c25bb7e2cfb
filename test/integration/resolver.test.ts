import { beforeAll, describe, expect, test } from "vitest";
import { dig, startWorld } from "../support/resolver/world.ts";
import { AT, zoneAt } from "../support/resolver/zones.ts";
import { lookUp, metric, useSites } from "../support/site-fixture.ts";

const rig = useSites();
let world: Awaited<ReturnType<typeof startWorld>>;
let replica: Awaited<ReturnType<typeof world.startReplica>>;

beforeAll(async () => {
  world = await startWorld(rig);
  replica = world.replica;
});

type Reply = Awaited<ReturnType<typeof dig>>;

const asPod = (question: string) => dig(world.clusterPort, question);
const passes = (name: string) => world.clusterDns.log.split(` IN ${name}. `).length - 1;

/** The last value, or else the kind of denial and the zone that it comes from. */
function outcome({ status, answer, authority }: Reply): string | undefined {
  const zone = authority.find((record) => record.includes(" SOA "))?.split(" ")[0];
  if (zone) return `${status === "NOERROR" ? "no data" : status} from ${zone}`;
  return status === "NOERROR" ? (answer.at(-1)?.split(" ").at(-1) ?? "no data") : status;
}

/** BIND leaves the start of a chain in a SERVFAIL, which no client reads. CoreDNS moves DNAMEs and signatures. */
function essence(reply: Reply) {
  const all = reply.status === "SERVFAIL" ? [] : reply.answer;
  const moved = all.filter((record) => / (DNAME|RRSIG) /.test(record));
  const answer = all.filter((record) => !moved.includes(record));
  return { outcome: outcome({ ...reply, answer }), answer, moved };
}

async function both(question: string): Promise<[Reply, Reply]> {
  return await Promise.all([asPod(question), dig(world.bindPort, question)]);
}

function agreesWithBind(cases: [string, string, string][]): void {
  test.concurrent.for(cases)("%s", async ([, question, expected], { expect }) => {
    const [ours, bind] = await both(question);
    expect(outcome(ours)).toBe(expected);
    expect(essence(ours)).toEqual(essence(bind));
  });
}

// These come first, while the log's rate limit is untouched.
describe("a cut whose servers all fail", () => {
  const warnings = () =>
    replica.process.log
      .split("\n")
      .filter((line) => line.includes("every name server of a delegation fails"))
      .map((line) => JSON.parse(line));
  const inStatus = async (zone: string) => (await world.site.status(zone)).replicas?.[0].failingDelegations;
  const failing = (zone: string) => metric(replica, `zonesync_loader_failing_delegations{zone="${zone}"}`);

  test("shows in the metrics, the log, /zones and the Zone's status, until one answers", async () => {
    const cut = "watched.corp.test.";
    const zones = async () => (await replica.http("/zones")).text;
    const failures = () => metric(replica, 'zonesync_loader_delegation_failures_total{zone="corp.test"}');
    expect([await failures(), await failing("corp.test")]).toEqual([0, 0]);
    for (const name of ["a", "b", "c"]) expect((await asPod(`${name}.${cut}`)).status).toBe("SERVFAIL");
    expect([await failures(), await failing("corp.test")]).toEqual([3, 1]);
    expect(await zones()).toContain(`"failingDelegations":["${cut}"]`);
    await expect.poll(() => inStatus("corp.test")).toEqual([cut]);
    const failure = `${AT.late} is unreachable over UDP (ECONNREFUSED)`;
    await expect.poll(warnings).toMatchObject([{ zone: "corp.test.", cut, failure }]);

    const child = zoneAt(AT.late, "watched.corp.test", ["www A 192.0.2.14"]);
    await rig.primary("nsd", { address: AT.late, port: world.delegationPort, zones: [child] });
    expect(outcome(await asPod(`www.${cut}`))).toBe("192.0.2.14");
    expect([await failures(), await failing("corp.test")]).toEqual([3, 0]);
    expect(await zones()).not.toContain(cut);
    await expect.poll(() => inStatus("corp.test")).toBeUndefined();
  });

  test("is counted with thirty others, which flood neither the log nor the status", async () => {
    const names = Array.from({ length: 30 }, (_, index) => `www.dead${index}.many.test`);
    expect(await Promise.all(names.map((name) => lookUp(replica, name)))).toEqual(names.map(() => "SERVFAIL"));
    expect(await failing("many.test")).toBe(30);
    await expect.poll(() => inStatus("many.test")).toHaveLength(10);
    await expect.poll(() => warnings().length).toBeGreaterThanOrEqual(10);
    expect(warnings().length).toBeLessThan(15);
  });
});

describe.concurrent("a pod gets what a BIND secondary with recursion gives", () => {
  describe("SERVFAIL, where no server of a cut answers", () => {
    test.for([
      ["its server is silent", "down", `${AT.silent} is silent`],
      ["its port is closed", "closed", `${AT.closed} is unreachable over UDP (ECONNREFUSED)`],
      ["its server refuses", "refused", `${AT.refuses} answers REFUSED`],
      ["its server refers to the cut itself", "selfreferral", `${AT.stale} is not authoritative`],
      ["its server lies below it, with no glue", "noglue", "ns.noglue.corp.test. has no address that we could find"],
      ["two cuts hold each other's servers", "ping", "ns.pong.corp.test. has no address that we could find"],
      ["the cut is a child's", "broken.child", `${AT.closed} is unreachable over UDP (ECONNREFUSED)`],
    ])("%s", async ([, cut, cause], { expect }) => {
      const [ours, bind] = await both(`www.${cut}.corp.test`);
      expect([ours.status, bind.status]).toEqual(["SERVFAIL", "SERVFAIL"]);
      const text = `every name server of ${cut}.corp.test. fails: ${cause}`;
      expect(ours.error?.startsWith(`22 (No Reachable Authority): (${text}`), ours.error).toBe(true);
    });
    agreesWithBind([["a CNAME leads there", "tofailure.corp.test", "SERVFAIL"]]);
  });

  describe("the address, where any server can answer", () => {
    agreesWithBind([
      ["the first packet is lost", "www.lb.corp.test", "192.0.2.10"],
      ["the first two are lost", "www.lossy.corp.test", "192.0.2.10"],
      ["every reply comes after the query was sent again", "www.slow.corp.test", "192.0.2.10"],
      ["the server with glue is silent, and one without is alive", "www.mixed.corp.test", "192.0.2.10"],
      ["three servers of four are silent", "www.fourth.corp.test", "192.0.2.10"],
      ["one of a server's two addresses is silent", "www.addresses.corp.test", "192.0.2.10"],
      ["EDNS gets FORMERR", "www.old.corp.test", "192.0.2.10"],
      ["EDNS gets FORMERR with no question", "www.older.corp.test", "192.0.2.10"],
      ["the reply needs TCP", "big.child.corp.test TXT", `"${"29".padStart(100, "0")}"`],
      ["the glue is IPv6", "www.v6.corp.test", "192.0.2.10"],
      ["a server without glue has only IPv6", "www.gluelessv6.corp.test", "192.0.2.10"],
      ["the server's name is in another zone of ours", "www.glueless.corp.test", "192.0.2.10"],
      ["the server's name is below another cut", "www.sibling.corp.test", "192.0.2.10"],
      ["one server's name does not exist", "www.absentns.corp.test", "192.0.2.10"],
      ["one server's name leads in a circle", "www.halfcircle.corp.test", "192.0.2.10"],
      ["the server is a forwarder", "www.forwarded.corp.test", "192.0.2.10"],
    ]);
  });

  describe("the child's answer", () => {
    agreesWithBind([
      ["below a cut", "www.child.corp.test", "192.0.2.10"],
      ["below one of two thousand cuts", "www.c1999.many.test", "192.0.2.15"],
      ["two cuts down", "www.deep.child.corp.test", "192.0.2.11"],
      ["a name that it lacks", "absent.child.corp.test", "NXDOMAIN from child.corp.test."],
      ["a type that it lacks", "www.child.corp.test AAAA", "no data from child.corp.test."],
      ["a denial with no SOA", "www.nosoa.corp.test AAAA", "no data"],
      ["for a CNAME below the cut", "delegated.corp.test", "192.0.2.10"],
      ["for a CNAME to the cut", "cut.corp.test", "192.0.2.12"],
      ["for a CNAME to a cut with an NSEC record", "app.signed.test", "192.0.2.30"],
      ["for a CNAME to a leftover record below the cut", "to.corp.test", "192.0.2.13"],
      ["for the leftover record itself", "app.moved.corp.test", "192.0.2.13"],
      ["its own CNAME", "alias.child.corp.test", "192.0.2.10"],
      ["its CNAME, when that is asked for", "out.child.corp.test CNAME", "www.pub."],
      ["its CNAME to a name that it lacks", "dangling.child.corp.test", "NXDOMAIN from child.corp.test."],
      ["its CNAME to a type that it lacks", "alias.child.corp.test AAAA", "no data from child.corp.test."],
      ["its CNAME into its own child", "todeep.child.corp.test", "192.0.2.11"],
      ["its CNAME to a public name", "out.child.corp.test", "192.0.2.20"],
      ["its CNAME to a Service", "service.child.corp.test", "10.96.0.7"],
      ["its loop of CNAMEs", "loop.child.corp.test", "SERVFAIL"],
      ["but not its copy of a public name", "out.poison.corp.test", "192.0.2.20"],
      ["but not for DS at the cut", "child.corp.test DS", "no data from corp.test."],
      ["but not above the cut", "empty.corp.test", "no data from corp.test."],
    ]);
  });

  describe("our data, where a chain comes back", () => {
    agreesWithBind([
      ["from a public name", "out.corp.test", "192.0.2.1"],
      ["to a type that we lack", "out.corp.test AAAA", "no data from corp.test."],
      ["to a name that only the public has", "outgone.corp.test", "NXDOMAIN from corp.test."],
      ["to a name that the public has too", "outshadow.corp.test", "192.0.2.2"],
      ["to a name below a cut", "outchild.corp.test", "192.0.2.10"],
      ["by a public DNAME", "outdname.corp.test", "192.0.2.1"],
      ["from a Service, which cluster DNS asks us to finish", "external.corp.test", "192.0.2.1"],
      ["from a child", "up.child.corp.test", "192.0.2.1"],
      ["by a child's DNAME", "www.renamed.child.corp.test", "192.0.2.1"],
      ["from a child's server that has an old copy of our zone", "up.poison.corp.test", "192.0.2.1"],
      ["to where it began", "outloop.corp.test", "SERVFAIL"],
      ["after it left a plain zone", "out.plain.test", "192.0.2.1"],
    ]);
  });

  describe("the end of a CNAME that leaves", () => {
    agreesWithBind([
      ["to another zone of ours", "synced.corp.test", "192.0.2.2"],
      ["to a Service", "service.corp.test", "10.96.0.7"],
      ["to a public name", "outside.corp.test", "192.0.2.20"],
      ["to a name that does not exist", "dangling.corp.test", "NXDOMAIN from ."],
      ["from a plain zone to a Service", "service.plain.test", "10.96.0.7"],
      ["from a plain zone to a public name", "outside.plain.test", "192.0.2.20"],
      ["but no public name in a zone of ours", "public.corp.test", "NXDOMAIN from corp.test."],
    ]);
  });

  test.for([
    ["of both zones", "app.signed.test", 2, 0],
    ["and the proof for our wildcard", "a.wild.signed.test", 2, 1],
    ["and the proof for the child's wildcard", "a.any.gslb.signed.test", 1, 1],
    ["and the proof of the child's denial", "absent.gslb.signed.test", 0, 1],
  ] as const)("with DO, the signatures %s", async ([, name, signatures, proofs], { expect }) => {
    const [ours, bind] = await both(`+dnssec ${name}`);
    const nsec = ({ authority }: Reply) => authority.filter((record) => / NSEC /.test(record));
    expect(ours.answer.filter((record) => record.includes(" RRSIG "))).toHaveLength(signatures);
    expect(essence(ours)).toEqual(essence(bind));
    expect(nsec(ours).length).toBeGreaterThanOrEqual(2 * proofs);
    expect(nsec(ours)).toEqual(expect.arrayContaining(nsec(bind)));
  });
});

describe.concurrent("beyond what BIND does", () => {
  test.for([
    ["lame servers are passed over, also one with a public address to give", "www.lame.corp.test", "192.0.2.10"],
    ["a server's denial does not count if it is the parent zone's", "www.wrongsoa.corp.test", "SERVFAIL"],
    ["nor if the server recurses, and knows only public names", "www.publiconly.corp.test", "SERVFAIL"],
    ["the node's resolver stands in for a closed port", "www.rescued.corp.test", "192.0.2.23"],
    ["and for a silent server", "www.rescuedlate.corp.test", "192.0.2.23"],
    ["its denial counts if it is the child's", "absent.rescued.corp.test", "NXDOMAIN from rescued.corp.test."],
    ["a name falls through", "public.split.test", "192.0.2.21"],
    ["a name that falls through leads back to us", "back.split.test", "192.0.2.1"],
    ["a name that falls through does not exist", "absent.split.test", "NXDOMAIN from ."],
    ["an empty non-terminal that falls through still exists", "empty.split.test", "no data from split.test."],
  ])("%s", async ([, question, expected], { expect }) => {
    expect(outcome(await asPod(question))).toBe(expected);
  });
});

test("a new delegation to a zone that is synced too leaves that zone to answer", async () => {
  await world.primary.update("parent.test", { add: ["sub 300 NS ns", "to 300 CNAME www.sub"] });
  await expect.poll(() => lookUp(replica, "to.parent.test")).toEqual(["www.sub.parent.test", "192.0.2.30"]);
});

describe("no query circles", () => {
  test("a name of a synced zone never goes back to cluster DNS", async () => {
    for (const label of ["fresh.child.corp", "fresh.closed.corp", "fresh.split"])
      await lookUp(replica, `${label}.test`);
    await lookUp(replica, "fresh.pub");
    await expect.poll(() => passes("fresh.pub")).toBeGreaterThan(0);
    expect(world.clusterDns.log).not.toMatch(/ fresh\.\S+\.test\. /);
  });

  test("a name that cluster DNS forwards to us, and that we lack, fails, whatever the node's resolver says", async () => {
    for (const name of ["www.unserved.test", "absent.unserved.test", "circle.corp.test"]) {
      expect(outcome(await asPod(name)), name).toBe("SERVFAIL");
    }
    await expect.poll(() => passes("www.unserved.test")).toBeGreaterThan(0);
  });

  test("a circle that strips the mark ends in SERVFAIL, after one query and its retransmissions", async () => {
    const reply = await dig(replica.dnsPort, "www.stripped.test");
    expect(reply).toMatchObject({ status: "SERVFAIL", error: expect.stringContaining("no answer from cluster DNS") });
    await expect.poll(() => passes("www.stripped.test")).toBeGreaterThan(0);
    expect(await lookUp(replica, "www.stripped.test")).toBe("SERVFAIL");
    expect(passes("www.stripped.test")).toBeLessThanOrEqual(5);
  });

  test("a circle through a delegated server ends in SERVFAIL", async () => {
    const reply = await dig(replica.dnsPort, "www.round.corp.test");
    expect(reply).toMatchObject({ status: "SERVFAIL", error: expect.stringContaining(`${AT.backToUs} is silent`) });
    await expect.poll(() => passes("www.round.corp.test")).toBeGreaterThan(0);
    // The forwarder sends each of our five copies twice.
    expect(passes("www.round.corp.test")).toBeLessThanOrEqual(10);
  });

  test("a deleted Zone's name goes to the node's resolver, without passing cluster DNS", async () => {
    expect(await lookUp(replica, "public.deleted.test")).toBe("NXDOMAIN");
    await world.site.zones.delete("deleted.test");
    await expect.poll(() => lookUp(replica, "public.deleted.test")).toEqual(["192.0.2.25"]);
    expect(passes("public.deleted.test")).toBe(0);
    expect(outcome(await asPod("public.deleted.test"))).toBe("192.0.2.25");
    await expect.poll(() => world.site.stored("deleted.test")).toEqual([]);
  });

  async function replaceReplica(upstreamPort?: number): Promise<void> {
    await Promise.all([replica.process.kill(), replica.coredns.kill()]);
    replica = await world.startReplica(upstreamPort);
    await expect.poll(async () => outcome(await asPod("www.corp.test"))).toBe("192.0.2.1");
  }

  test("but not on a replica that started after the deletion, which cannot tell that the zone is gone", async () => {
    await replaceReplica();
    expect(outcome(await asPod("www.deleted.test"))).toBe("SERVFAIL");
  });

  test("a circle through the node's resolver ends in SERVFAIL", async () => {
    await replaceReplica(world.clusterPort);
    const reply = await dig(replica.dnsPort, "round.split.test");
    expect(reply).toMatchObject({ status: "SERVFAIL", error: expect.stringContaining("the node's resolver") });
    await expect.poll(() => passes("round.split.test")).toBeGreaterThan(0);
    expect(passes("round.split.test")).toBeLessThanOrEqual(5);
  });
});
