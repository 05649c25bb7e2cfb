// Real BIND, Knot and NSD, as secondaries of the operator.
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { type ConnectionOptions, connect } from "node:tls";
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { Asker, ask, CLOSED, linesOf, overTcp, overUdp, rcodeOf } from "../support/asker.ts";
import { type Certificate, certify } from "../support/authority.ts";
import { type Cluster, startCluster } from "../support/cluster.ts";
import { digAxfr } from "../support/dig.ts";
import { MemoryZone, serve } from "../support/memory-server.ts";
import { freePort } from "../support/ports.ts";
import { makeKey, type Primary, startPrimary } from "../support/primary.ts";
import { run, tempDir } from "../support/process.ts";
import { ensurePrograms, programPath } from "../support/programs.ts";
import { type Secondary, startSecondary } from "../support/real-secondary.ts";
import { generateZone, sharedZones, smallZone } from "../support/zones.ts";
import { at, type Daemon, Site } from "../support/zonesync.ts";

const KINDS = ["bind", "knot", "nsd"] as const;
const keys = KINDS.map((kind) => makeKey("hmac-sha256", kind));
const nameOf = (origin: string) => (origin === "." ? "root" : origin.slice(0, -1));

if (!sharedZones) console.warn("Skipping the public zones: set ZONESYNC_PUBLIC_ZONES, as CONTRIBUTING.md describes.");

const PUBLIC = {
  ".": "root-signed/root.zone",
  "example.nil.": "active-directory/example.nil.zone",
  "test-vectors.": "svcb/svcb.test-vectors-wf.zone",
  "uri.arpa.": "zonemd/43-rfc8976-uri.arpa-example.zone",
};

/** A public zone without the lines that BIND or Knot refuses from any source. */
function publicZone(path: string): string {
  const text = readFileSync(join(sharedZones ?? "", path), "utf8");
  return `${text.replace(/^.*(\\# .*c00c$|^nsec30\d|\sNSEC3PARAM\s+1 1 |^svcb05|^naptr02).*$/gm, "")}\n`;
}

const outsideGlue = (host: number) => [
  "foreign.test. 300 IN NS ns.elsewhere.",
  `ns.elsewhere. 300 IN A 192.0.2.${host}`,
];

let cluster: Cluster;
let site: Site;
let primary: Primary;

beforeAll(async () => {
  await ensurePrograms(["dnssec-keygen", "dnssec-signzone", "dnssec-verify"]);
  cluster = await startCluster();
  site = await Site.create(cluster);
  for (const key of keys) await site.applyKey(key.name, key);
});
afterAll(async () => {
  await site?.stop();
  await cluster?.stop();
});

describe("BIND, Knot and NSD follow the operator", () => {
  const keyDir = tempDir("dnssec");
  const foreign = new MemoryZone("foreign.test.");
  const secondaries: Secondary[] = [];
  let operator: Daemon;
  let closeForeign = () => {};

  /** Signs anew, but keeps the signatures that `text` has. */
  async function sign(text: string): Promise<string> {
    writeFileSync(join(keyDir, "zone"), text);
    const args = ["-S", "-z", "-3", "-", "-N", "increment", "-O", "full", "-o", "signed.test", "-f", "-", "zone"];
    return await run(programPath("dnssec-signzone"), args, { cwd: keyDir });
  }

  /** Knot and NSD do not keep the case of names. */
  async function expectAllEqual(origin: string): Promise<void> {
    const serial = await primary.serial(origin);
    const expected = await digAxfr(primary, origin);
    const lower = (lines: string[]) => lines.map((line) => line.toLowerCase()).sort();
    for (const [index, secondary] of secondaries.entries()) {
      await secondary.reaches(origin, serial);
      const spelt = KINDS[index] === "bind" ? (lines: string[]) => lines : lower;
      // For a moment after a change, NSD's old processes still answer beside its new ones.
      await expect
        .poll(() => digAxfr(secondary, origin).then(spelt), { message: KINDS[index] })
        .toEqual(spelt(expected));
    }
  }

  async function expectAllByIxfr(origin: string): Promise<void> {
    const serial = await primary.serial(origin);
    const told = { lastNotify: { serial, result: "NOERROR" }, lastTransfer: { serial, result: "IXFR" } };
    await expectAllEqual(origin);
    await expect
      .poll(async () => (await site.status(nameOf(origin))).secondaries)
      .toMatchObject(secondaries.map(({ port }) => ({ address: `127.0.0.1:${port}`, ...told })));
  }

  beforeAll(async () => {
    await run(programPath("dnssec-keygen"), ["-a", "ECDSAP256SHA256", "-f", "KSK", "signed.test"], { cwd: keyDir });
    const zones = [
      { origin: "corp.test.", text: generateZone("corp.test", 5000) },
      { origin: "signed.test.", text: await sign(generateZone("signed.test", 100)) },
      { origin: "example.", text: smallZone("example") },
      ...Object.entries(sharedZones ? PUBLIC : {}).map(([origin, path]) => ({ origin, text: publicZone(path) })),
    ];
    operator = await site.startOperator({ args: ["--allow-cluster-names", "--zone-selector", "!tls"] });
    primary = await startPrimary("bind", { zones, notify: [{ port: operator.dnsPort }] });
    const odd = await serve([await foreign.store(1, outsideGlue(1))]);
    closeForeign = odd.close;

    const ports = [await freePort(), await freePort(), await freePort()];
    const listed = ports.map((port, index) => ({ ...at({ port }), tsig: { secretName: KINDS[index] } }));
    const origins = [...zones.map(({ origin }) => origin), foreign.name];
    for (const origin of origins) {
      const primaries = [at(origin === foreign.name ? odd : primary)];
      await site.applyZone(nameOf(origin), { origin, primaries, secondaries: listed });
    }
    for (const origin of origins)
      await operator.process.waitFor(async () => (await site.status(nameOf(origin))).serial);
    for (const [index, kind] of KINDS.entries()) {
      const options = { port: ports[index], primaryPort: operator.dnsPort, origins, key: keys[index] };
      secondaries.push(await startSecondary(kind, options));
    }
  });
  afterAll(async () => {
    closeForeign();
    await Promise.all([...secondaries, primary, operator].map((server) => server?.process.kill()));
  });

  it("a zone of several parts arrives, and each change follows by NOTIFY and IXFR", async () => {
    await expectAllEqual("corp.test.");
    await primary.update("corp.test", { add: ["Mixed.Case A 192.0.2.1", "Mixed.Case A 192.0.2.2", "gone TXT x"] });
    await expectAllByIxfr("corp.test.");
    await primary.update("corp.test", { remove: ["gone"], add: ["Mixed.Case 60 A 192.0.2.3"] });
    await expectAllByIxfr("corp.test.");
  });

  it("a signed zone that came by AXFR goes on by IXFR, and passes dnssec-verify", async () => {
    await expectAllEqual("signed.test.");
    const lines = await digAxfr(primary, "signed.test");
    await primary.replace("signed.test", await sign(`${lines.join("\n")}\nnew.signed.test. 300 A 192.0.2.1\n`));
    await expectAllByIxfr("signed.test.");
    expect((await site.status("signed.test")).lastTransfer).toMatchObject({ kind: "AXFR", toSerial: 3 });
    for (const secondary of secondaries) {
      writeFileSync(join(keyDir, "far"), `${(await digAxfr(secondary, "signed.test")).join("\n")}\n`);
      const verdict = await run(programPath("dnssec-verify"), ["-z", "-o", "signed.test", join(keyDir, "far")]);
      expect(verdict).toMatch(/Zone fully signed/);
    }
  });

  it("glue outside the zone upsets none of them, by AXFR or IXFR", async () => {
    for (const secondary of secondaries) await secondary.reaches(foreign.name, 1);
    await foreign.store(2, outsideGlue(2));
    await overUdp(operator.dnsPort, ask.notify(foreign.name));
    for (const secondary of secondaries) await secondary.reaches(foreign.name, 2);
    expect(linesOf(...(await overTcp(operator.dnsPort, ask.axfr(foreign.name, { key: keys[0] }))))).toHaveLength(4);
  });

  it.skipIf(!sharedZones).each(Object.keys(PUBLIC))(
    "the public zone %s arrives, and so does a change",
    async (origin) => {
      await expectAllEqual(origin);
      await primary.update(origin, { add: ["zonesync-test TXT changed"] });
      await expectAllByIxfr(origin);
    },
  );

  it
    .skipIf(!sharedZones)
    .each([
      "all-types-dnspython/example.zone",
      "all-types-bind/example.axfr.good",
      "all-types-bind/response1.good",
      "all-types-bind/response2.good",
    ])("%s arrives as the next version of its zone", async (path) => {
    const soa = `$1 ${(await primary.serial("example")) + 1} 3600 600 86400 300`;
    await primary.replace("example", publicZone(path).replace(/(SOA\s+\S+ \S+)( \d+){5}$/gm, soa));
    await expectAllEqual("example.");
  });
});

describe("transfers over TLS", () => {
  const key = keys[0];
  const zone = new MemoryZone("tls.test.");
  const NS = "tls.test. 300 IN NS ns.elsewhere.";
  let [authority, client]: Certificate[] = [];
  let operator: Daemon;
  let [tlsPort, bindPort] = [0, 0];
  let closePrimary = () => {};

  async function present(issuer: Certificate): Promise<void> {
    const { cert, key } = await certify("hub.test", issuer);
    await site.applySecret("hub-tls", { "tls.crt": cert, "tls.key": key, "ca.crt": issuer.cert });
  }

  async function soaOverTls(changes: ConnectionOptions = {}): Promise<string[]> {
    const { cert, key: clientKey } = client;
    const usual = { servername: "hub.test", ALPNProtocols: ["dot"], ca: authority.cert, cert, key: clientKey };
    const socket = connect({ host: "127.0.0.1", port: tlsPort, allowPartialTrustChain: true, ...usual, ...changes });
    await once(socket, "secureConnect");
    return linesOf(
      await new Asker(socket)
        .send(ask.soa(zone.name, { key }))
        .next()
        .finally(() => socket.destroy()),
    );
  }

  beforeAll(async () => {
    [tlsPort, bindPort] = [await freePort(), await freePort()];
    authority = await certify("authority");
    client = await certify("edge.test", authority);
    const tls = ["--tls-secret", "hub-tls", "--tls-port", tlsPort, "--tls-verify-clients", "--tls-only"];
    operator = await site.startOperator({ args: [...tls, "--zone-selector", "tls"] });
    const source = await serve([await zone.store(1, [NS])]);
    closePrimary = source.close;
    const secondaries = [{ ...at({ port: bindPort }), tsig: { secretName: key.name } }];
    await site.applyZone("tls.test", { primaries: [at(source)], secondaries }, { labels: { tls: "yes" } });
    await operator.process.waitFor(async () => (await site.status("tls.test")).serial);
  });
  afterAll(() => closePrimary());

  it("the port starts to work when its Secret appears", async () => {
    await expect(soaOverTls()).rejects.toThrow(/alert handshake failure/);
    await present(authority);
    await expect.poll(() => soaOverTls()).toEqual(["S1"]);
  });

  it("BIND follows with a client certificate, while clear text is refused", async () => {
    const files = `ca-file "${authority.certFile}"; cert-file "${client.certFile}"; key-file "${client.keyFile}";`;
    const tls = `${files} remote-hostname "hub.test";`;
    const bind = await startSecondary("bind", { port: bindPort, primaryPort: tlsPort, origins: [zone.name], key, tls });
    onTestFinished(async () => void (await bind.process.kill()));
    await bind.reaches(zone.name, 1);
    await zone.store(2, [NS, "new.tls.test. 300 IN A 192.0.2.1"]);
    expect(rcodeOf(await overUdp(operator.dnsPort, ask.notify(zone.name)))).toBe("NOERROR");
    await bind.reaches(zone.name, 2);
    await expect
      .poll(async () => (await site.status("tls.test")).secondaries?.[0].lastTransfer)
      .toMatchObject({ serial: 2, result: "IXFR" });
    for (const message of [ask.soa(zone.name, { key }), ask.axfr(zone.name, { key })])
      expect((await overTcp(operator.dnsPort, message)).map(rcodeOf)).toEqual(["REFUSED"]);
  });

  it("dig's ordinary query gets the extended error Not Supported", async () => {
    const tls = ["+tls", `+tls-ca=${authority.certFile}`, "+tls-hostname=hub.test"];
    const identity = [`+tls-certfile=${client.certFile}`, `+tls-keyfile=${client.keyFile}`];
    const args = ["-r", "@127.0.0.1", "-p", String(tlsPort), ...tls, ...identity, "new.tls.test", "A"];
    expect(await run(programPath("dig"), args)).toMatch(/status: REFUSED.*EDE: 21 \(Not Supported\)/s);
  });

  it("a wrong or missing client certificate, TLS 1.2 and a missing ALPN are refused, and logged", async () => {
    const { cert, key } = await certify("edge.test", await certify("stranger"));
    const cases: [ConnectionOptions, seen: RegExp, logged: RegExp][] = [
      [{ cert, key }, CLOSED, /its certificate failed \(UNABLE_TO_VERIFY/],
      [
        { cert: undefined, key: undefined },
        new RegExp(`alert certificate required|${CLOSED.source}`),
        /PEER_DID_NOT_RETURN_A_CERTIFICATE/,
      ],
      [{ maxVersion: "TLSv1.2" }, /alert protocol version/, /UNSUPPORTED_PROTOCOL/],
      [{ ALPNProtocols: undefined }, CLOSED, /did not offer the ALPN/],
    ];
    for (const [changes, seen, logged] of cases) {
      await expect(soaOverTls(changes)).rejects.toThrow(seen);
      await operator.process.waitFor(logged, 20_000);
    }
  });

  it("a new certificate and authority are used with no restart, and a broken Secret changes nothing", async () => {
    const old = client;
    authority = await certify("next");
    client = await certify("edge.test", authority);
    await present(authority);
    await expect.poll(() => soaOverTls()).toEqual(["S2"]);
    await expect(soaOverTls({ cert: old.cert, key: old.key })).rejects.toThrow(CLOSED);
    await site.applySecret("hub-tls", { "tls.key": old.key });
    await operator.process.waitFor(/no matching pair/);
    expect(await soaOverTls()).toEqual(["S2"]);
  });

  it("an issuing CA in ca.crt admits its own clients, and no others of its root", async () => {
    const root = await certify("root");
    const sibling = await certify("sibling", root, true);
    authority = await certify("issuing", root, true);
    client = await certify("edge.test", authority);
    await present(authority);
    await expect.poll(() => soaOverTls()).toEqual(["S2"]);
    expect(await soaOverTls({ cert: client.cert + authority.cert + root.cert })).toEqual(["S2"]);
    for (const issuer of [sibling, root]) {
      const { cert, key } = await certify("edge.test", issuer);
      await expect(soaOverTls({ cert: cert + issuer.cert, key })).rejects.toThrow(CLOSED);
    }
  });
});
