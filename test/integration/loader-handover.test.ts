// Who answers a zone, CoreDNS or the loader, and how it passes from one to the other.
import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { describe, test } from "vitest";
import { keepAsking, reportOf, reportsOf } from "../support/answers/replica.ts";
import { query } from "../support/dig.ts";
import { draftOf, storeIn } from "../support/drafts.ts";
import { lookUp, metric, useSites } from "../support/site-fixture.ts";
import { generateZone, smallZone } from "../support/zones.ts";

const rig = useSites();
const DELEGATION = ["sub NS ns.sub", "ns.sub A 192.0.2.53"];

async function start(...args: (string | number)[]) {
  const site = await rig.site();
  const replica = await site.startReplica({ args });
  const put = async (origin: string, serial: number, lines: string[] = [], withdrawn?: "expired") =>
    storeIn(site, await draftOf(origin, smallZone(origin, lines, { serial })), { withdrawn });
  const files = () => readdirSync(join(replica.dir, "plain")).sort();
  return { site, replica, put, files, report: (origin: string) => reportOf(replica, origin) };
}

describe.concurrent("a replica", () => {
  test("moves a zone to and fro under queries, and fails none, nor lets the serial go back", async ({ expect }) => {
    const { site, replica, put, report } = await start();
    const origin = "moves.test";
    const large = async (serial: number) =>
      storeIn(site, await draftOf(origin, generateZone(origin, 2500, { serial })));
    const steps: [string, (serial: number) => Promise<void>][] = [
      ["loader", (serial) => put(origin, serial, DELEGATION)],
      ["coredns", (serial) => put(origin, serial)],
      ["coredns", (serial) => put(origin, serial, ["www A 192.0.2.1"])],
      ["loader", large],
      ["coredns", (serial) => put(origin, serial)],
    ];
    let serial = 1;
    await put(origin, serial);
    await expect.poll(() => report(origin)).toMatchObject({ serial, answeredBy: "coredns" });
    const { seen, stop } = rig.keep(keepAsking(replica, origin));
    for (let round = 0; round < 8; round++) {
      for (const [answeredBy, store] of steps) {
        await store(++serial);
        // In every other round, a version may come while the one before is being handed over.
        if (round % 2 === 0 && answeredBy === "loader") continue;
        await expect.poll(() => report(origin), { interval: 10 }).toMatchObject({ serial, answeredBy });
        await expect.poll(() => seen.serials, { interval: 5 }).toContain(serial);
      }
    }
    await stop();
    // CoreDNS can fail the query that is in progress as it drops a file (docs/answers.md). With one file that is too rare
    // to happen twice. Any other SERVFAIL would be the loader's, or be logged as a failure to reach it.
    expect(seen.faults).toEqual(seen.faults.filter((fault) => fault.startsWith("SERVFAIL")).slice(0, 1));
    expect((await replica.http("/metrics")).text).not.toContain('rcode="SERVFAIL"');
    expect(replica.coredns.log).not.toContain("plugin/errors");
    expect(replica.coredns.log.match(/Deleting zone/g)?.length).toBeGreaterThanOrEqual(8);
  });

  test("leaves the Corefile alone while zones and delegations come and go", async ({ expect }) => {
    const { replica, put, report } = await start();
    const path = join(replica.dir, "Corefile");
    const corefile = () => [readFileSync(path, "utf8"), statSync(path).mtimeMs];
    const before = corefile();
    const referral = async () => (await query(replica.dnsPort, "www.sub.new.test", "A")).authorities[0]?.type;
    for (const [index, lines] of [[], DELEGATION, []].entries()) {
      await put("new.test", index + 1, lines);
      await expect.poll(() => report("new.test")).toMatchObject({ serial: index + 1 });
      expect(await referral()).toBe(lines === DELEGATION ? "NS" : "SOA");
    }
    await put("new.test", 3, [], "expired");
    await expect.poll(() => lookUp(replica, "ns.new.test")).toBe("REFUSED");
    expect(corefile()).toEqual(before);
  });

  test("gives CoreDNS no more than --max-files zones, and the next when one goes", async ({ expect }) => {
    const { replica, put, files, report } = await start("--max-files", 2);
    for (const origin of ["a.test", "b.test", "c.test"]) {
      await put(origin, 1);
      await expect.poll(() => report(origin)).toMatchObject({ serial: 1 });
      expect(await lookUp(replica, `ns.${origin}`)).toEqual(["127.0.0.1"]);
    }
    expect((await reportsOf(replica)).map(({ answeredBy, reason }) => [answeredBy, reason])).toEqual([
      ["coredns", undefined],
      ["coredns", undefined],
      ["loader", "CoreDNS is given no more than 2 zones (--max-files)"],
    ]);
    expect(files()).toEqual(["db.a.test", "db.b.test"]);
    await put("a.test", 2, DELEGATION);
    await expect.poll(() => report("c.test")).toMatchObject({ answeredBy: "coredns" });
    expect(files()).toEqual(["db.b.test", "db.c.test"]);
  });

  test("answers a child zone's names from the child, and its DS from the parent", async ({ expect }) => {
    const { replica, put, files, report } = await start();
    const [parent, child] = ["parent.test", "sub.parent.test"];
    const hidden = ["www.sub A 192.0.2.1", "alias CNAME www.sub"];
    await put(parent, 1, hidden);
    await expect.poll(() => report(parent)).toMatchObject({ answeredBy: "coredns" });

    await put(child, 1, ["www A 192.0.2.2"]);
    await expect.poll(() => report(child)).toMatchObject({ serial: 1, reason: "it lies below another zone" });
    expect(await lookUp(replica, `www.${child}`)).toEqual(["192.0.2.2"]);
    expect(await lookUp(replica, `alias.${parent}`)).toEqual([`www.${child}`, "192.0.2.2"]);
    await expect.poll(() => report(parent)).toMatchObject({ reason: "another zone lies below it" });
    expect(files()).toEqual([]);

    await put(parent, 2, [...hidden, ...DELEGATION, `sub DS 7 13 2 ${"ab".repeat(32)}`]);
    await expect.poll(() => report(parent)).toMatchObject({ serial: 2 });
    expect(await query(replica.dnsPort, child, "DS")).toMatchObject({ answers: [{ data: { keyTag: 7 } }] });
    expect(await lookUp(replica, `ns.${child}`)).toEqual(["127.0.0.1"]);

    await put(parent, 2, [], "expired");
    await expect.poll(() => report(child)).toMatchObject({ answeredBy: "coredns" });
    expect([await lookUp(replica, `www.${child}`), await lookUp(replica, parent)]).toEqual([["192.0.2.2"], "REFUSED"]);
  });

  test("counts the questions that the loader answers, by Zone and RCODE, until the zone goes", async ({ expect }) => {
    const { site, replica, put, report } = await start();
    const draft = await draftOf("counted.test", smallZone("counted.test", DELEGATION));
    const owner = { name: "counted", uid: "1" };
    await Promise.all([storeIn(site, draft, { owner }), put("plain.test", 1)]);
    await expect.poll(() => report("counted.test")).toMatchObject({ answeredBy: "loader" });
    await expect.poll(() => report("plain.test")).toMatchObject({ answeredBy: "coredns" });
    for (const name of ["ns.counted", "ns.counted", "no.counted", "ns.plain", "other"]) {
      await lookUp(replica, `${name}.test`);
    }
    const counts = async () => (await replica.http("/metrics")).text.match(/(?<=^zonesync_loader_queries_total).*/gm);
    expect(await counts()).toEqual([
      '{zone="counted",rcode="NOERROR"} 2',
      '{zone="counted",rcode="NXDOMAIN"} 1',
      '{zone="",rcode="REFUSED"} 1',
    ]);
    expect(await metric(replica, 'zonesync_loader_query_duration_seconds_count{source="zone"}')).toBe(4);
    await storeIn(site, draft, { owner, withdrawn: "expired" });
    await expect.poll(counts).toEqual(['{zone="",rcode="REFUSED"} 1']);
  });
});
