// The public zones that may lie beside the checkout.
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { capture, tempDir } from "./process.ts";
import { programPath } from "./programs.ts";
import { absolute, sharedZones } from "./zones.ts";

export interface PublicZone {
  origin: string;
  file: string;
}

export const publicPath = (file: string) => join(sharedZones ?? "", file);
export const publicText = (file: string) => readFileSync(publicPath(file), "latin1");

/** Each has the verdict of its authors. */
export const DIGEST_CASES = (sharedZones ? publicText("zonemd/EXPECTED.tsv").trim().split("\n").slice(1) : []).map(
  (row) => {
    const [name, , origin, verdict] = row.trim().split("\t");
    return { origin: absolute(origin), file: `zonemd/${name}.zone`, verifies: verdict === "success" };
  },
);

export const PUBLIC_ZONES: PublicZone[] = [
  { origin: ".", file: "root-signed/root.zone" },
  { origin: "example.nil.", file: "active-directory/example.nil.zone" },
  { origin: "example.", file: "all-types-dnspython/example.zone" },
  ...["example.axfr", "response1", "response2"].map((name) => ({
    origin: "example.",
    file: `all-types-bind/${name}.good`,
  })),
  ...["pf", "wf"].map((form) => ({ origin: "test-vectors.", file: `svcb/svcb.test-vectors-${form}.zone` })),
  ...DIGEST_CASES,
];

/** A zone without the lines that BIND refuses. */
export async function acceptedByBind({ origin, file }: PublicZone): Promise<string> {
  const oneLine = (record: string) => record.replace(/;.*/g, "").replaceAll("\n", " ");
  const lines = publicText(file)
    .replace(/\([ \t]*\n[^)]*\)/g, oneLine)
    // BIND serves these, but dig refuses them: NSEC3 at a name that is no hash, and a private key with no name.
    .replace(/^(nsec30\d\s|.*\sCDNSKEY\s+256 3 253 ).*/gm, "")
    .split("\n");
  const copy = join(tempDir("public"), "zone.db");
  for (let round = 0; round < 20; round++) {
    writeFileSync(copy, `${lines.join("\n")}\n`);
    const flags = ["-i", "none", "-k", "ignore", "-o", "/dev/null", origin, copy];
    const { code, stdout, stderr } = await capture(programPath("named-compilezone"), flags);
    if (code === 0) return `${lines.join("\n")}\n`;
    const refused = [...(stdout + stderr).matchAll(/^(?:dns_\w+: \S*zone\.db:(\d+):|\S*zone\.db:(\d+): class)/gm)];
    if (refused.length === 0) break;
    for (const [, line, ofClass] of refused) lines[Number(line ?? ofClass) - 1] = "";
  }
  throw new Error(`BIND refuses ${file} as a whole`);
}
