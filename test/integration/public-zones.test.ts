import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, test } from "vitest";
import { TYPE } from "../../src/dns/codes.ts";
import { parseLine } from "../../src/dns/line.ts";
import { nameKey } from "../../src/dns/name-text.ts";
import { splitLines, unmarked } from "../../src/store/lines.ts";
import { readText } from "../../src/store/part.ts";
import type { Snapshot } from "../../src/store/version.ts";
import { compileZone, digAxfr } from "../support/dig.ts";
import { masterFileOf, readStored } from "../support/drafts.ts";
import { run, tempDir } from "../support/process.ts";
import { programPath } from "../support/programs.ts";
import { acceptedByBind, PUBLIC_ZONES } from "../support/public-zones.ts";
import { useSites } from "../support/site-fixture.ts";
import { sharedZones } from "../support/zones.ts";
import { at, type Daemon, type Site, zonesync } from "../support/zonesync.ts";

if (!sharedZones) console.warn("Skipping the public zones: there is no ../shared/zones beside the checkout.");

/** Many of the zones have one origin, so they take turns, in several installations at once. */
const LANES = 3;
const QUESTIONS = 250;

/** A spread of the zone's names and types, but for those that CoreDNS is not shown. */
async function questionsOn(zone: Snapshot): Promise<string> {
  const served = new Set<string>();
  const withheld = new Set<string>();
  for await (const text of readText(zone)) {
    for (const line of splitLines(text)) {
      const { owner, type } = parseLine(unmarked(line));
      // A query for RRSIG has no one right answer, and CoreDNS answers one for a delegation's NSEC with a referral.
      const isFair = type !== TYPE.RRSIG && !/ IN NSEC \S+ NS (?!SOA)/.test(line);
      (line === unmarked(line) && isFair ? served : withheld).add(`-q ${nameKey(owner)} -t TYPE${type}\n`);
    }
  }
  const all = [...served].filter((question) => !withheld.has(question));
  const spread = all.filter((_, index) => index % Math.ceil(all.length / QUESTIONS) === 0);
  return `-q ${nameKey(zone.origin)} -t SOA\n${spread.join("")}`;
}

async function answers(port: number, questions: string): Promise<string[]> {
  const args = [
    "-r",
    "@127.0.0.1",
    "-p",
    String(port),
    "+noall",
    "+answer",
    "+norec",
    "+tcp",
    "+keepopen",
    "+noidnin",
    "+noidnout",
  ];
  const output = await run(programPath("dig"), [...args, "-f", "-"], { stdin: questions });
  // CoreDNS answers names in lower case.
  return [
    ...new Set(
      output
        .toLowerCase()
        .replace(/[ \t]+/g, " ")
        .split("\n"),
    ),
  ].sort();
}

describe.skipIf(!sharedZones).concurrent("the public zones", () => {
  const rig = useSites();

  describe.for(Array.from({ length: LANES }, (_, lane) => lane))("in installation %i", (lane) => {
    let site: Site;
    let replica: Daemon;
    beforeAll(async () => {
      site = await rig.site();
      [replica] = await Promise.all([
        site.startReplica(),
        site.startOperator({ args: ["--zone-selector", `lane=${lane}`] }),
      ]);
    });

    test.for(PUBLIC_ZONES.filter((_, index) => index % LANES === lane))(
      "$file comes through pull and the ConfigMaps as dig gets it, and CoreDNS answers from it",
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
          .toMatchObject({ lastHandledRetransfer: file, records: expected.length });
        const stored = await readStored(site.configMaps, origin);
        writeFileSync(out, await masterFileOf(stored));
        expect(await compileZone(origin, out)).toEqual(expected);

        const asked = await questionsOn(stored);
        const fromPrimary = await answers(primary.port, asked);
        expect(fromPrimary.length).toBeGreaterThan(2);
        await expect.poll(() => answers(replica.dnsPort, asked), { interval: 400 }).toEqual(fromPrimary);
        await primary.stop();
        // CoreDNS would answer for a delegation of the next zone from this one.
        if (origin !== "example.") await site.zones.delete(name);
      },
    );
  });
});
