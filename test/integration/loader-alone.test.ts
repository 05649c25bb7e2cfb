// The loader in a cluster that gives it trouble, with a CoreDNS in front and without.
import { existsSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { describe, test } from "vitest";
import { TYPE } from "../../src/dns/codes.ts";
import { LABEL } from "../../src/store/head.ts";
import { SETTINGS } from "../../src/store/served.ts";
import { keepAsking, reportOf } from "../support/answers/replica.ts";
import { startApiProxy } from "../support/api-proxy.ts";
import { Asker, request } from "../support/asker.ts";
import { query } from "../support/dig.ts";
import { endpointSlice } from "../support/dns-service.ts";
import { changed, draftOf, storeIn } from "../support/drafts.ts";
import { FULL_DISK, limitFileSize } from "../support/full-disk.ts";
import { addressesAt, randomName, SILENT_DELEGATION, startSilentServer } from "../support/noise.ts";
import { freePort } from "../support/ports.ts";
import { lookUp, metric, useSites } from "../support/site-fixture.ts";
import { generateZone, smallZone } from "../support/zones.ts";
import type { Daemon, DaemonOptions, Site } from "../support/zonesync.ts";

const rig = useSites();
const www = (origin: string, serial: number, ...lines: string[]) =>
  draftOf(origin, smallZone(origin, [`www A 192.0.2.${serial}`, ...lines], { serial }));
const status = async (daemon: Daemon, path: string) => (await daemon.http(path)).status;

describe.concurrent.for(["coredns", "loader"] as const)(
  "a replica whose plain zones are answered by %s",
  (answeredBy) => {
    const start = (site: Site, options?: DaemonOptions) =>
      answeredBy === "coredns" ? site.startReplica(options) : site.startStandalone(options);

    test("varies the order of addresses, and answers trace and the operator's look-up", async ({ expect }) => {
      const site = await rig.site();
      await storeIn(site, await www("plain.test", 1, ...addressesAt("four", 4)));
      const replica = await start(site);
      await expect
        .poll(() => reportOf(replica, "plain.test"))
        .toEqual({ head: "zone-plain.test", serial: 1, answeredBy });
      const answers = await Promise.all(Array.from({ length: 100 }, () => lookUp(replica, "four.plain.test")));
      expect(new Set(answers.map(([first]) => first)).size).toBe(4);
      expect((await replica.http("/query?name=www.plain.test")).text).toContain("IN A 192.0.2.1");
      expect(await lookUp(replica, "x.zs-000000.corefile.zonesync.invalid", "TXT")).toHaveLength(1);
      expect(existsSync(join(replica.dir, "Corefile"))).toBe(answeredBy === "coredns");
    });

    test("gives a client over TCP the records that UDP has no room for", async ({ expect }) => {
      const site = await rig.site();
      const lines = ["@ MX 10 wide", ...addressesAt("wide", 100), ...SILENT_DELEGATION];
      await storeIn(site, await www("a.test", 1, ...lines));
      const { dnsPort } = await start(site);
      const asker = await Asker.open(dnsPort);
      const ask = (name: string, type: number) => asker.send(request(name, type)).next();
      expect((await ask("wide.a.test", TYPE.A)).answer.count).toBe(100);
      expect((await ask("a.test", TYPE.MX)).additional.count).toBe(100);
      asker.socket.destroy();
    });

    test("takes new versions while its folder is full, says so, and saves them once there is room", async ({
      expect,
    }) => {
      const site = await rig.site();
      const proxy = rig.keep(await startApiProxy(site.cluster));
      const large = await draftOf("large.test", generateZone("large.test", 8000));
      await Promise.all([storeIn(site, large), storeIn(site, await www("plain.test", 1))]);
      const replica = await start(site, { kubeconfig: proxy.kubeconfig });
      const answers = () => Promise.all(["large", "plain", "new"].map((label) => lookUp(replica, `www.${label}.test`)));
      const latest = Array(3).fill(["192.0.2.2"]);

      await limitFileSize(replica.process, 0);
      await storeIn(site, await changed(large, { add: ["www.large.test. 60 IN A 192.0.2.2"] }));
      for (const origin of ["plain.test", "new.test"]) await storeIn(site, await www(origin, 2));
      await expect.poll(answers).toEqual(latest);
      const warning = "the loader's folder is full (EFBIG), so it needs the API server to start again";
      await expect
        .poll(() => reportOf(replica, "plain.test"))
        .toMatchObject({ serial: 2, answeredBy: "loader", warning });
      expect([await status(replica, "/readyz"), await metric(replica, "zonesync_loader_unsaved_zones")]).toEqual([
        200, 3,
      ]);

      await limitFileSize(replica.process, "unlimited");
      await expect.poll(() => metric(replica, "zonesync_loader_unsaved_zones")).toBe(0);
      await expect
        .poll(() => reportOf(replica, "plain.test"))
        .toEqual({ head: "zone-plain.test", serial: 2, answeredBy });
      proxy.inject("any", 500, 1_000_000);
      await replica.process.restart();
      await expect.poll(answers).toEqual(latest);
    });

    test("fails a zone that it lacks, but not a CNAME's target, nor a zone that is known to be withdrawn", async ({
      expect,
    }) => {
      const site = await rig.site();
      const node = await rig.primary("nsd", { zones: [{ origin: "test", text: smallZone("test") }] });
      await storeIn(site, await www("plain.test", 1, "out CNAME ns.test."));
      await storeIn(site, await www("expired.test", 1), { withdrawn: "expired" });
      const replica = await start(site, { args: ["--upstream", `127.0.0.1:${node.port}`] });
      await expect.poll(() => reportOf(replica, "plain.test")).toMatchObject({ answeredBy });
      const names = ["www.lacking.test", "out.plain.test", "www.expired.test"];
      const answers = await Promise.all(names.map((name) => lookUp(replica, name)));
      expect(answers).toEqual(["SERVFAIL", ["ns.test", "127.0.0.1"], "NXDOMAIN"]);
    });
  },
);

describe.concurrent("a loader", () => {
  test("that restarts with no API server has its zones and its settings, though nobody ever probed it", async ({
    expect,
  }) => {
    const site = await rig.site();
    const proxy = rig.keep(await startApiProxy(site.cluster));
    const clusterDns = await rig.primary("nsd", { zones: [{ origin: "local", text: smallZone("local") }] });
    await site.configMaps.create({
      metadata: { name: "settings", labels: { [LABEL.role]: SETTINGS.role } },
      data: { [SETTINGS.resolversKey]: `127.0.0.1:${clusterDns.port}` },
    });
    await storeIn(site, await www("kept.test", 1, "service CNAME ns.local."));
    const args = ["--no-coredns", "--upstream", `127.0.0.1:${await freePort()}`];
    const loader = await site.startLoader({ kubeconfig: proxy.kubeconfig, args });
    await expect.poll(() => lookUp(loader, "www.kept.test")).toEqual(["192.0.2.1"]);
    proxy.inject("any", 500, 1_000_000);
    await loader.process.kill();
    await loader.process.start();
    expect(await lookUp(loader, "service.kept.test")).toEqual(["ns.local", "127.0.0.1"]);
  });

  test("that restarts on a full folder never answers with the older version there, unless it has no other", async ({
    expect,
  }) => {
    const site = await rig.site();
    const proxy = rig.keep(await startApiProxy(site.cluster));
    await storeIn(site, await www("a.test", 1));
    const { process: first, dir } = await site.startStandalone();
    await first.kill();
    await storeIn(site, await www("a.test", 2));
    const loader = await site.startStandalone({ dir, wrapper: FULL_DISK, kubeconfig: proxy.kubeconfig });
    await expect.poll(() => reportOf(loader, "a.test")).toMatchObject({ serial: 2 });

    await loader.process.kill();
    const { seen, stop } = rig.keep(keepAsking(loader, "a.test"));
    await loader.process.start();
    await expect.poll(() => seen.serials.size).toBeGreaterThan(0);
    await stop();
    expect(seen.serials).toEqual(new Set([2]));

    proxy.inject("any", 500, 1_000_000);
    await loader.process.restart();
    expect([await status(loader, "/readyz"), await lookUp(loader, "www.a.test")]).toEqual([200, ["192.0.2.1"]]);
  });

  test("with no CoreDNS turns unready at SIGTERM, answers through its lameduck, and finishes what it began", async ({
    expect,
  }) => {
    const [site, silent] = [await rig.site(), rig.keep(await startSilentServer())];
    await storeIn(site, await www("a.test", 1, ...SILENT_DELEGATION));
    const args = ["--lameduck", 3, "--upstream", `127.0.0.1:${silent.port}`, "--delegation-port", silent.port];
    const loader = await site.startStandalone({ args });
    const stopped = loader.process.stop(60_000);
    await expect.poll(() => loader.http("/readyz")).toEqual({ status: 503, text: "the pod is stopping\n" });
    const slow = [false, true].map((tcp) => query(loader.dnsPort, randomName("silent.a.test"), "A", { tcp }));
    expect([await status(loader, "/healthz"), await lookUp(loader, "www.a.test")]).toEqual([200, ["192.0.2.1"]]);
    expect(await Promise.all(slow)).toMatchObject([{ rcode: "SERVFAIL" }, { rcode: "SERVFAIL" }]);
    expect(await stopped).toEqual({ code: 0, signal: null });
  });

  test("leaves the Corefile and the files alone as replicas come and go, and when it restarts", async ({ expect }) => {
    const site = await rig.site();
    const answerPort = await freePort();
    const metadata = { name: "dns", namespace: site.namespace };
    const spec = { ports: [{ port: 1054, targetPort: answerPort }] };
    await site.cluster.apply({ apiVersion: "v1", kind: "Service", metadata, spec });
    await storeIn(site, await www("plain.test", 1));
    const replica = await site.startReplica({ args: ["--dns-service", "dns", "--answer-port", answerPort] });
    await expect.poll(() => reportOf(replica, "plain.test")).toMatchObject({ answeredBy: "coredns" });
    const paths = ["Corefile", "plain/db.plain.test"].map((name) => join(replica.dir, name));
    const before = paths.map((path) => statSync(path).mtimeMs);
    expect(readFileSync(paths[0], "utf8")).toMatch(new RegExp(`forward \\. 127.0.0.1:${answerPort} [\\d.]+:1054 \\{`));

    await site.cluster.apply(endpointSlice(site.namespace, "dns", "dns-1"));
    await site.cluster.kubectl(["delete", "service", "dns", "-n", site.namespace]);
    await replica.process.restart();
    await expect.poll(() => reportOf(replica, "plain.test")).toMatchObject({ answeredBy: "coredns" });
    expect(paths.map((path) => statSync(path).mtimeMs)).toEqual(before);
    expect(replica.coredns.log).not.toMatch(/Reloading|Deleting zone/);
  });

  test("that is started again with other flags has CoreDNS reload, with no file loaded", async ({ expect }) => {
    const site = await rig.site();
    await storeIn(site, await www("plain.test", 1));
    const { process: first, dir, dnsPort, coredns } = await site.startReplica();
    await expect.poll(() => coredns.log).toContain("Inserting zone");
    await first.kill();
    const loader = await site.startLoader({ dir, dnsPort, args: ["--poll-ms", 150] });
    await expect.poll(() => reportOf(loader, "plain.test")).toMatchObject({ answeredBy: "coredns" });
    const events = coredns.log.match(/Inserting zone|Deleting zone|Reloading complete/g);
    expect(events).toEqual(["Inserting zone", "Deleting zone", "Reloading complete", "Inserting zone"]);
  });
});
