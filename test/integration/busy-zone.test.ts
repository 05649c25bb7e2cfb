// A zone that never rests, as its users meet it: BIND, an operator, a replica and the commands.
import { randomInt } from "node:crypto";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import dnsPacket from "dns-packet";
import { expect, onTestFinished, test } from "vitest";
import { command } from "../support/commands.ts";
import { querySerial } from "../support/dig.ts";
import { freePort } from "../support/ports.ts";
import { lookUp, useSites } from "../support/site-fixture.ts";
import { generateZone } from "../support/zones.ts";
import { at } from "../support/zonesync.ts";

const sites = useSites();
const ORIGIN = "dhcp.test";
const [PAY, WWW] = [`pay.${ORIGIN}`, `www.${ORIGIN}`];
const OPCODE_UPDATE = 5 << 11;

test("a deletion that lies 1,000 changes back is found and undone", { timeout: 300_000 }, async () => {
  const [site, dnsPort] = [await sites.site(), await freePort()];
  const text = `${generateZone(ORIGIN, 5000)}pay A 192.0.2.11\nwww A 192.0.2.10\n`;
  const [primary, , replica] = await Promise.all([
    sites.primary("bind", { zones: [{ origin: ORIGIN, text }], notify: [{ port: dnsPort }] }),
    site.startOperator({ dnsPort, args: ["--grace-seconds", 1] }),
    site.startStandalone(),
  ]);
  const socket = createSocket("udp4");
  onTestFinished(() => void socket.close());
  let serial = 1;
  const served = () => expect.poll(() => querySerial(replica.dnsPort, ORIGIN), { interval: 2 }).toBe(serial);
  /** It waits for the replica, so that no two changes share a version. */
  const lease = async () => {
    const authorities = [{ name: `lease${++serial}.${ORIGIN}`, type: "A", ttl: 300, data: "192.0.2.99" } as const];
    const questions = [{ name: ORIGIN, type: "SOA" } as const];
    const update = dnsPacket.encode({ id: randomInt(65_536), flags: OPCODE_UPDATE, questions, authorities });
    socket.send(update, primary.port, "127.0.0.1");
    await once(socket, "message");
    await served();
  };
  const run = async (status: number, ...args: (string | number)[]) => {
    const { code, stdout, stderr } = await command(site, ...args);
    expect(code, stdout + stderr).toBe(status);
    return stdout + stderr;
  };

  await site.applyZone(ORIGIN, { primaries: [at(primary)] });
  await served();
  await lease();
  const before = new Date().toISOString();
  await sleep(5);
  serial = await primary.update(ORIGIN, { remove: ["pay"] });
  await served();
  // Segments are sealed, packed and deleted while these read them.
  const reading = (async () => {
    for (let runs = 0; runs < 4; runs++) await run(0, "trace", WWW);
  })();
  while (serial < 1003) await lease();
  await reading;
  expect(await lookUp(replica, PAY)).toBe("NXDOMAIN");
  expect(await lookUp(await site.startStandalone(), `lease1003.${ORIGIN}`)).toEqual(["192.0.2.99"]);
  await expect.poll(() => site.status(ORIGIN)).toMatchObject({ serial, history: { oldestSerial: 1 } });

  expect(await run(1, "trace", PAY)).toContain(
    `deleted in serial 3: restore it on the primary, or run "zonesync rollback ${ORIGIN} --to 2"`,
  );
  expect(JSON.parse(await run(0, "history", ORIGIN, "-o", "json")).versions).toHaveLength(1003);
  expect(JSON.parse(await run(0, "history", ORIGIN, "--name", "pay", "-o", "json")).versions).toMatchObject([
    { serial: 3, change: { removed: [`${PAY}. 300 IN A 192.0.2.11`], added: [] } },
  ]);
  expect(await run(0, "diff", ORIGIN, "--from", before, "--to", 3)).toMatch(/SOA .*\n.* SOA .*\n-pay\.\S+ .*\n$/);
  expect((await run(0, "export", ORIGIN, "--serial", 500)).match(/^lease/gm)).toHaveLength(498);

  expect(await run(1, "rollback", ORIGIN)).toMatch(/\+lease1003\..*say with --to/s);
  expect((await site.zones.get(ORIGIN))?.spec).not.toHaveProperty("pin");
  expect(await run(0, "rollback", ORIGIN, "--to", before)).toContain("holds serial 2, which no replica has reported");
  await expect.poll(() => lookUp(replica, PAY)).toEqual(["192.0.2.11"]);
  expect(await lookUp(replica, `lease4.${ORIGIN}`)).toBe("NXDOMAIN");

  serial = await primary.update(ORIGIN, { add: ["pay A 192.0.2.11"] });
  await run(0, "resume", ORIGIN);
  await served();
  expect(await run(0, "diff", ORIGIN, "--from", 1003)).toMatch(/SOA .*\n.* SOA .*\n\+pay\.\S+ .*\n$/);
});
