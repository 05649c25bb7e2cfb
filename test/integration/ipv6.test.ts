// From each primary to a client's answer, with every DNS message on IPv6.
import { join } from "node:path";
import { beforeAll, describe, test } from "vitest";
import { startCoreDns } from "../support/coredns.ts";
import { digAxfr, query } from "../support/dig.ts";
import { freePort } from "../support/ports.ts";
import { makeKey, type Primary } from "../support/primary.ts";
import { Process, tempDir } from "../support/process.ts";
import { useSites } from "../support/site-fixture.ts";
import { smallZone } from "../support/zones.ts";
import { at, MAIN, type Site } from "../support/zonesync.ts";

const address = "::1";
const sites = useSites();
const key = makeKey();
const FILLER = Array.from({ length: 40 }, (_, index) => `many AAAA 2001:db8::1:${index + 1}`);

let site: Site;
let operatorPort: number;
/** That of a CoreDNS with its loader, and that of a loader alone. */
let replicaPorts: number[];

/** As in a pod that has no IPv4 address. */
async function start(command: string, args: string[], beside?: () => Promise<void>) {
  const [dnsPort, httpPort] = [await freePort(), await freePort()];
  const flags = [`--namespace=${site.namespace}`, `--listen-address=${address}`, `--dns-port=${dnsPort}`];
  const isOk = (path: string) => async () => (await fetch(`http://[${address}]:${httpPort}${path}`)).ok;
  const running = new Process(process.execPath, [MAIN, command, ...flags, `--http-port=${httpPort}`, ...args], {
    name: command,
    env: { KUBECONFIG: site.cluster.kubeconfig },
    ready: isOk("/healthz"),
  });
  await sites.keep(running).start();
  await beside?.();
  await running.waitFor(isOk("/readyz"));
  return dnsPort;
}

/** What each replica says over UDP and over TCP, once if they all agree. */
async function answers(name: string): Promise<string[]> {
  const replies = replicaPorts.flatMap((port) =>
    [false, true].map((tcp) => query(port, name, "AAAA", { address, tcp })),
  );
  const texts = (await Promise.all(replies)).map(({ rcode, values }) => values.toSorted().join() || rcode);
  return [...new Set(texts)];
}

beforeAll(async () => {
  const zones = ["child.open.test", "outside.example"].map((origin) => ({
    origin,
    text: smallZone(origin, ["www AAAA 2001:db8::40"]),
  }));
  let outside: Primary;
  [site, outside] = await Promise.all([sites.site(), sites.primary("bind", { address, zones })]);
  const resolving = [`--upstream=[${address}]:${outside.port}`, `--delegation-port=${outside.port}`];
  const dir = tempDir("loader");
  const startFront = async () => void sites.keep(await startCoreDns(join(dir, "Corefile")));
  [operatorPort, ...replicaPorts] = await Promise.all([
    start("operator", []),
    start("loader", [`--dir=${dir}`, ...resolving], startFront),
    start("loader", [`--dir=${tempDir("loader")}`, "--no-coredns", ...resolving]),
  ]);
});

describe.concurrent("over IPv6", () => {
  test.for(["bind", "knot", "nsd", "powerdns"] as const)(
    "a zone comes from %s, follows its NOTIFY, is answered, and is passed on",
    async (kind, { expect }) => {
      const origin = `${kind}.test`;
      const zones = [{ origin, text: smallZone(origin, ["www AAAA 2001:db8::1", ...FILLER]) }];
      const primary = await sites.primary(kind, { address, key, zones, notify: [{ port: operatorPort }] });
      const tsig = await site.applyKey(kind, key);
      await site.applyZone(origin, { primaries: [at(primary)], tsig, allowTransfer: [{ network: `${address}/128` }] });
      await expect.poll(() => answers(`www.${origin}`)).toEqual(["2001:db8::1"]);
      // Too many for a datagram.
      expect((await answers(`many.${origin}`)).map((text) => text.split(",").length)).toEqual([FILLER.length]);
      expect(await answers(`new.${origin}`)).toEqual(["NXDOMAIN"]);

      const serial = await primary.update(origin, { add: ["new AAAA 2001:db8::2"] });
      await expect.poll(() => answers(`new.${origin}`)).toEqual(["2001:db8::2"]);
      await expect
        .poll(() => site.status(origin))
        .toMatchObject({ serial, lastTransfer: { kind: kind === "powerdns" ? "AXFR" : "IXFR" }, lastNotify: {} });
      expect(await digAxfr({ address, port: operatorPort }, origin)).toEqual(await digAxfr(primary, origin, key));
    },
  );

  test("a delegation and a CNAME are followed, and a client outside the ACL gets no transfer", async ({ expect }) => {
    const origin = "open.test";
    const records = ["child NS ns.child", `ns.child AAAA ${address}`, "out CNAME www.outside.example."];
    const primary = await sites.primary("bind", { address, zones: [{ origin, text: smallZone(origin, records) }] });
    const allowTransfer = [{ network: "127.0.0.0/8" }, { network: "2001:db8::/32" }];
    await site.applyZone(origin, { primaries: [at(primary)], allowTransfer });
    await expect.poll(() => answers(`www.child.${origin}`)).toEqual(["2001:db8::40"]);
    expect(await answers(`out.${origin}`)).toEqual(["2001:db8::40,www.outside.example"]);
    expect((await query(operatorPort, origin, "AXFR", { address, tcp: true })).rcode).toBe("REFUSED");
  });
});
