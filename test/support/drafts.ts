// Versions of zones made with no transfer, and a store for them that needs no API server.
import { TYPE } from "../../src/dns/codes.ts";
import { formatLine, parseLine } from "../../src/dns/line.ts";
import { readMasterFile } from "../../src/dns/master-file/read.ts";
import { parseName } from "../../src/dns/name-text.ts";
import type { WireRecord } from "../../src/dns/record.ts";
import { EDIT } from "../../src/dns/sink.ts";
import { serialOf, withSerial } from "../../src/dns/soa.ts";
import type { Resource } from "../../src/kube/client.ts";
import type { ConfigMap } from "../../src/kube/types.ts";
import { type Backend, freshBlobs, partSource, swap, writeBlobs } from "../../src/store/backend.ts";
import { fold } from "../../src/store/fold.ts";
import { encodeHead, type HeadState, headName, type StoredObject } from "../../src/store/head.ts";
import { DEFAULT_ZONE_LIMITS, StagingPool } from "../../src/store/limits.ts";
import { splitLines, unmarked } from "../../src/store/lines.ts";
import { readCurrent } from "../../src/store/log/current.ts";
import { readText } from "../../src/store/read.ts";
import { draftReceiver } from "../../src/store/receiver.ts";
import type { Draft, Snapshot } from "../../src/store/version.ts";

const roomy = () => new StagingPool(DEFAULT_ZONE_LIMITS);

export async function draftOf(origin: string, masterFile: string, base?: Snapshot, pool = roomy()): Promise<Draft> {
  const sink = draftReceiver(parseName(origin), base, pool).full();
  let soa: WireRecord | undefined;
  readMasterFile(masterFile, { origin: parseName(origin), fileName: origin }, (record) => {
    if (record.type === TYPE.SOA) soa = record.copy();
    else sink.take(EDIT.add, record);
  });
  if (!soa) throw new Error("the zone has no SOA");
  return await sink.finish(soa);
}

interface Lines {
  remove?: string[];
  add?: string[];
}

/** The next serial, with these whole lines removed and added, as a head would hold it. */
export async function changed(base: Snapshot, lines: Lines): Promise<Draft> {
  return await fold(await overlaid(base, lines));
}

/** The same as a transfer gives it, which for a small change is an overlay. */
export async function overlaid(base: Snapshot, { remove = [], add = [] }: Lines): Promise<Draft> {
  const sink = draftReceiver(base.origin, base, roomy()).change();
  for (const line of remove) sink.take(EDIT.remove, parseLine(line));
  for (const line of add) sink.take(EDIT.add, parseLine(line));
  return await sink.finish(withSerial(base.soa, (serialOf(base.soa) + 1) >>> 0));
}

/** Every record but the SOA, hidden ones too, sorted. */
export async function linesOf(snapshot: Snapshot): Promise<string[]> {
  const texts: string[] = [];
  for await (const text of readText(snapshot)) texts.push(text);
  return splitLines(texts.join("")).map(unmarked).sort();
}

export async function masterFileOf(snapshot: Snapshot): Promise<string> {
  return `${[formatLine(snapshot.soa), ...(await linesOf(snapshot))].join("\n")}\n`;
}

export async function readStored(backend: Pick<Backend, "get">, origin: string): Promise<Snapshot> {
  const current = await readCurrent(backend, parseName(origin));
  if (!current) throw new Error(`${origin} is not stored`);
  return { ...current.head.version, fetch: partSource(backend) };
}

export async function store(backend: Backend, draft: Draft, state: Partial<HeadState> = {}): Promise<void> {
  const replaces = (await backend.get(headName(draft.origin)))?.metadata.resourceVersion;
  const head = { version: draft, state: { owner: { name: "absent", uid: "0" }, storedAt: 1, ...state } };
  await writeBlobs(backend, head.state.owner.name, freshBlobs(draft));
  await swap(backend, encodeHead(head), replaces);
}

/** Writes a version to real ConfigMaps, as an operator would. */
export function storeIn({ configMaps }: { configMaps: Resource<ConfigMap> }, draft: Draft, state?: Partial<HeadState>) {
  const write = (verb: "create" | "replace") => async (object: StoredObject) =>
    (await configMaps[verb](object)).resourceVersion ?? "";
  return store(
    { get: (name) => configMaps.get(name), create: write("create"), replace: write("replace") },
    draft,
    state,
  );
}

export class MemoryBackend implements Backend {
  readonly objects = new Map<string, StoredObject>();
  /** The name of each object written. */
  readonly writes: string[] = [];
  /** Writes fail from this count on. */
  failAfter = Number.POSITIVE_INFINITY;

  async get(name: string) {
    return structuredClone(this.objects.get(name));
  }

  create(object: StoredObject) {
    return this.replace(object);
  }

  async replace(object: StoredObject) {
    const { name, resourceVersion } = object.metadata;
    if (this.writes.length >= this.failAfter) throw new Error("killed");
    if (this.objects.get(name)?.metadata.resourceVersion !== resourceVersion) throw new Error("conflict");
    const written = String(this.writes.push(name));
    this.objects.set(name, structuredClone({ ...object, metadata: { ...object.metadata, resourceVersion: written } }));
    return written;
  }
}
