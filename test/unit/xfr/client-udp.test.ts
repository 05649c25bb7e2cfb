import { expect, it } from "vitest";
import { makeKey } from "../../support/keys.ts";
import { atSerial, type Script } from "../../support/scripted-primary.ts";
import { asked, holding, linesOf, Secondary, scripted, verdict } from "../../support/secondary.ts";

const V1 = "S1, @ NS ns, a TXT 1";
const V3 = "S3, @ NS ns, a TXT 3";
const CHANGE = "S3, S1, a TXT 1, S3, a TXT 3, S3";
const FORGED = "S3, S1, S3, forged TXT x, S3";
const key = makeKey();

/** TCP always gives the change. */
async function update(overUdp: Script) {
  const primary = await scripted((r) => (r.udp ? overUdp(r) : r.send(CHANGE)), { key });
  const zone = await holding(V1);
  const { success } = await zone.check({ ...primary, key, udp: true });
  expect(await zone.lines()).toEqual(linesOf(V3));
  return { primary, zone, udp: success?.transfer?.udp };
}

it("needs no TCP connection for a check and a change that fits", async () => {
  const [primary, zone] = [await scripted(atSerial(3, CHANGE), { key }), await holding(V1)];
  const target = { ...primary, key, udp: true };
  expect(verdict(await zone.check(target, { querySoa: true }))).toBe("ixfr");
  expect(verdict(await zone.check(target, { querySoa: true }))).toBe("current");
  expect([new Set(asked(primary)), primary.connections]).toEqual([new Set(["SOA/udp", "IXFR/udp"]), 0]);
});

it("sends the same request again when a datagram is lost", async () => {
  let seen = 0;
  const { primary, udp } = await update((r) => seen++ > 0 && r.send(CHANGE));
  expect([udp, primary.requests[1].bytes]).toEqual([true, primary.requests[0].bytes]);
});

it.each<[string, Script]>([
  ["a wrong ID", (r) => r.send(FORGED, { id: r.id ^ 1 })],
  ["a wrong question", (r) => r.send(FORGED, { question: "other. IXFR" })],
  ["no TSIG", (r) => r.send(FORGED, { tsig: "none" })],
  ["a wrong TSIG", (r) => r.send(FORGED, { tsig: "wrong" })],
  ["no QR bit", (r) => r.raw(r.bytes)],
  ["no header", (r) => r.raw(Buffer.alloc(3))],
])("waits past a datagram with %s for the true reply", async (_name, forge) => {
  let seen = 0;
  const { primary, udp } = await update((r) => (seen++ === 0 ? forge(r) : r.send(CHANGE)));
  expect([udp, primary.connections]).toEqual([true, 0]);
});

it.each<[string, Script]>([
  ["the single newer SOA", (r) => r.send("S3")],
  ["TC", (r) => r.send("", { flags: 0x8600 })],
  ["TC on what looks whole", (r) => r.send(FORGED, { flags: 0x8600 })],
  ["half a change", (r) => r.send("S3, S1, S3, forged TXT x")],
  ["an unsigned error", (r) => r.fail("REFUSED", { tsig: "none" })],
  ["an unsigned FORMERR", (r) => r.fail("FORMERR", { tsig: "none" })],
])("moves on to TCP after %s, and holds nothing against the primary", async (_name, script) => {
  const { primary, zone, udp } = await update(script);
  expect([udp, asked(primary).at(-1), zone.secondary.lacks(primary)]).toEqual([false, "IXFR", []]);
});

it("moves on to TCP after three tries, and remembers that UDP is blocked", async () => {
  const { primary, zone } = await update(() => {});
  await (await zone.secondary.zone(V1)).check({ ...primary, key, udp: true });
  expect(asked(primary)).toEqual(["IXFR/udp", "IXFR/udp", "IXFR/udp", "IXFR", "IXFR"]);
  expect(zone.secondary.lacks(primary)).toEqual(["udp"]);
});

it("never sends AXFR over UDP", async () => {
  const primary = await scripted((r) => r.send(`${V3}, S3`));
  await (await holding()).check({ ...primary, udp: true });
  expect(asked(primary)).toEqual(["AXFR"]);
});

it("finds the address of a host name that listens", async () => {
  const primary = await scripted((r) => r.send(CHANGE));
  const zone = await new Secondary({ lookup: async () => ["::1", "127.0.0.1"] }).zone(V1);
  const { success } = await zone.check({ address: "primary.test", port: primary.port, udp: true });
  expect([success?.transfer?.udp, primary.connections]).toEqual([true, 0]);
});
