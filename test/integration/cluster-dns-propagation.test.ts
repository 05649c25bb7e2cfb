// Our block on its way into real replicas of cluster DNS. The tests play the kubelet.

import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { chartAccounts, OUR_ADDRESS, resolverAt, useClusterDns } from "../support/cluster-dns-fixture.ts";
import { serveFiles } from "../support/coredns.ts";
import { query } from "../support/dig.ts";
import { freePort } from "../support/ports.ts";
import type { Process } from "../support/process.ts";
import { smallZone } from "../support/zones.ts";

const setUp = useClusterDns();
const [CORP, LAB] = ["corp.example.", "lab.example."];
const IMPATIENT = { adviceMs: 0, loadMs: 0 };

/** In a reload, the old configuration goes on answering for a moment beside the new one. */
async function who({ port, coredns }: { port: number; coredns: Process }, name: string, type: "TXT" | "PTR" = "TXT") {
  await coredns.waitFor(() => coredns.log.match(/\[INFO\] Reloading.*/g)?.at(-1) !== "[INFO] Reloading");
  return (await query(port, name, type)).values.join();
}

/** A resolver that knows nothing of cluster DNS, and denies every name. */
async function startStranger(): Promise<number> {
  const { port, coredns } = await serveFiles(new Map([["invalid.", smallZone("invalid", ["www A 192.0.2.1"])]]));
  onTestFinished(async () => void (await coredns.kill()));
  return port;
}

test("a zone is forwarded once every replica has loaded it, and those before it are not disturbed", async () => {
  const { put, corefile, replica, operate, system, data } = await setUp();
  await put("coredns", { Corefile: corefile() });
  const [a, b] = await Promise.all([replica("dns-a"), replica("dns-b")]);
  const { dns, until, want, changed, stop } = await operate([CORP], { timeouts: IMPATIENT });
  await until(CORP, "Propagating");
  expect(dns.stateOf(CORP)).toMatchObject({ forwarded: false, message: expect.stringContaining("0 of 2") });
  await a.refresh();
  await expect.poll(() => dns.stateOf(CORP).message).toMatch(/1 of 2.*Waiting for dns-b\..*check its log/);
  await b.refresh();
  await until(CORP);
  expect([await who(a, CORP), await who(b, CORP)]).toEqual(["zonesync.", "zonesync."]);
  expect(dns.stateOf(CORP).message).not.toContain("not confirmed");

  changed.length = 0;
  want([CORP, LAB]);
  await until(LAB, "Propagating");
  expect(changed).not.toContain(CORP);

  // A new leader does not know the revision that the replicas run, and leaves what status says.
  await stop();
  const inherited = (origin: string) => (origin === CORP ? { forwarded: true, reason: "Wired" } : undefined);
  const next = await operate([CORP, LAB], { inherited });
  await next.until(LAB, "Propagating");
  expect(next.dns.stateOf(CORP).reason).toBe("Pending");

  // The Corefile's owner takes our block out, and a replica loads that before it is back.
  await next.stop();
  await system.patch("coredns", { data: { Corefile: corefile() } });
  await a.refresh();
  await expect.poll(() => who(a, CORP)).toBe("outside.");
  await (await operate([CORP], { inherited })).until(CORP, "Propagating");
  expect((await data("coredns"))?.Corefile).toContain(CORP);
});

test.for([
  ["coredns", "coredns", "coredns", "kube-dns"],
  ["coredns", "coredns-old", "coredns", "coredns"],
  ["coredns-custom", "coredns-old", "coredns", "kube-dns"],
  ["rke2", "coredns", "rke2-coredns-rke2-coredns", "rke2-coredns-rke2-coredns"],
] as const)("%s on %s: with the chart's roles, annotations alone bring zones and take them away", async (row) => {
  const [platform, program, configMap, service] = row;
  const { cluster, put, corefile, replica, operate, unwire, data } = await setUp();
  const after = platform === "coredns-custom" ? "\nimport custom/*.server\n" : "";
  await put(configMap, { Corefile: corefile({ reload: "reload 1h", after }) });
  const [operator, hooks] = await chartAccounts(cluster, { platform });
  const first = await operate([], { platform, kubeconfig: operator });
  await expect.poll(async () => JSON.stringify(await data(after ? platform : configMap))).toContain("reload 2s 1s");
  await first.stop();

  // It would look at its Corefile again in an hour, but for the block that was written with no zone.
  const dns = await replica("dns-a", { configMap, service, program });
  await dns.startKubelet();
  const options = { platform, kubeconfig: operator, resolver: resolverAt(dns.port) };
  const { until, want } = await operate([CORP, LAB, "10.in-addr.arpa."], options);
  await until(CORP);
  expect(await who(dns, CORP)).toBe("zonesync.");
  expect(await who(dns, "3.2.1.10.in-addr.arpa", "PTR")).toBe("zonesync");
  expect(await who(dns, "1.0.96.10.in-addr.arpa", "PTR")).toBe("kubernetes.default.svc.cluster.local");
  want([CORP]);
  await expect.poll(() => who(dns, LAB)).toBe("outside.");

  await unwire({ platform, kubeconfig: hooks, resolver: `127.0.0.1:${dns.port}`, settleMs: 3_600_000 });
  expect([await who(dns, CORP), await dns.annotations()]).toEqual(["outside.", undefined]);
});

test("a burst of zones makes few annotations, and a new leader with nothing to change makes none", async () => {
  const { put, corefile, replica, operate } = await setUp();
  await put("coredns", { Corefile: corefile() });
  const dns = await replica("dns-a");
  const count = await dns.startKubelet();
  const { want, until, stop } = await operate([]);
  const origins = Array.from({ length: 200 }, (_, index) => `z${index}.example.`);
  for (let count = 1; count <= origins.length; count++) {
    want(origins.slice(0, count));
    await sleep(5);
  }
  await until("z199.example.");
  await stop();
  const last = await dns.annotations();
  expect(last).toBeDefined();
  const next = await operate(origins);
  await next.until("z199.example.");
  await next.stop();
  expect(await dns.annotations()).toEqual(last);
  expect(count()).toBeLessThan(10);
});

test("with annotations turned off or forbidden, the zone waits for the kubelet", async () => {
  const { cluster, put, corefile, replica, operate } = await setUp();
  await put("coredns", { Corefile: corefile() });
  const dns = await replica("dns-a");
  const [kubeconfig] = await chartAccounts(cluster, { annotatePods: false });
  const operators = [
    await operate([CORP], { annotatePods: false, shard: "off" }),
    await operate([LAB], { kubeconfig, shard: "forbidden" }),
  ];
  await Promise.all([operators[0].until(CORP, "Propagating"), operators[1].until(LAB, "Propagating")]);
  await dns.refresh();
  await Promise.all([operators[0].until(CORP), operators[1].until(LAB)]);
  expect(await dns.annotations()).toBeUndefined();
});

test("a replica that is silent holds back a new zone, and with no endpoints nothing is confirmed", async () => {
  const { put, corefile, replica, operate, slices } = await setUp();
  await put("coredns", { Corefile: corefile() });
  const { dns, until, want } = await operate([CORP], { timeouts: IMPATIENT });
  await until(CORP);
  expect(dns.stateOf(CORP).message).toContain("written but not confirmed, since cluster DNS has no ready endpoint");
  const a = await replica("dns-a");
  await expect.poll(() => dns.stateOf(CORP).message).toContain("Every replica");

  await a.coredns.kill();
  want([CORP, LAB]);
  await expect.poll(() => dns.stateOf(LAB).message).toMatch(/0 of 1.*No answer from dns-a.*network policy/);
  expect(dns.stateOf(CORP).forwarded).toBe(true);
  await slices.delete("dns-a");
  await until(LAB);
});

test("with no reload plugin, the message asks for a restart", async () => {
  const { put, corefile, replica, operate } = await setUp();
  await put("coredns", { Corefile: corefile({ reload: "" }) });
  await replica("dns-a");
  const { dns, until } = await operate([CORP]);
  await until(CORP, "Propagating");
  expect(dns.stateOf(CORP).message).toContain("restart cluster DNS");
});

test("pods whose resolver does not use cluster DNS, as on EKS Auto Mode, are found out", async () => {
  const { put, corefile, replica, operate } = await setUp();
  await put("coredns", { Corefile: corefile() });
  const resolver = resolverAt(await startStranger());

  // With no endpoints to ask, it may only be slow, until stock delays have passed.
  const { dns, until } = await operate([CORP], { resolver });
  await until(CORP);
  const impatient = await operate([CORP], { resolver, timeouts: IMPATIENT });
  await impatient.until(CORP, "Bypassed");
  await replica("dns-a");
  await until(CORP, "Bypassed");
  expect(dns.stateOf(CORP).message).toContain(`forward the zone to ${OUR_ADDRESS}`);
});

test("a block that is loaded, but leads to no answer, is not called forwarded", async () => {
  const { put, corefile, replica, operate } = await setUp();
  await put("coredns", { Corefile: corefile() });
  await (await replica("dns-a")).startKubelet();
  const resolver = resolverAt(await freePort());
  const { dns } = await operate([CORP], { resolver });
  await expect.poll(() => dns.stateOf(CORP).message).toContain("gets no answer from zonesync yet");
  expect(dns.stateOf(CORP).reason).toBe("Propagating");
  await (await operate([CORP], { resolver, timeouts: IMPATIENT })).until(CORP, "NoAnswer");
});
