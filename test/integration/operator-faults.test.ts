import { beforeAll, describe, test } from "vitest";
import { timeText } from "../../src/api/time.ts";
import { signerFor } from "../support/answers/signing.ts";
import { sendNotify } from "../support/dig.ts";
import { linesOf, readStored } from "../support/drafts.ts";
import { atSerial, type Script, startScripted } from "../support/scripted-primary.ts";
import { lookUp, metric, useSites } from "../support/site-fixture.ts";
import { generateZone, smallZone } from "../support/zones.ts";
import { at, type Daemon, type Site, zonesync } from "../support/zonesync.ts";

const rig = useSites();
let site: Site;
let operator: Daemon;
let replica: Daemon;

beforeAll(async () => {
  site = await rig.site();
  const args = ["--grace-seconds", 2, "--max-records", 50_000, "--primary-networks", "127.0.0.1/32"];
  [operator, replica] = await Promise.all([site.startOperator({ args }), site.startReplica()]);
});

const WWW = ["www A 192.0.2.1"];
const names = async (zone: string) => (await site.stored(zone)).map(({ metadata }) => metadata.name);

async function follow(origin: string, text: string, spec: object = {}) {
  const primary = await rig.primary("bind", { notify: [{ port: operator.dnsPort }], zones: [{ origin, text }] });
  await site.applyZone(origin, { primaries: [at(primary)], ...spec });
  await operator.process.waitFor(
    async () => (await site.status(origin)).serial && Array.isArray(await lookUp(replica, `ns.${origin}`)),
  );
  return primary;
}

describe.concurrent("the store", () => {
  test("grows into parts, writes one part for one change, and shrinks back, leaving nothing behind", async ({
    expect,
  }) => {
    const name = "grows.test";
    const primary = await follow(name, smallZone(name, WWW), { historyLimit: 0 });
    await primary.replace(name, generateZone(name, 20_000, { serial: 2 }));
    await expect.poll(() => site.status(name)).toMatchObject({ serial: 2, records: 20_000 });
    const parts = async () => (await names(name)).filter((it) => it.startsWith("part-"));
    const before = await parts();
    expect(before.length).toBeGreaterThan(5);

    await primary.update(name, { add: WWW });
    await expect
      .poll(() => site.status(name))
      .toMatchObject({ serial: 3, lastTransfer: { kind: "IXFR", recordsAdded: 1 } });
    expect((await parts()).filter((it) => !before.includes(it))).toHaveLength(1);
    await expect.poll(parts).toHaveLength(before.length);
    await expect.poll(() => lookUp(replica, `www.${name}`)).toEqual(["192.0.2.1"]);

    await primary.replace(name, smallZone(name, ["www A 192.0.2.4"], { serial: 4 }));
    await expect.poll(() => lookUp(replica, `www.${name}`)).toEqual(["192.0.2.4"]);
    await expect.poll(() => names(name)).toEqual([`tail-${name}`, `zone-${name}`]);
  });

  test("puts back a head that is edited, stripped or deleted, even with the primary down", async ({ expect }) => {
    const name = "head.test";
    await (await follow(name, smallZone(name, WWW))).stop();
    const head = `zone-${name}`;
    const shape = async () => {
      const { data, metadata } = (await site.configMaps.get(head)) ?? {};
      return { data, labels: metadata?.labels, owners: metadata?.ownerReferences };
    };
    const good = await shape();
    for (const harm of [
      () => site.configMaps.patch(head, { data: { zone: good.data?.zone.replace("192.0.2.1", "192.0.2.66") } }),
      () => site.configMaps.patch(head, { metadata: { labels: null } }),
      () => site.configMaps.patch(head, { metadata: { ownerReferences: null } }),
      () => site.configMaps.delete(head),
    ]) {
      await harm();
      await expect.poll(shape).toEqual(good);
      expect(await lookUp(replica, `www.${name}`)).toEqual(["192.0.2.1"]);
    }
    expect(replica.process.log).not.toContain(`"zone":"${name}.","msg":"withdrawing`);
    await expect.poll(() => site.cluster.kubectl(["describe", "zone", name])).toMatch(/StoreRepaired .* was deleted/);
  });

  test("reports a deleted part, and repairs it when the primary is back", async ({ expect }) => {
    const name = "part.test";
    const primary = await follow(name, generateZone(name, 8000));
    const whole = await linesOf(await readStored(site.configMaps, name));
    await primary.stop();
    await site.configMaps.delete((await names(name))[0]);
    await expect.poll(() => site.condition(name, "Ready")).toMatchObject({ status: "False", reason: "StoreDamaged" });
    expect(await lookUp(replica, `ns.${name}`)).toEqual(["127.0.0.1"]);
    await primary.start();
    await expect.poll(() => site.condition(name, "Ready")).toMatchObject({ status: "True" });
    expect((await site.status(name)).lastTransfer?.fallbackReason).toContain("damaged");
    expect(await linesOf(await readStored(site.configMaps, name))).toEqual(whole);
  });

  test("collects the parts that a killed writer left", async ({ expect }) => {
    const name = "litter.test";
    await follow(name, smallZone(name));
    const [{ metadata }] = await site.stored(name);
    const labels = { ...metadata.labels, "zonesync.dev/role": "part" };
    await site.configMaps.create({
      metadata: { name: "part-left", labels, ownerReferences: metadata.ownerReferences },
    });
    await expect.poll(() => site.configMaps.get("part-left")).toBeUndefined();
    expect(await names(name)).toEqual([`zone-${name}`]);
  });

  test("leaves alone a ConfigMap of someone else that has the head's name", async ({ expect }) => {
    await site.configMaps.create({ metadata: { name: "zone-taken.test" }, data: { mine: "yes" } });
    const primary = await rig.primary("nsd", { zones: [{ origin: "taken.test", text: smallZone("taken.test") }] });
    await site.applyZone("taken.test", { primaries: [at(primary)] });
    await expect
      .poll(async () => (await site.condition("taken.test", "Stalled"))?.message)
      .toContain("is not zonesync's");
    expect((await site.configMaps.get("zone-taken.test"))?.data).toEqual({ mine: "yes" });
  });
});

describe.concurrent("a zone", () => {
  const brief = { refresh: 2, retry: 2, expire: 5 };

  test("that expires is served stale by default, loudly, and then follows a lower serial", async ({ expect }) => {
    const name = "stale.test";
    const primary = await follow(name, smallZone(name, WWW, { ...brief, serial: 50 }));
    await primary.stop();
    await expect.poll(() => site.condition(name, "Expired")).toMatchObject({ status: "True" });
    expect(await site.condition(name, "Ready")).toMatchObject({ status: "True", reason: "ServingStale" });
    expect(await metric(operator, `zonesync_zone_expired{zone="${name}"}`)).toBe(1);
    expect(await lookUp(replica, `www.${name}`)).toEqual(["192.0.2.1"]);
    expect(await site.cluster.kubectl(["get", "zone", name])).toMatch(/True +Expired/);
    await expect
      .poll(() => site.cluster.kubectl(["describe", "zone", name]))
      .toMatch(/Warning +Expired .* still served/);
    expect(operator.process.log).toContain(`"zone":"${name}","reason":"Expired"`);
    await primary.replace(name, smallZone(name, WWW, { serial: 7 }));
    await expect
      .poll(() => site.status(name))
      .toMatchObject({ serial: 7, conditions: [{ reason: "Stored" }, { status: "True" }] });
  });

  test("that expires is withdrawn on request, and comes back with no transfer", async ({ expect }) => {
    const name = "withdrawn.test";
    const primary = await follow(name, smallZone(name, WWW, brief), { onExpire: "withdraw" });
    await primary.stop();
    await expect.poll(() => lookUp(replica, `www.${name}`)).toBe("REFUSED");
    await expect.poll(() => site.condition(name, "Ready")).toMatchObject({ status: "False", reason: "Expired" });
    await primary.start();
    await expect.poll(() => lookUp(replica, `www.${name}`)).toEqual(["192.0.2.1"]);
    expect(await metric(operator, `zonesync_checks_total{zone="${name}",result="Transferred"}`)).toBe(1);
  });

  test("whose signatures run out says so ahead, and then when they have", async ({ expect }) => {
    const name = "signed.test";
    const signer = await signerFor(name);
    const text = await signer.sign(generateZone(name, 1000), "NSEC3");
    // No validator looks, so one signature can simply be given an earlier end.
    const expiresAt = timeText(Date.now() + 15_000);
    const brief = text.replace(
      /^(ns\.signed\.test\..*RRSIG\s+A \d+ \d+ \d+ )\d{14}/m,
      `$1${expiresAt.replace(/\D/g, "")}`,
    );
    const primary = await rig.primary("nsd", { zones: [{ origin: name, text: brief }] });
    await site.applyZone(name, { primaries: [at(primary)] });
    await expect
      .poll(() => site.status(name))
      .toMatchObject({ signaturesExpireAt: expiresAt, parts: expect.any(Number) });
    expect(await metric(operator, `zonesync_zone_signatures_expiring{zone="${name}"}`)).toBe(1);
    await primary.stop();
    await expect
      .poll(() => site.cluster.kubectl(["describe", "zone", name]))
      .toMatch(/Warning +SignaturesExpired .* ns.signed.test. A expired/);
    expect(await metric(operator, `zonesync_zone_signature_expiry_seconds{zone="${name}"}`)).toBeLessThanOrEqual(0);
    const { code, stdout } = await zonesync("trace", `ns.${name}`, "--kubeconfig", site.cluster.kubeconfig);
    expect([code, stdout]).toEqual([1, expect.stringContaining(`A signature in Zone ${name} expired at ${expiresAt}`)]);
  });

  test("that suddenly shrinks is held, until the transfer is forced", async ({ expect }) => {
    const name = "shrinks.test";
    const primary = await follow(name, generateZone(name, 100), { maxShrinkPercent: 50 });
    await primary.replace(name, smallZone(name, [], { serial: 2 }));
    await expect
      .poll(async () => (await site.condition(name, "Synced"))?.message)
      .toContain("shrink from 100 to 3 records");
    const failures = async () =>
      (await metric(operator, `zonesync_checks_total{zone="${name}",result="ShrinkGuard"}`)) ?? 0;
    await expect.poll(failures).toBeGreaterThan(1);
    expect(primary.log.match(/XFR started/g), "a refused serial is not transferred again").toHaveLength(2);
    expect(await site.status(name)).toMatchObject({ serial: 1, records: 100 });
    await site.applyZone(name, {}, { annotations: { "zonesync.dev/retransfer": "now" } });
    await expect.poll(() => site.status(name)).toMatchObject({ serial: 2, records: 3 });
  });

  test("is not held up by endless, trickling or flooding neighbours on its own primary", async ({ expect }) => {
    let serial = 1;
    const primary = rig.keep(
      await startScripted((request) => {
        const [label] = request.name.split(".");
        if (request.kind === "SOA") return request.send(`S${serial}`);
        if (label === "calm") return request.send(`S${serial}, @ NS ns, www A 192.0.2.${serial}, S${serial}`);
        request.send("S1, @ NS ns");
        return label === "endless" ? request.endless() : request.trickle(5);
      }),
    );
    for (const label of ["endless", "trickle", "calm"])
      await site.applyZone(`${label}.test`, { primaries: [at(primary)] });
    await expect.poll(() => lookUp(replica, "www.calm.test")).toEqual(["192.0.2.1"]);
    serial = 2;
    const flood = Array.from({ length: 300 }, () =>
      sendNotify(operator.dnsPort, "trickle.test", { timeoutMs: 2000 }).catch(() => {}),
    );
    await Promise.all([...flood, sendNotify(operator.dnsPort, "calm.test", { tcp: true, timeoutMs: 20_000 })]);
    await expect.poll(() => lookUp(replica, "www.calm.test")).toEqual(["192.0.2.2"]);
    await expect
      .poll(async () => (await site.condition("endless.test", "Ready"))?.message)
      .toContain("50000 records; raise --max-records");
    expect(await site.condition("trickle.test", "Ready")).toMatchObject({ reason: "Transferring" });
    for (const label of ["endless", "trickle"]) await site.zones.delete(`${label}.test`);
    await expect.poll(() => primary.open).toBe(0);
  });

  test("gets one more check for all the NOTIFYs that come during a transfer, and none for its own serial", async ({
    expect,
  }) => {
    const name = "coalesce.test";
    const held: (() => void)[] = [];
    const primary = rig.keep(
      await startScripted((request) => {
        // A transfer that has not begun after a few seconds is asked for again.
        request.send("S1");
        if (request.kind === "AXFR") held.push(() => request.send("@ NS ns, S1"));
      }),
    );
    const checks = () => primary.requests.filter(({ kind }) => kind !== "AXFR").length;
    await site.applyZone(name, { primaries: [at(primary)] });
    await expect.poll(() => held).toHaveLength(1);
    for (let count = 0; count < 5; count++) await sendNotify(operator.dnsPort, name, { timeoutMs: 20_000 });
    for (const answer of held) answer();
    await expect.poll(checks).toBe(2);
    await sendNotify(operator.dnsPort, name, { serial: 1, timeoutMs: 20_000 });
    await expect.poll(async () => (await site.status(name)).lastNotify).toMatchObject({ serial: 1 });
    expect(checks()).toBe(2);
  });

  test("whose primary is outside --primary-networks is never asked", async ({ expect }) => {
    const primary = rig.keep(await startScripted(atSerial(1, "S1, @ NS ns, S1"), { address: "127.0.0.2" }));
    await site.applyZone("outside.test", { primaries: [at(primary)] });
    await expect.poll(() => site.condition("outside.test", "Stalled")).toMatchObject({ reason: "AddressNotAllowed" });
    expect(primary.connections).toBe(0);
  });
});

test("a restarted operator goes on by IXFR, counts expiry from before, and clears up what was deleted meanwhile", async ({
  expect,
}) => {
  const [kept, gone, expiring, tampered] = ["kept.test", "gone.test", "expiring.test", "tampered.test"];
  const [primary, , doomed] = await Promise.all([
    follow(kept, generateZone(kept, 8000)),
    follow(gone, smallZone(gone)),
    follow(expiring, smallZone(expiring, [], { refresh: 2, expire: 3600 })),
    follow(tampered, generateZone(tampered, 8000)),
  ]);
  await operator.process.kill();
  const { expiresAt } = await site.status(expiring);
  await Promise.all([doomed.stop(), site.zones.delete(gone), primary.update(kept, { add: WWW })]);
  const part = await site.configMaps.get((await names(tampered))[0]);
  const { name = "", labels, ownerReferences } = part?.metadata ?? {};
  await site.configMaps.delete(name);
  await site.configMaps.create({ metadata: { name, labels, ownerReferences }, binaryData: { "zone.gz": "AAAA" } });

  await operator.process.start();
  await expect
    .poll(() => site.status(kept))
    .toMatchObject({ serial: 2, lastTransfer: { kind: "IXFR", fromSerial: 1 } });
  await expect.poll(() => site.stored(gone)).toEqual([]);
  await expect.poll(() => site.condition(expiring, "Synced")).toMatchObject({ status: "False" });
  expect(await site.status(expiring)).toMatchObject({ expiresAt });
  await expect.poll(async () => (await site.status(tampered)).lastTransfer?.fallbackReason).toContain(name);
});

test("a new leader asks a primary about a few zones at a time, and a NOTIFY or another primary waits for none", async ({
  expect,
}) => {
  const origins = Array.from({ length: 50 }, (_, index) => `many-${index + 10}.test`);
  const [last, other] = [origins[origins.length - 1], "zz-other.test"];
  const held: (() => void)[] = [];
  let [serial, isSlow] = [1, false];
  const script: Script = (request) => {
    const answer = () => atSerial(serial, `S${serial}, @ NS ns, S${serial}`)(request);
    return isSlow && request.name.startsWith("many") && !request.name.startsWith(last) ? held.push(answer) : answer();
  };
  const [slow, quick] = [rig.keep(await startScripted(script)), rig.keep(await startScripted(script))];
  const timeouts = { connectSeconds: 60, idleSeconds: 60 };
  await Promise.all(origins.map((origin) => site.applyZone(origin, { primaries: [at(slow)], timeouts })));
  await site.applyZone(other, { primaries: [at(quick)] });
  const serials = async () =>
    new Set(
      (await site.zones.list()).items.flatMap(({ metadata, status }) =>
        origins.includes(metadata.name) ? [status?.serial] : [],
      ),
    );
  await expect.poll(serials).toEqual(new Set([1]));

  await operator.process.kill();
  [serial, isSlow] = [2, true];
  await operator.process.start();
  await expect.poll(async () => (await site.status(other)).serial).toBe(2);
  expect((await site.status(last)).serial).toBe(1);
  await sendNotify(operator.dnsPort, last, { serial, timeoutMs: 20_000 });
  await expect.poll(async () => (await site.status(last)).serial).toBe(2);
  expect(await metric(operator, "zonesync_unreconciled_zones")).toBeGreaterThanOrEqual(origins.length - 1);
  isSlow = false;
  for (const answer of held) answer();
  await expect.poll(serials).toEqual(new Set([2]));
  await operator.process.waitFor(/every Zone has been reconciled/);
});
