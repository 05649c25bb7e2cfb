import { readdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { parseName } from "../../src/dns/name-text.ts";
import { partSource, referencesOf } from "../../src/store/backend.ts";
import { decodeHead, headName, headText } from "../../src/store/head.ts";
import { splitLines } from "../../src/store/lines.ts";
import { readText } from "../../src/store/part.ts";
import { compileZone, digAxfr } from "../support/dig.ts";
import { lineOf } from "./model.ts";
import { type Rig, type RigZone, until } from "./rig.ts";

function difference(what: string, got: readonly string[], wanted: readonly string[]): string | undefined {
  const [have, want] = [new Set(got), new Set(wanted)];
  const [extra, missing] = [got.filter((it) => !want.has(it)), wanted.filter((it) => !have.has(it))];
  if (extra.length + missing.length === 0 && got.length === wanted.length) return undefined;
  return `${what}: ${extra.length} too many (${extra.slice(0, 3)}), ${missing.length} missing (${missing.slice(0, 3)})`;
}

/** Call once the primary has stopped changing. Throws unless its last version is everywhere, and nothing else is. */
export async function verifyEnding({ primary, site, replica }: Rig, { model, checker }: RigZone): Promise<void> {
  const { origin } = model;
  const name = headName(parseName(origin));
  const zoneFile = join(replica.dir, "zones", name, "zone");
  const serial = await primary.serial(origin);
  const truth = await digAxfr(primary, origin);
  const modelled = truth.filter((line) => / IN (CNAME|TXT) /.test(line));
  const drift = difference("the primary's records, against the model", modelled, model.records(serial).map(lineOf));
  if (drift) throw new Error(drift);

  await until(async () => {
    await checker.round();
    return checker.serial === serial ? undefined : `${origin} is at serial ${checker.serial}, not ${serial}`;
  });
  await checker.round(model.fillers);
  await until(async () => {
    const object = await site.configMaps.get(name);
    if (!object) return `${name} is missing`;
    const head = decodeHead(object);
    const { version } = head;
    const all = (await site.stored(origin)).map(({ metadata }) => metadata.name);
    const files = readdirSync(dirname(zoneFile)).filter((file) => file.startsWith("part-"));
    const parts = version.parts.map((part) => part.name);
    const litter =
      difference(`the ConfigMaps of ${origin}`, all, [name, ...referencesOf(head)]) ??
      difference(`the loader's parts of ${origin}`, files, parts);
    if (litter) return litter;
    const lines = splitLines(headText(version)).slice(0, 1);
    for await (const text of readText({ ...version, fetch: partSource(site.configMaps) })) {
      lines.push(...splitLines(text));
    }
    const status = await site.status(origin);
    return (
      difference(`the stored records of ${origin}`, lines, truth) ??
      difference(`the records in CoreDNS's files for ${origin}`, await compileZone(origin, zoneFile), truth) ??
      (status.serial === serial ? undefined : `the status of ${origin} has serial ${status.serial}, not ${serial}`)
    );
  });
}
