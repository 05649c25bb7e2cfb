// The operator between a real API server and a loader whose reports the test writes.

import { once } from "node:events";
import { createServer, type ServerResponse } from "node:http";
import { expect, test } from "vitest";
import { conditionOf } from "../../src/api/status.ts";
import { Informer } from "../../src/kube/informer.ts";
import { CONFIG_MAPS, type ConfigMap, ENDPOINT_SLICES, EVENTS, type KubeEvent } from "../../src/kube/types.ts";
import type { Zone } from "../../src/operator/cache/zones.ts";
import { SETTINGS, type ServedReport } from "../../src/store/served.ts";
import { endpointSlice, installDnsService } from "../support/dns-service.ts";
import { inBackground, quiet } from "../support/kube-fixture.ts";
import { freePort } from "../support/ports.ts";
import { atSerial, startScripted } from "../support/scripted-primary.ts";
import { metric, useSites } from "../support/site-fixture.ts";
import { at } from "../support/zonesync.ts";

const sites = useSites();

async function startFakeLoader(head: string) {
  const streams = new Set<ServerResponse>();
  let line = "";
  const server = createServer((_, response) => {
    streams.add(response.on("close", () => streams.delete(response)));
    response.write(`${line}\n`);
  });
  const port = await freePort();
  await once(server.listen(port, "127.0.0.1"), "listening");
  return {
    port,
    report(report: Omit<ServedReport, "head">) {
      line = `${JSON.stringify({ head, ...report })}\n`;
      for (const stream of streams) stream.write(line);
    },
    stop: async () => server.close().closeAllConnections(),
  };
}

test("what a replica reports reaches status, Events and cluster DNS, and a new leader takes it over", async () => {
  const site = await sites.site();
  const { client } = site;
  const loader = sites.keep(await startFakeLoader("zone-corp.test"));
  const primary = sites.keep(await startScripted(atSerial(1, "S1, @ NS ns, S1")));
  const args = await installDnsService(site, loader.port);
  const operator = await site.startOperator({ args });
  const reason = async (type: string) => (await site.condition("corp.test", type))?.reason;
  const replicas = async () => (await site.status("corp.test")).replicas;
  const clusterDns = () => client.resource<ConfigMap>(CONFIG_MAPS, "kube-system").get("coredns");
  const warnings = async () => {
    const { items } = await client.resource<KubeEvent>(EVENTS, "default").list({ fieldSelector: "type=Warning" });
    return items.map(({ reason }) => reason);
  };

  await site.applyZone("corp.test", { primaries: [at(primary)] });
  await expect.poll(() => reason("Ready")).toBe("NotServed");
  expect(await reason("ClusterDNS")).toBe("NotServed");
  await expect.poll(async () => (await clusterDns())?.data?.Corefile).toContain("Managed by zonesync");
  expect((await clusterDns())?.data?.Corefile).not.toContain("corp.test");

  let report: Omit<ServedReport, "head"> = {};
  for (const change of [
    { serial: 1, answeredBy: "coredns" },
    { answeredBy: "loader" },
    { reason: "it is signed" },
    { warning: "its NSEC3 has too many iterations" },
    { failingDelegations: ["lab.corp.test."] },
  ] satisfies (typeof report)[]) {
    report = { ...report, ...change };
    loader.report(report);
    await expect.poll(replicas).toEqual([{ name: "dns-0", ...report }]);
  }
  await expect.poll(warnings).toEqual(["ServedWithLimits", "DelegationFailing"]);
  await expect.poll(() => reason("ClusterDNS")).toBe("Wired");
  expect([await reason("Ready"), (await site.status("corp.test")).withheldRecords]).toEqual(["Stored", 0]);
  const forwarding = await clusterDns();
  expect(forwarding?.data?.Corefile).toContain("corp.test.:53");

  await operator.process.kill();
  loader.report({ ...report, reason: "it is large" });
  const successor = await site.startOperator({ args });
  await expect.poll(replicas).toMatchObject([{ reason: "it is large" }]);
  await expect.poll(() => reason("ClusterDNS")).toBe("Wired");
  expect([await clusterDns(), await warnings()]).toEqual([forwarding, ["ServedWithLimits", "DelegationFailing"]]);

  await site.zones.delete("corp.test");
  await expect.poll(async () => (await clusterDns())?.data?.Corefile).not.toContain("corp.test");
  await successor.process.kill();
});

test("Ready waits for cluster DNS, holds through new pods and a new leader, and shows an outage", async () => {
  const site = await sites.site();
  const { namespace, client, cluster } = site;
  const loader = sites.keep(await startFakeLoader("zone-ready.test"));
  const primary = sites.keep(await startScripted(atSerial(1, "S1, @ NS ns, S1")));
  // It stands for a replica of cluster DNS that has loaded `running`, and for the way through it to our CoreDNS.
  let running = "";
  const clusterDns = sites.keep(
    await startScripted((request) => {
      const revision = /(127\.\S+) zs-/.exec(running)?.[1];
      if (!revision) return request.fail("NXDOMAIN");
      request.send(request.name.endsWith(".invalid.") ? '@ TXT "ours"' : `@ A ${revision}`);
    }),
  );
  const args = await installDnsService(site, loader.port, { resolvConf: `nameserver 127.0.0.1:${clusterDns.port}\n` });
  await cluster.apply(endpointSlice("kube-system", "kube-dns", "coredns-0", clusterDns.port));
  const first = await site.startOperator({ args });
  const seen: string[] = [];
  const onChange = ({ status }: Zone) => {
    const ready = conditionOf(status, "Ready")?.status;
    if (ready && ready !== seen.at(-1)) seen.push(ready);
  };
  const query = { fieldSelector: "metadata.name=ready" };
  const watch = new Informer(site.zones, query, { log: quiet, onChange, onDelete() {} });
  inBackground((signal) => watch.run(signal));
  await watch.synced;
  const ready = () => site.condition("ready", "Ready");

  loader.report({ serial: 1 });
  await site.applyZone("ready", { origin: "Ready.test", primaries: [at(primary)] });
  await expect.poll(ready).toMatchObject({ reason: "Propagating", message: expect.stringContaining("0 of 1") });
  expect(await metric(first, 'zonesync_zone_forwarded{zone="ready"}')).toBe(0);
  running = (await client.resource<ConfigMap>(CONFIG_MAPS, "kube-system").get("coredns"))?.data?.Corefile ?? "";
  await expect.poll(ready).toMatchObject({ status: "True" });
  expect(await cluster.kubectl(["get", "zones", "-o=wide"])).toMatch(
    /READY +FORWARDED .* ORIGIN .*\nready +1 +2 +True +True .* ready\.test\. /,
  );
  expect(clusterDns.requests.some(({ name }) => name.endsWith(".zonesync.invalid."))).toBe(true);
  await expect
    .poll(async () => (await site.configMaps.get("dns-settings"))?.data)
    .toEqual({
      [SETTINGS.resolversKey]: `127.0.0.1:${clusterDns.port}`,
    });

  const slices = client.resource(ENDPOINT_SLICES, namespace);
  const replicas = async () => (await site.status("ready")).replicas?.map(({ name }) => name);
  await slices.delete("dns-0");
  await expect.poll(replicas).toBeUndefined();
  await first.process.kill();
  const second = await site.startOperator({ args });
  await cluster.apply(endpointSlice(namespace, "dns", "dns-1"));
  await expect.poll(replicas).toEqual(["dns-1"]);
  expect(seen).toEqual(["False", "True"]);

  const served = () => metric(second, 'zonesync_zone_served{zone="ready"}');
  const events = async () => {
    const fieldSelector = "involvedObject.name=ready";
    const { items } = await client.resource<KubeEvent>(EVENTS, "default").list({ fieldSelector });
    return items.flatMap(({ type, reason }) => (reason?.endsWith("Served") ? `${type} ${reason}` : []));
  };
  await slices.delete("dns-1");
  await expect
    .poll(ready)
    .toMatchObject({ reason: "NotServed", message: expect.stringContaining("no ready endpoint") });
  expect(await served()).toBe(0);
  await cluster.apply(endpointSlice(namespace, "dns", "dns-2"));
  await expect.poll(() => seen).toEqual(["False", "True", "False", "True"]);
  await expect.poll(events).toEqual(["Warning NotServed", "Normal Served"]);
  expect(await served()).toBe(1);
  await second.process.kill();
  await client.resource(ENDPOINT_SLICES, "kube-system").delete("coredns-0");
});

test("a replica that has not reported holds back forwarding, and one that cannot load degrades the Zone", async () => {
  const site = await sites.site();
  const { namespace, client, cluster } = site;
  const name = "degraded.test";
  const loader = sites.keep(await startFakeLoader(`zone-${name}`));
  const primary = sites.keep(await startScripted(atSerial(2, "S2, @ NS ns, S2")));
  const args = await installDnsService(site, loader.port);
  // The loader listens on 127.0.0.1 alone.
  const endpoints = [{ addresses: ["127.0.0.2"], targetRef: { name: "dns-1" } }];
  await cluster.apply({ ...endpointSlice(namespace, "dns", "dns-1"), endpoints });
  const operator = await site.startOperator({ args });
  const degraded = () => metric(operator, `zonesync_zone_degraded{zone="${name}"}`);
  loader.report({ serial: 2 });
  await site.applyZone(name, { primaries: [at(primary)] });
  await expect
    .poll(async () => (await site.status(name)).replicas)
    .toEqual([
      { name: "dns-0", serial: 2 },
      { name: "dns-1", message: expect.stringContaining("has not reported") },
    ]);
  expect(await site.condition(name, "ClusterDNS")).toMatchObject({ reason: "NotServed" });
  await client.resource(ENDPOINT_SLICES, namespace).delete("dns-1");
  await expect.poll(() => site.condition(name, "ClusterDNS")).toMatchObject({ reason: "Wired" });

  loader.report({ serial: 1, message: "it does not fit" });
  const message = "replica dns-0 cannot load serial 2, and serves serial 1: it does not fit";
  await expect
    .poll(() => site.condition(name, "Degraded"))
    .toMatchObject({ status: "True", reason: "LoadFailed", message });
  await expect.poll(() => cluster.kubectl(["describe", "zone", name])).toMatch(/Warning +LoadFailed/);
  expect(await degraded()).toBe(1);
  loader.report({ serial: 2 });
  await expect.poll(() => site.condition(name, "Degraded")).toBeUndefined();
  expect(await degraded()).toBe(0);
  await operator.process.kill();
});
