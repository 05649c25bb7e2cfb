import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, test } from "vitest";
import { inParallel } from "../../src/async/parallel.ts";
import { TYPE } from "../../src/dns/codes.ts";
import { identityOf } from "../../src/dns/identity.ts";
import { formatLine, parseLine } from "../../src/dns/line.ts";
import { lowerName } from "../../src/dns/name.ts";
import { nameKey } from "../../src/dns/name-text.ts";
import { type WireRecord, withOwner } from "../../src/dns/record.ts";
import { isServable } from "../../src/dns/servable.ts";
import { whyNotPlain } from "../../src/loader/coredns/plain.ts";
import { isForeign } from "../../src/store/lines.ts";
import type { Snapshot } from "../../src/store/version.ts";
import { loadText, tableOf } from "../support/answers/engine.ts";
import { type FerretCase, ferretCases, wrongOutcome } from "../support/answers/ferret.ts";
import { reportOf, reportsOf } from "../support/answers/replica.ts";
import { askFor, rrsetIn, withServer } from "../support/answers/replies.ts";
import { compileZone, digAxfr } from "../support/dig.ts";
import { draftOf, linesOf, masterFileOf, readStored, storeIn } from "../support/drafts.ts";
import { freePort } from "../support/ports.ts";
import { tempDir } from "../support/process.ts";
import { acceptedByBind, PUBLIC_ZONES } from "../support/public-zones.ts";
import { useSites } from "../support/site-fixture.ts";
import { sharedZones } from "../support/zones.ts";
import { at, type Daemon, type Site, zonesync } from "../support/zonesync.ts";

if (!sharedZones) console.warn("Skipping the public zones: set ZONESYNC_PUBLIC_ZONES, as CONTRIBUTING.md describes.");

/** Many of the zones have one origin, so they take turns, in several installations at once. */
const LANES = 3;
const MOST_THROUGH_COREDNS = 1000;
const DNSSEC_TYPES: number[] = [TYPE.RRSIG, TYPE.NSEC3PARAM];
/** So many that are plain, and so many that are not. */
const FERRET_SAMPLE = { coredns: 50, loader: 100 };

/** One record of each RRset that lies in the zone. */
async function rrsetsOf(zone: Snapshot): Promise<WireRecord[]> {
  const records = (await linesOf(zone)).map(parseLine).filter((record) => !isForeign(record, zone.origin));
  const byRrset = [zone.soa, ...records].map((record) => [`${nameKey(record.owner)} ${record.type}`, record] as const);
  return [...new Map(byRrset).values()];
}

/** What a server gives for each of these RRsets. */
async function answered(port: number, rrsets: WireRecord[]): Promise<WireRecord[]> {
  return (await askFor(port, rrsets)).flatMap((reply, index) => rrsetIn(reply, rrsets[index]));
}

/** BIND keeps one spelling of an owner for all its records. The RDATA must be the same, byte for byte. */
const exactly = (record: WireRecord) => formatLine(withOwner(record, lowerName(record.owner)));
/** From a file CoreDNS answers names in lower case, and the SOA with the TTL of a denial. */
const asFromFile = (record: WireRecord) => `${identityOf(record)} ${record.type === TYPE.SOA ? "" : record.ttl}`;

/** The records that only one side has. */
function differences(ours: WireRecord[], binds: WireRecord[], keyOf: (record: WireRecord) => string): string[] {
  const only = (sign: string, these: WireRecord[], others: WireRecord[]) => {
    const keys = new Set(others.map(keyOf));
    return these.filter((record) => !keys.has(keyOf(record))).map((record) => `${sign}${formatLine(record)}`);
  };
  return [...only("+", ours, binds), ...only("-", binds, ours)];
}

function spread<Item>(items: Item[], most: number): Item[] {
  const length = Math.min(most, items.length);
  return Array.from({ length }, (_, index) => items[Math.floor((index * items.length) / length)]);
}

/** All RRsets of a small zone or a spread of a large one, without the forms that CoreDNS changes when it passes them on. */
function forCoreDns(records: WireRecord[]): WireRecord[] {
  const survives = (record: WireRecord) => DNSSEC_TYPES.includes(record.type) || isServable(record);
  return spread(records.filter(survives), MOST_THROUGH_COREDNS);
}

describe.skipIf(!sharedZones).concurrent("the public zones", () => {
  const rig = useSites();

  describe.for(Array.from({ length: LANES }, (_, lane) => lane))("in installation %i", (lane) => {
    let site: Site;
    let replica: Daemon;
    let loaderPort: number;
    beforeAll(async () => {
      [site, loaderPort] = [await rig.site(), await freePort()];
      [replica] = await Promise.all([
        site.startReplica({ args: ["--answer-port", loaderPort] }),
        site.startOperator({ args: ["--zone-selector", `lane=${lane}`] }),
      ]);
    });

    test.for(PUBLIC_ZONES.filter((_, index) => index % LANES === lane))(
      "$file comes through pull and the ConfigMaps as dig gets it, and each record is answered as BIND does",
      { concurrent: false },
      async ({ origin, file }, { expect }) => {
        const text = await acceptedByBind({ origin, file });
        const primary = await rig.primary("bind", { zones: [{ origin, text }] });
        const expected = await digAxfr(primary, origin);
        const out = join(tempDir("public"), "zone.db");
        await zonesync("pull", origin, "--primary", `127.0.0.1:${primary.port}`, "--out", out);
        expect(await compileZone(origin, out)).toEqual(expected);

        const name = `${origin.replaceAll(".", "-")}${lane}`.replace(/^-/, "root-");
        const metadata = { labels: { lane: String(lane) }, annotations: { "zonesync.dev/retransfer": file } };
        await site.applyZone(name, { origin, primaries: [at(primary)] }, metadata);
        await expect
          .poll(() => site.status(name))
          .toMatchObject({ lastHandledRetransfer: file, records: expected.length, withheldRecords: 0 });
        const stored = await readStored(site.configMaps, origin);
        writeFileSync(out, await masterFileOf(stored));
        expect(await compileZone(origin, out)).toEqual(expected);

        const rrsets = await rrsetsOf(stored);
        const binds = await answered(primary.port, rrsets);
        expect(binds.length).toBeGreaterThan(1);
        await expect
          .poll(async () => differences(await answered(loaderPort, rrsets), binds, exactly), { interval: 400 })
          .toEqual([]);
        const passing = forCoreDns(rrsets);
        const expectedPassing = await answered(primary.port, passing);
        const throughCoreDns = async () => {
          const isFile = (await reportOf(replica, origin))?.answeredBy === "coredns";
          const ours = await answered(replica.dnsPort, passing);
          return differences(ours, expectedPassing, isFile ? asFromFile : exactly);
        };
        await expect.poll(throughCoreDns, { interval: 400 }).toEqual([]);
        await primary.stop();
        // This zone would answer for a delegation of the next.
        if (origin !== "example.") await site.zones.delete(name);
      },
    );
  });

  test("a sample of the Ferret cases is answered rightly, by CoreDNS and by the loader", async ({ expect }) => {
    const sample = { coredns: [] as FerretCase[], loader: [] as FerretCase[] };
    for (const each of ferretCases().filter((_, index) => index % 4 === 0)) {
      const data = await loadText({ origin: each.origin, text: each.zone });
      sample[whyNotPlain({ origin: data.origin, data }, tableOf(data)) ? "loader" : "coredns"].push(each);
    }
    const cases = [...spread(sample.coredns, FERRET_SAMPLE.coredns), ...spread(sample.loader, FERRET_SAMPLE.loader)];
    const site = await rig.site();
    await inParallel(cases, async ({ origin, zone }) => storeIn(site, await draftOf(origin, zone)));
    const replica = await site.startReplica({ args: ["--max-files", cases.length, "--poll-ms", 250] });
    const count = async (by: string) => (await reportsOf(replica)).filter(({ answeredBy }) => answeredBy === by).length;
    await expect
      .poll(async () => ({ coredns: await count("coredns"), loader: await count("loader") }))
      .toEqual(FERRET_SAMPLE);
    const wrong: unknown[] = [];
    await withServer(replica.dnsPort, async (ask) => {
      for (const each of cases) wrong.push(wrongOutcome(each, await ask(each)));
    });
    expect(wrong.filter(Boolean)).toEqual([]);
    await replica.coredns.kill();
  });
});
