// A pod asks for a name under the nodes' search domains before it asks for the name itself.
import { expect, onTestFinished, test } from "vitest";
import { query } from "../support/dig.ts";
import { mainBlock } from "../support/lived-in.ts";
import { startLivedIn } from "../support/lived-in-fixture.ts";
import { useSites } from "../support/site-fixture.ts";
import { smallZone } from "../support/zones.ts";

const sites = useSites();

test("with the link cut, and new pods, only the names that the resolver had denied are denied", async () => {
  const resolver = await sites.primary("bind", {
    zones: [
      { origin: "node.example", text: smallZone("node.example", ["wiki A 192.0.2.1", "db.used.test A 192.0.2.2"]) },
      { origin: "split.test", text: smallZone("split.test", ["public A 192.0.2.3"]) },
    ],
  });
  const names = ["corp.test", "used.test", "split.test"];
  const world = await startLivedIn(sites, {
    zones: Object.fromEntries(names.map((name) => [name, smallZone(name, ["www A 192.0.2.10"])])),
    resolver: resolver.port,
    search: "default.svc.k8s.corp.test svc.k8s.corp.test k8s.corp.test node.example split.test",
  });
  const { site, clusterDns, port } = world;
  const operator = await world.startOperator();
  for (const name of names) await world.applyZone(name, { fallthrough: name === "split.test" });
  const settings = async () => (await site.configMaps.get("dns-settings"))?.data?.searchNames ?? "";
  // The owner's cache would hide the outage from this test.
  await world.configure(
    { Corefile: mainBlock("log", { kubernetes: "k8s.corp.test" }).replace("cache 30", "") },
    "corp.test.node.example.",
  );
  await expect.poll(async () => (await settings()).match(/\t(absent|exists\S+)\t/g)?.length).toBe(6);
  await expect.poll(async () => (await world.files()).Corefile).toContain("split.test.node.example.");
  await clusterDns.mount(await world.files());
  const coredns = await clusterDns.start();
  onTestFinished(async () => void (await coredns.kill()));
  const ask = async (name: string) => {
    const { rcode, values } = await query(port, name, "A");
    return values.join() || rcode;
  };
  const searched = ["www.corp.test.node.example", "corp.test.node.example", "www.corp.test.split.test"];
  const short = ["wiki.node.example", "db.used.test.node.example", "public.split.test"];
  expect(await Promise.all([...searched, ...short].map(ask))).toEqual([
    ...searched.map(() => "NXDOMAIN"),
    "192.0.2.1",
    "192.0.2.2",
    "192.0.2.3",
  ]);
  await expect
    .poll(async () => (await site.status("used.test")).clusterDnsWarnings)
    .toEqual([expect.stringContaining("used.test.node.example. exists")]);
  expect((await site.status("corp.test")).clusterDnsWarnings).toBeUndefined();
  expect(coredns.log).not.toContain("zonesync-probe");

  const [known, Corefile] = [await settings(), (await world.files()).Corefile];
  resolver.process.pause();
  onTestFinished(() => resolver.process.resume());
  await Promise.all([operator.process.kill(), world.replica.process.kill(), world.replica.coredns.kill()]);
  const [, successor] = await Promise.all([world.startReplica(), world.startOperator()]);
  expect(await Promise.all(searched.map(ask))).toEqual(searched.map(() => "NXDOMAIN"));
  expect(await Promise.all([...short, "www.corp.test"].map(ask))).toEqual([
    ...short.map(() => "SERVFAIL"),
    "192.0.2.10",
  ]);
  await expect
    .poll(async () => (await successor.http("/metrics")).text)
    .toContain('zonesync_zone_forwarded{zone="corp.test"} 1');
  expect([await settings(), (await world.files()).Corefile]).toEqual([known, Corefile]);
});
