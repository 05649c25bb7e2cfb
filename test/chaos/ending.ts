import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { formatLine } from "../../src/dns/line.ts";
import { parseName } from "../../src/dns/name-text.ts";
import { serialOf } from "../../src/dns/soa.ts";
import { ZoneFolder } from "../../src/loader/zones/zone-folder.ts";
import { partSource, referencesOf } from "../../src/store/backend.ts";
import { decodeHead, type Head, headName } from "../../src/store/head.ts";
import { openKept, readHistory } from "../../src/store/history.ts";
import { keptAmong } from "../../src/store/kept.ts";
import { splitLines } from "../../src/store/lines.ts";
import { segmentOf, segmentWith } from "../../src/store/log/segment.ts";
import { decodeTail, tailName } from "../../src/store/log/tail.ts";
import { readText } from "../../src/store/read.ts";
import { DamageError, type Snapshot } from "../../src/store/version.ts";
import { compileZone, digAxfr } from "../support/dig.ts";
import { lineOf, type ZoneModel } from "./model.ts";
import type { Replica } from "./replica.ts";
import type { Rig, RigZone } from "./rig.ts";
import { until } from "./until.ts";

function difference(what: string, got: readonly string[], wanted: readonly string[]): string | undefined {
  const [have, want] = [new Set(got), new Set(wanted)];
  const [extra, missing] = [got.filter((it) => !want.has(it)), wanted.filter((it) => !have.has(it))];
  if (extra.length + missing.length === 0 && got.length === wanted.length) return undefined;
  return `${what}: ${extra.length} too many (${extra.slice(0, 3)}), ${missing.length} missing (${missing.slice(0, 3)})`;
}

async function linesOf(version: Snapshot): Promise<string[]> {
  const lines = [formatLine(version.soa)];
  for await (const text of readText(version)) lines.push(...splitLines(text));
  return lines;
}

function modelled(lines: readonly string[], origin: string): string[] {
  return lines.filter((line) => !line.startsWith(`${origin}. `) && / IN (CNAME|NS|TXT) /.test(line));
}

const unlessDamaged = (error: unknown) => (error instanceof DamageError ? undefined : Promise.reject(error));

/** So many of the kept versions are compared with the model. */
const COMPARED = 20;

/** A kept version that the primary never had, or a ConfigMap that nothing needs. Faults may have cut the history short. */
async function faultInStore(site: Rig["site"], head: Head, model: ZoneModel): Promise<string | undefined> {
  const { origin } = head.version;
  const stored = await site.stored(model.origin);
  const backend = { get: (name: string) => site.configMaps.get(name), list: async () => stored };
  const { versions, open } = await readHistory(backend, { ...head.state.owner, origin, keepsEarlier: true });
  const step = Math.ceil(versions.length / COMPARED);
  for (const version of versions.filter((_, index) => index % step === 0)) {
    const lines = await open(version).then(linesOf).catch(unlessDamaged);
    const wanted = model.records(version.serial).map(lineOf);
    const fault = lines && difference(`kept serial ${version.serial}`, modelled(lines, model.origin), wanted);
    if (fault) return fault;
  }
  const needed = new Set([headName(origin), tailName(origin), ...referencesOf(head)]);
  for (const kept of keptAmong(stored, head.state.owner.uid)) {
    const { parts = [] } = (await openKept(backend, kept).catch(unlessDamaged)) ?? {};
    for (const name of [kept.id, ...parts.map((part) => part.name)]) needed.add(name);
  }
  const segments = stored.flatMap(({ metadata }) => segmentOf(metadata) ?? []);
  const oldest = versions[versions.length - 1].storedAt;
  for (const { to } of segments) if (to > oldest) needed.add(segmentWith(segments, to)?.name ?? "");
  const tail = await backend.get(tailName(origin));
  for (const { name } of tail ? decodeTail(tail).earlier : []) needed.add(name);
  const litter = stored.map(({ metadata }) => metadata.name).filter((name) => !needed.has(name));
  return litter.length > 0 ? `${model.origin} has no need of ${litter}` : undefined;
}

/** What the replica would start again with: the loader's folder, and CoreDNS's file if the zone is plain. */
async function faultOnDisk(replica: Replica, origin: string, truth: string[], isPlain: boolean) {
  const what = `${origin} on ${replica.name}`;
  const dir = join(replica.dir, "zones", headName(parseName(origin)));
  const folder = new ZoneFolder(dir, () => Promise.reject(new Error("only the disk may be read")));
  const { head } = folder.open() ?? {};
  if (!head) return `the folder of ${what} has no head`;
  // Each part is read below, so a right count leaves no room for another file.
  const [files, parts] = [readdirSync(dir), head.version.parts.length];
  if (files.length !== parts + 1) return `the folder of ${what} has ${files} for a head and ${parts} parts`;
  const file = join(replica.dir, "plain", `db.${origin}`);
  if (existsSync(file) !== isPlain) return `CoreDNS has ${isPlain ? "no" : "a"} file for ${what}`;
  return (
    difference(`the records in the folder of ${what}`, await linesOf({ ...head.version, fetch: folder.read }), truth) ??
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
  const drift = difference(
    "the primary's records, against the model",
    modelled(truth, origin),
    model.records(serial).map(lineOf),
  );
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
    if (serialOf(head.version.soa) !== serial) return `the log of ${origin} is not folded`;
    const isPlain =
      replicas[0].coredns !== undefined && head.version.parts.length === 0 && model.extras(serial).length === 0;
    const onDisk = await Promise.all(replicas.map((replica) => faultOnDisk(replica, origin, truth, isPlain)));
    const status = await site.status(origin);
    return (
      difference(
        `the stored records of ${origin}`,
        await linesOf({ ...head.version, fetch: partSource(site.configMaps) }),
        truth,
      ) ??
      (await faultInStore(site, head, model)) ??
      onDisk.find(Boolean) ??
      (status.serial === serial ? undefined : `the status of ${origin} has serial ${status.serial}, not ${serial}`)
    );
  });
}
