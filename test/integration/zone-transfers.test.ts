import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";
import type { ZoneSpecInput } from "../../src/api/spec.ts";
import { certify } from "../support/authority.ts";
import { type Cluster, startCluster } from "../support/cluster.ts";
import { sendNotify } from "../support/dig.ts";
import { freePort } from "../support/ports.ts";
import { makeKey, startPrimary } from "../support/primary.ts";
import { bindTls } from "../support/pull-fixture.ts";
import { atSerial } from "../support/scripted-primary.ts";
import { scripted } from "../support/secondary.ts";
import { smallZone } from "../support/zones.ts";
import { at, type Daemon, Site } from "../support/zonesync.ts";

const key = makeKey();
const timeouts = { connectSeconds: 60, idleSeconds: 60 };
let cluster: Cluster;
let site: Site;
let operator: Daemon;

beforeAll(async () => {
  cluster = await startCluster();
  site = await Site.create(cluster);
  operator = await site.startOperator();
  await site.applyKey("key", key);
});
afterAll(async () => {
  await site?.stop();
  await cluster?.stop();
});

const status = (name: string) => expect.poll(() => site.status(name), { timeout: 90_000, interval: 100 });
const apply = (name: string, spec: Partial<ZoneSpecInput>) => site.applyZone(name, { timeouts, ...spec });
const failing = (result: string, message: RegExp) => ({
  primaries: [{ result, message: expect.stringMatching(message) }],
});

it.each(["bind", "knot", "nsd", "powerdns"] as const)("each kind of transfer follows a change on %s", async (kind) => {
  const specs: Partial<ZoneSpecInput>[] = [
    ...(["ixfr", "axfr", "ixfr-only", "duxfr"] as const).map((transfer) => ({ transfer })),
    { udp: true },
  ];
  const names = specs.map(({ transfer }) => `${transfer ?? "udp"}.${kind}.test`);
  const primary = await startPrimary(kind, {
    key,
    zones: names.map((origin) => ({ origin, text: smallZone(origin) })),
  });
  onTestFinished(() => primary.stop());
  const common = { primaries: [at(primary)], tsig: { secretName: "key" } };
  await Promise.all(names.map((name, index) => apply(name, { ...common, ...specs[index] })));
  for (const name of names) {
    await status(name).toMatchObject({ serial: 1, lastTransfer: { kind: "AXFR" } });
    await primary.update(name, { add: ["new A 10.0.0.1"] });
    await sendNotify(operator.dnsPort, name, { timeoutMs: 30_000 });
  }
  for (const [index, name] of names.entries()) {
    const { transfer, udp } = specs[index];
    const lastTransfer = {
      kind: kind === "powerdns" || transfer === "axfr" ? "AXFR" : "IXFR",
      transport: udp && kind === "nsd" ? "UDP" : "TCP",
      recordsAdded: 1,
    };
    await status(name).toMatchObject({ serial: 2, records: 4, lastTransfer });
    if (transfer !== "ixfr-only" && transfer !== "duxfr") continue;
    await status(name).toMatchObject({ primaries: [{ lacks: expect.arrayContaining([transfer]) }] });
  }
});

it("status has the primary's extended error, and then the expiry that its EXPIRE gives", async () => {
  const primary = await scripted((r) => r.fail("SERVFAIL", { ede: [14, "still loading"] }));
  await apply("chain.test", { primaries: [at(primary)] });
  await status("chain.test").toMatchObject(failing("PrimaryError", /SERVFAIL, EDE 14 Not Ready: "still loading"/));
  primary.script = (r) => r.send(r.kind === "SOA" ? "S1" : "S1, @ NS ns, S1", { expire: 5000 });
  await status("chain.test").toMatchObject({ serial: 1, expiresAt: expect.any(String) });
  const { expiresAt = "", lastSuccess = "" } = await site.status("chain.test");
  expect(Date.parse(expiresAt) - Date.parse(lastSuccess)).toBe(5_000_000);
});

it("TLS takes its authority and client certificate from Secrets, and follows their rotation", async () => {
  const [ca, otherCa] = await Promise.all([certify("Our CA"), certify("Other CA")]);
  const [server, client] = await Promise.all([certify("primary.test", ca), certify("client.test", ca)]);
  const stranger = await certify("client.test", otherCa);
  const [origin, port] = ["tls.test", await freePort()];
  const config = bindTls(server, ca, await freePort(), port);
  const primary = await startPrimary("bind", { zones: [{ origin, text: smallZone(origin) }], config });
  onTestFinished(() => primary.stop());
  await site.applySecret("ca", { "ca.crt": otherCa.cert });
  await site.applySecret("client", { "tls.crt": stranger.cert, "tls.key": stranger.key });
  const tls = { serverName: "primary.test", caSecretName: "ca", clientSecretName: "client" };
  await apply(origin, { primaries: [{ ...at({ port }), tls }] });
  await status(origin).toMatchObject(failing("TlsFailed", /authority "Our CA", which is not trusted/));
  await site.applySecret("ca", { "ca.crt": otherCa.cert + ca.cert });
  await status(origin).toMatchObject({ primaries: [{ message: expect.stringMatching(/client certificate/) }] });
  await site.applySecret("client", { "tls.crt": client.cert, "tls.key": client.key });
  await status(origin).toMatchObject({ serial: 1, lastTransfer: { transport: "TLS" } });
});

describe("spec.zonemd", () => {
  it("follows the digests that Knot makes, and keeps the last good version when one is wrong", async () => {
    const origin = "digest.test";
    const zones = [{ origin, text: smallZone(origin) }];
    const knot = await startPrimary("knot", { zones, config: { zone: "zonemd-generate: zonemd-sha512" } });
    onTestFinished(() => knot.stop());
    await apply(origin, { primaries: [at(knot)], zonemd: "require" });
    await status(origin).toMatchObject({ zonemd: "Verified (SHA512)" });
    const serial = await knot.update(origin, { add: ["new A 10.0.0.1"] });
    await sendNotify(operator.dnsPort, origin, { timeoutMs: 30_000 });
    await status(origin).toMatchObject({ serial, zonemd: "Verified (SHA512)", lastTransfer: { kind: "IXFR" } });

    const wrong = `S99, @ NS ns, @ ZONEMD \\# 000000630101${"00".repeat(48)}, S99`;
    await apply(origin, { primaries: [at(await scripted(atSerial(99, wrong)))] });
    await status(origin).toMatchObject({ serial, ...failing("DigestFailed", /does not match/) });
  });

  it("require refuses a zone with no digest, and verify takes it", async () => {
    const primary = await scripted(atSerial(1, "S1, @ NS ns, S1"));
    await apply("bare.test", { primaries: [at(primary)], zonemd: "require" });
    await status("bare.test").toMatchObject(failing("DigestFailed", /no ZONEMD digest/));
    await apply("bare.test", { zonemd: "verify" });
    await status("bare.test").toMatchObject({ serial: 1, zonemd: "No digest" });
    await apply("bare.test", { zonemd: "require" });
    await status("bare.test").toMatchObject({
      serial: 1,
      conditions: [
        { type: "Ready", status: "True" },
        { reason: "DigestFailed", message: expect.stringMatching(/stored version.*no ZONEMD/) },
      ],
    });
  });
});
