import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it, onTestFinished } from "vitest";
import { readZoneFile } from "../../src/cli/pull/zone-file.ts";
import { parseTypedName } from "../../src/dns/name-text.ts";
import { DEFAULT_ZONE_LIMITS, StagingPool } from "../../src/store/limits.ts";
import type { Snapshot } from "../../src/store/version.ts";
import { checkZonemd } from "../../src/store/zonemd.ts";
import { compileZone, digAxfr } from "../support/dig.ts";
import { type PrimaryKind, startPrimary } from "../support/primary.ts";
import { capture } from "../support/process.ts";
import { programPath } from "../support/programs.ts";
import { pull, scratchFile } from "../support/pull-fixture.ts";
import { sharedZones } from "../support/zones.ts";

if (!sharedZones) console.warn("Skipping pull of the public zones: there is no ../shared/zones beside the checkout.");

const pathOf = (file: string) => join(sharedZones ?? "", file);
const textOf = (file: string) => readFileSync(pathOf(file), "latin1");

async function serve(kind: PrimaryKind, zones: { origin: string; text: string }[]) {
  const primary = await startPrimary(kind, { zones });
  onTestFinished(() => primary.stop());
  return primary;
}

/** The zone without the lines that BIND refuses. */
async function acceptedByBind(origin: string, file: string): Promise<string> {
  const oneLine = (record: string) => record.replace(/;.*/g, "").replaceAll("\n", " ");
  const lines = textOf(file)
    .replace(/\([ \t]*\n[^)]*\)/g, oneLine)
    // BIND serves these, but dig refuses NSEC3 at a name that is no hash.
    .replace(/^nsec30\d\s.*/gm, "")
    .split("\n");
  for (let round = 0; round < 20; round++) {
    const flags = ["-i", "none", "-k", "ignore", "-o", "/dev/null", origin, scratchFile(lines.join("\n"))];
    const { code, stdout, stderr } = await capture(programPath("named-compilezone"), flags);
    const refused = [...(stdout + stderr).matchAll(/^(?:dns_\w+: )\S*zone\.db:(\d+):/gm)];
    if (code === 0 || refused.length === 0) break;
    for (const [, line] of refused) lines[Number(line) - 1] = "";
  }
  return lines.join("\n");
}

describe.skipIf(!sharedZones)("public zones", () => {
  it.each<[PrimaryKind, string, string]>([
    ["bind", "example.", "all-types-dnspython/example.zone"],
    ["bind", "example.", "all-types-bind/example.axfr.good"],
    ["bind", "example.", "all-types-bind/response1.good"],
    ["bind", "example.", "all-types-bind/response2.good"],
    ["bind", "example.nil.", "active-directory/example.nil.zone"],
    ["knot", "example.nil.", "active-directory/example.nil.zone"],
    ["powerdns", "example.nil.", "active-directory/example.nil.zone"],
    ["bind", "test-vectors.", "svcb/svcb.test-vectors-pf.zone"],
    ["nsd", "test-vectors.", "svcb/svcb.test-vectors-wf.zone"],
  ])("come from %s as dig gets them: %s %s", async (kind, origin, file) => {
    const text = kind === "bind" ? await acceptedByBind(origin, file) : textOf(file);
    const [primary, out] = [await serve(kind, [{ origin, text }]), scratchFile()];
    expect((await pull(origin, primary, "--out", out)).stderr).toMatch(/by AXFR/);
    const expected = await digAxfr(primary, origin);
    expect(expected.length).toBeGreaterThan(10);
    expect(await compileZone(origin, out)).toEqual(expected);
  });

  it("the signed root comes whole, and verifies until one record is changed", async () => {
    const primary = await serve("knot", [{ origin: ".", text: textOf("root-signed/root.zone") }]);
    const out = scratchFile();
    const { stderr } = await pull(".", primary, "--out", out, "--zonemd", "require");
    expect(stderr).toMatch(/by AXFR.*ZONEMD: Verified \(SHA384\)/);
    expect(await compileZone(".", out)).toEqual(await digAxfr(primary, "."));

    const good = readFileSync(out, "utf8");
    const altered = scratchFile(good.replace(/ IN A \S+/, " IN A 192.0.2.1"));
    expect((await pull(".", primary, "--out", altered, "--zonemd", "verify")).stderr).toMatch(
      /refused.*does not match/,
    );
  });

  const rows = sharedZones ? textOf("zonemd/EXPECTED.tsv").trim().split("\n").slice(1) : [];
  it.each(rows.map((row) => row.split("\t")))(
    "ZONEMD case %s gets its verdict",
    async (name, _file, origin, expected) => {
      const pool = new StagingPool(DEFAULT_ZONE_LIMITS);
      const zone = (await readZoneFile(pathOf(`zonemd/${name}.zone`), parseTypedName(origin), pool)) as Snapshot;
      const said = await checkZonemd(zone, "require").catch(({ reason }) => reason);
      // Case 53 has a right digest under a wrong signature, and signatures are not validated.
      expect(said).toMatch(expected === "success" || name.startsWith("53") ? /^Verified/ : /^DigestFailed$/);
    },
  );
});
