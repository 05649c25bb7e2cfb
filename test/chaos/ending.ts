import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { parseName } from "../../src/dns/name-text.ts";
import { ZoneFolder } from "../../src/loader/zones/zone-folder.ts";
import { partSource, referencesOf } from "../../src/store/backend.ts";
import { decodeHead, type Head, headName, headText } from "../../src/store/head.ts";
import { readHistory } from "../../src/store/history.ts";
import { splitLines } from "../../src/store/lines.ts";
import { readText } from "../../src/store/read.ts";
import { DamageError, type PartSource } from "../../src/store/version.ts";
import { compileZone, digAxfr } from "../support/dig.ts";
import { lineOf } from "./model.ts";
import type { Replica } from "./replica.ts";
import type { Rig, RigZone } from "./rig.ts";
import { until } from "./until.ts";

function difference(what: string, got: readonly string[], wanted: readonly string[]): string | undefined {
  const [have, want] = [new Set(got), new Set(wanted)];
  const [extra, missing] = [got.filter((it) => !want.has(it)), wanted.filter((it) => !have.has(it))];
  if (extra.length + missing.length === 0 && got.length === wanted.length) return undefined;
  return `${what}: ${extra.length} too many (${extra.slice(0, 3)}), ${missing.length} missing (${missing.slice(0, 3)})`;
}

async function linesOf({ version }: Head, fetch: PartSource): Promise<string[]> {
  const lines = splitLines(headText(version)).slice(0, 1);
  for await (const text of readText({ ...version, fetch })) lines.push(...splitLines(text));
  return lines;
}

/** The current version and five before it. */
const KEPT_VERSIONS = 6;

/** The ConfigMaps that may be there: a head's own, and of those that are there, the kept versions and their parts. */
async function wantedOf(site: Rig["site"], head: Head, present: readonly string[]): Promise<string[]> {
  const { owner } = head.state;
  const backend = { get: (name: string) => site.configMaps.get(name), list: () => site.stored(owner.name) };
  const history = await readHistory(backend, { ...owner, origin: head.version.origin });
  const kept = new Set<string>();
  for (const version of history.versions.slice(0, KEPT_VERSIONS)) {
    const opened = await history
      .open(version)
      .catch((error: unknown) => (error instanceof DamageError ? undefined : Promise.reject(error)));
    for (const name of [version.id, ...(opened?.parts.map((part) => part.name) ?? [])]) kept.add(name);
  }
  const own = [headName(head.version.origin), ...referencesOf(head)];
  return [...new Set([...own, ...present.filter((name) => kept.has(name))])];
}

/** What the replica would start again with: the loader's folder, and CoreDNS's file if the zone is plain. */
async function faultOnDisk(replica: Replica, origin: string, truth: string[], isPlain: boolean) {
  const what = `${origin} on ${replica.name}`;
  const dir = join(replica.dir, "zones", headName(parseName(origin)));
  const folder = new ZoneFolder(dir, () => Promise.reject(new Error("only the disk may be read")));
  const head = folder.open();
  if (!head) return `the folder of ${what} has no head`;
  // Each part is read below, so a right count leaves no room for another file.
  const [files, parts] = [readdirSync(dir), head.version.parts.length];
  if (files.length !== parts + 1) return `the folder of ${what} has ${files} for a head and ${parts} parts`;
  const file = join(replica.dir, "plain", `db.${origin}`);
  if (existsSync(file) !== isPlain) return `CoreDNS has ${isPlain ? "no" : "a"} file for ${what}`;
  return (
    difference(`the records in the folder of ${what}`, await linesOf(head, folder.read), truth) ??
    (isPlain
      ? difference(`the records in CoreDNS's file of ${what}`, await compileZone(origin, file), truth)
      : undefined)
  );
}

/** Call once the primary has stopped changing. Throws unless its last version is everywhere, and nothing else is. */
export async function verifyEnding({ primary, site, replicas }: Rig, { model, clients }: RigZone): Promise<void> {
  const { origin } = model;
  const name = headName(parseName(origin));
  const serial = await primary.serial(origin);
  const truth = await digAxfr(primary, origin);
  const modelled = truth.filter((line) => !line.startsWith(`${origin}. `) && / IN (CNAME|NS|TXT) /.test(line));
  const drift = difference("the primary's records, against the model", modelled, model.records(serial).map(lineOf));
  if (drift) throw new Error(drift);

  await until(async () => {
    await Promise.all(clients.all.map((checker) => checker.round()));
    return clients.oldestServed === serial
      ? undefined
      : `${origin} is at serial ${clients.oldestServed}, not ${serial}`;
  });
  await Promise.all([clients.pod.round(), ...clients.ofCoreDns.map((checker) => checker.round(model.fillers))]);
  await until(async () => {
    const object = await site.configMaps.get(name);
    if (!object) return `${name} is missing`;
    const head = decodeHead(object);
    const all = (await site.stored(origin)).map(({ metadata }) => metadata.name);
    const isPlain = replicas[0].coredns !== undefined && head.version.parts.length === 0 && model.extras(serial).length === 0;
    const onDisk = await Promise.all(replicas.map((replica) => faultOnDisk(replica, origin, truth, isPlain)));
    const status = await site.status(origin);
    return (
      difference(`the ConfigMaps of ${origin}`, all, await wantedOf(site, head, all)) ??
      difference(`the stored records of ${origin}`, await linesOf(head, partSource(site.configMaps)), truth) ??
      onDisk.find(Boolean) ??
      (status.serial === serial ? undefined : `the status of ${origin} has serial ${status.serial}, not ${serial}`)
    );
  });
}
