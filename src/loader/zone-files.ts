import { mkdirSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { rename, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { formatLine } from "../dns/line.ts";
import { serialOf, withSerial } from "../dns/soa.ts";
import { decodeHead, encodeHead, type Head, headText } from "../store/head.ts";
import { inParallel, PART_NAME, readPart } from "../store/part.ts";
import type { PartSource, Version } from "../store/version.ts";

export function replaceFile(path: string, text: string): void {
  writeFileSync(`${path}.tmp`, text, "latin1");
  renameSync(`${path}.tmp`, path);
}

/**
 * CoreDNS cannot start on serial 0, but it judges by a file's first SOA and serves the last. So a decoy goes first,
 * with a serial other than the one being served, or the file would look unchanged.
 */
function fileText(version: Version, served: number | undefined): string {
  const decoy = serialOf(version.soa) === 0 ? `${formatLine(withSerial(version.soa, served === 1 ? 2 : 1))}\n` : "";
  return decoy + headText(version);
}

/**
 * One zone's folder. `zone` is what CoreDNS reads, and parts lie beside it under their own names. The heads of the
 * version on trial and of the last proven one are kept too, so that a restarted loader knows what it has.
 */
export class ZoneFiles {
  readonly zoneFile: string;

  constructor(private readonly dir: string) {
    this.zoneFile = join(dir, "zone");
  }

  saved(which: "trial" | "proven"): Head | undefined {
    try {
      return decodeHead(JSON.parse(readFileSync(join(this.dir, `${which}.json`), "utf8")));
    } catch {
      return undefined;
    }
  }

  /** Fetches the parts that are not here yet. A part's file is whole or absent. */
  async writeParts(version: Version, fetch: PartSource): Promise<void> {
    mkdirSync(this.dir, { recursive: true });
    const present = new Set(readdirSync(this.dir));
    const missing = version.parts.filter(({ name }) => !present.has(name));
    await inParallel(missing, async (part) => {
      const path = join(this.dir, part.name);
      await writeFile(`${path}.tmp`, await readPart(part, fetch));
      await rename(`${path}.tmp`, path);
    });
  }

  partText(name: string): string {
    return readFileSync(join(this.dir, name), "latin1");
  }

  beginTrial(head: Head, served: number | undefined): void {
    replaceFile(join(this.dir, "trial.json"), JSON.stringify(encodeHead(head)));
    replaceFile(this.zoneFile, fileText(head.version, served));
  }

  keepTrial(): void {
    renameSync(join(this.dir, "trial.json"), join(this.dir, "proven.json"));
  }

  /** A missing file is harmless to CoreDNS, at start-up too. One that it cannot parse is not. */
  revertTo(proven: Head | undefined): void {
    if (proven) replaceFile(this.zoneFile, fileText(proven.version, undefined));
    else rmSync(this.zoneFile, { force: true });
    rmSync(join(this.dir, "trial.json"), { force: true });
  }

  keepOnlyPartsOf(versions: readonly Version[]): void {
    const needed = new Set(versions.flatMap(({ parts }) => parts.map(({ name }) => name)));
    for (const name of readdirSync(this.dir)) {
      if (PART_NAME.test(name.replace(/\.tmp$/, "")) && !needed.has(name)) rmSync(join(this.dir, name));
    }
  }

  /** Leaves the files to a CoreDNS that still polls them, but to no later loader. */
  forget(): void {
    for (const name of ["trial.json", "proven.json"]) rmSync(join(this.dir, name), { force: true });
  }
}
