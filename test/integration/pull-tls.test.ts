import { once } from "node:events";
import type { AddressInfo } from "node:net";
import { createServer, type TlsOptions } from "node:tls";
import { afterAll, beforeAll, expect, it, onTestFinished } from "vitest";
import { certify } from "../support/authority.ts";
import { compileZone, digAxfr } from "../support/dig.ts";
import { freePort } from "../support/ports.ts";
import { type Primary, startPrimary } from "../support/primary.ts";
import { bindTls, pull, scratchFile } from "../support/pull-fixture.ts";
import { holding, scripted, verdict } from "../support/secondary.ts";
import { smallZone } from "../support/zones.ts";

const ORIGIN = "corp.test";
const zones = [{ origin: ORIGIN, text: smallZone(ORIGIN) }];
const [ca, otherCa] = await Promise.all([certify("Our CA"), certify("Other CA")]);
const [server, client] = await Promise.all([certify("primary.test", ca), certify("client.test", ca)]);
const stranger = await certify("client.test", otherCa);
const [open, mutual] = [await freePort(), await freePort()].map((port) => ({ address: "127.0.0.1", port }));
const NAME = ["--tls-server-name", "primary.test"];
const TRUST = ["--tls-ca", ca.certFile, ...NAME];
const as = ({ certFile, keyFile }: typeof ca) => [...TRUST, "--tls-cert", certFile, "--tls-key", keyFile];
let primary: Primary;

beforeAll(async () => {
  const config = bindTls(server, ca, open.port, mutual.port);
  primary = await startPrimary("bind", { zones, config });
});
afterAll(() => primary?.stop());

it("takes AXFR from BIND over TLS, and IXFR with a client certificate", async () => {
  const out = scratchFile();
  expect((await pull(ORIGIN, open, ...TRUST, "--out", out)).stderr).toMatch(/by AXFR over TLS/);
  // Another port may be another server.
  expect((await pull(ORIGIN, mutual, ...as(client), "--out", out)).stderr).toMatch(/by AXFR.*another primary/);
  await primary.update(ORIGIN, { add: ["new A 10.0.0.1"] });
  expect((await pull(ORIGIN, mutual, ...as(client), "--out", out)).stderr).toMatch(/by IXFR over TLS/);
  expect(await compileZone(ORIGIN, out)).toEqual(await digAxfr(primary, ORIGIN));
});

it.each([
  ["a wrong authority", open, ["--tls-ca", otherCa.certFile, ...NAME], /authority "Our CA", which is not trusted/],
  ["the system's authorities", open, NAME, /authority "Our CA", which is not trusted/],
  ["a wrong name", open, [...TRUST, "--tls-server-name", "x.test"], /"DNS:primary\.test", not for the name "x\.test"/],
  ["the address as the name", open, ["--tls-ca", ca.certFile], /not for the name "127\.0\.0\.1"/],
  ["no client certificate", mutual, TRUST, /client certificate/],
  ["a client certificate from another authority", mutual, as(stranger), /client certificate/],
  ["a key of another certificate", mutual, as({ ...client, keyFile: ca.keyFile }), /not the private key of/],
])("is refused with %s", async (_name, target, flags, cause) => {
  const { code, stderr, stdout } = await pull(ORIGIN, target, ...flags);
  expect([stderr, code === 0, stdout]).toEqual([expect.stringMatching(cause), false, ""]);
});

it("takes the issuing CA or the root as the authority, and no other CA of that root", async () => {
  const [issuing, sibling] = await Promise.all([certify("Issuing CA", ca, true), certify("Sibling CA", ca, true)]);
  const leaf = await certify("primary.test", issuing);
  const chain = { ...leaf, certFile: scratchFile(leaf.cert + issuing.cert) };
  const target = { address: "127.0.0.1", port: await freePort() };
  const bind = await startPrimary("bind", { zones, config: bindTls(chain, ca, target.port, await freePort()) });
  onTestFinished(() => bind.stop());
  const trusting = async ({ certFile }: typeof ca) =>
    (await pull(ORIGIN, target, "--tls-ca", certFile, ...NAME)).stderr;
  expect(await trusting(issuing)).toMatch(/by AXFR over TLS/);
  expect(await trusting(ca)).toMatch(/by AXFR over TLS/);
  expect(await trusting(sibling)).toMatch(/authority "Issuing CA", which is not trusted/);
});

it("names the version that NSD needs for ALPN, and that Knot needs for TLS", async () => {
  const port = await freePort();
  const files = `tls-service-key: "${server.keyFile}"\n  tls-service-pem: "${server.certFile}"`;
  const config = { server: `ip-address: 127.0.0.1@${port}\n  tls-port: ${port}\n  ${files}` };
  const [nsd, knot] = await Promise.all([startPrimary("nsd", { zones, config }), startPrimary("knot", { zones })]);
  onTestFinished(async () => void (await Promise.all([nsd.stop(), knot.stop()])));
  const [, version = ""] = /NSD (\d[\d.]+)/.exec(nsd.log) ?? [];
  const hasAlpn = version.localeCompare("4.11.1", "en", { numeric: true }) >= 0;
  expect((await pull(ORIGIN, { ...nsd, port }, ...TRUST)).stderr).toMatch(
    hasAlpn ? /by AXFR over TLS/ : /did not agree to ALPN "dot".*NSD must be 4\.11\.1/,
  );
  expect((await pull(ORIGIN, knot, ...TRUST, "--connect-timeout", 1)).stderr).toMatch(/Knot 3\.4/);
  await knot.stop();
  expect((await pull(ORIGIN, knot, ...TRUST)).stderr).toMatch(/ECONNREFUSED.*Knot 3\.4/);
});

it("never asks in clear text, over TCP or UDP, even for the SOA", async () => {
  const plain = await scripted((r) => r.send("S1, @ NS ns, S1"));
  const options = { querySoa: true, timeouts: { connect: 1500, idle: 500, transfer: 500 } };
  const outcome = await (await holding()).check({ ...plain, udp: true, tls: { serverName: "primary.test" } }, options);
  expect([verdict(outcome), plain.requests]).toEqual([expect.stringMatching(/serves TLS/), []]);
});

it.each<[string, TlsOptions, RegExp]>([
  ["TLS 1.2", { maxVersion: "TLSv1.2", ALPNProtocols: ["dot"] }, /^TlsFailed: .*TLS 1\.3/],
  ["no ALPN", {}, /^TlsFailed: .*did not agree to ALPN "dot"/],
])("sends no request to a server with %s", async (_name, options, cause) => {
  const received: Buffer[] = [];
  const listener = createServer({ cert: server.cert, key: server.key, ...options }, (socket) => {
    socket.on("data", (chunk) => received.push(chunk)).on("error", () => {});
  });
  await once(listener.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void listener.close());
  const tls = { serverName: "primary.test", ca: ca.cert };
  const outcome = await (await holding()).check({ ...(listener.address() as AddressInfo), tls });
  expect([verdict(outcome), received]).toEqual([expect.stringMatching(cause), []]);
});
