// The transfer server in this process, on the real store, with a map for the ConfigMaps.
import { parseKey, type TsigKey } from "../../src/dns/key.ts";
import { formatLine, parseLine } from "../../src/dns/line.ts";
import { type Name, namesEqual } from "../../src/dns/name.ts";
import { parseName } from "../../src/dns/name-text.ts";
import type { WireRecord } from "../../src/dns/record.ts";
import { isNewer } from "../../src/dns/serial.ts";
import { EDIT } from "../../src/dns/sink.ts";
import { serialOf } from "../../src/dns/soa.ts";
import { Sources } from "../../src/operator/dns-server/source.ts";
import { type Backend, freshBlobs, partSource, writeBlobs } from "../../src/store/backend.ts";
import { smallDifference } from "../../src/store/diff.ts";
import type { Head, StoredObject } from "../../src/store/head.ts";
import { DEFAULT_ZONE_LIMITS, StagingPool } from "../../src/store/limits.ts";
import { type Chain, NO_DIFFERENCE } from "../../src/store/log/entry.ts";
import { encodeSegment, type Segment } from "../../src/store/log/segment.ts";
import { MAX_CHANGE_BYTES } from "../../src/store/log/tail.ts";
import { draftReceiver } from "../../src/store/receiver.ts";
import type { Snapshot } from "../../src/store/version.ts";
import { DEFAULT_IXFR_ONLY_CODES } from "../../src/xfr/client/primary.ts";
import { type ConnectionLimits, DEFAULT_CONNECTION_LIMITS } from "../../src/xfr/server/connections.ts";
import { Listener } from "../../src/xfr/server/listener.ts";
import { Responder, type ResponderOptions } from "../../src/xfr/server/responder.ts";
import type { HostedZone, Sender } from "../../src/xfr/server/zone.ts";
import { soaOf } from "./asker.ts";
import type { Key } from "./keys.ts";
import { freePort } from "./ports.ts";

export class MemoryZone implements HostedZone {
  readonly ixfrOnly = DEFAULT_IXFR_ONLY_CODES;
  readonly keys: TsigKey[];
  readonly origin: Name;
  readonly objects = new Map<string, StoredObject>();
  readonly reads: string[] = [];
  readonly hints: (number | undefined)[] = [];
  readonly sent: string[] = [];
  head: Head | undefined;
  /** Runs before each read of a ConfigMap, to delay it or make it fail. */
  beforeRead = async (_name: string): Promise<unknown> => undefined;

  #chain: Chain = [];
  #segments: Segment[] = [];
  readonly #backend: Backend = {
    get: async (name) => this.objects.get(name),
    create: async (object) => String(this.objects.set(object.metadata.name, object).size),
    replace: (object) => this.#backend.create(object),
  };
  readonly #sources = new Sources({
    reader: () => ({
      get: async (name) => {
        this.reads.push(name);
        await this.beforeRead(name);
        return this.objects.get(name);
      },
    }),
  });

  /** With a key, transfers need it. */
  constructor(
    readonly name: string,
    key?: Key,
  ) {
    this.origin = parseName(name);
    this.keys = key ? [parseKey(key)] : [];
  }

  get snapshot(): Snapshot | undefined {
    return this.head && { ...this.head.version, fetch: partSource(this.#backend) };
  }

  /** Stores a whole new version, and its whole log as one segment. */
  async store(serial: number, records: Iterable<string | WireRecord>): Promise<this> {
    const base = this.snapshot;
    const sink = draftReceiver(this.origin, base, new StagingPool(DEFAULT_ZONE_LIMITS)).full();
    for (const record of records) sink.take(EDIT.add, typeof record === "string" ? parseLine(record) : record);
    const draft = await sink.finish(soaOf(this.name, serial));
    const isNext = base && isNewer(serial, serialOf(base.soa));
    const difference = isNext ? await smallDifference(base, draft, MAX_CHANGE_BYTES) : undefined;
    const appliesTo = this.head?.state.storedAt ?? 0;
    const storedAt = appliesTo + 1;
    const entry = { storedAt, appliesTo, serial, soa: formatLine(draft.soa), records: draft.counts.records };
    this.#chain = difference ? [...this.#chain, { ...entry, difference }] : [{ ...entry, difference: NO_DIFFERENCE }];
    await writeBlobs(this.#backend, "z", freshBlobs(draft));
    this.#segments = [];
    if (difference) {
      const { segment, object } = await encodeSegment("z", this.#chain);
      await this.#backend.create(object);
      this.#segments = [segment];
    }
    this.head = { version: draft, state: { owner: { name: "z", uid: "z" }, storedAt } };
    return this;
  }

  async notify(_sender: Sender, serial: number | undefined) {
    this.hints.push(serial);
    return true;
  }

  notifyFailed() {}

  async mayTransfer({ key }: Sender) {
    return this.keys.length === 0 || key !== undefined;
  }

  async source() {
    return this.head && this.#sources.of({ head: this.head, chain: undefined, segments: this.#segments }, 4711);
  }

  transferred(_sender: Sender, kind: string, serial: number) {
    this.sent.push(`${kind} ${serial}`);
  }
}

export type MemoryServerOptions = Partial<ResponderOptions> & { limits?: Partial<ConnectionLimits> };

export async function serve(zones: readonly MemoryZone[], options: MemoryServerOptions = {}) {
  const problems: string[] = [];
  const onProblem = (message: string) => void problems.push(message);
  const responder = new Responder({
    zones: async (name) => zones.find(({ origin }) => namesEqual(origin, name)),
    now: Date.now,
    maxTransfers: 16,
    onProblem,
    ...options,
  });
  const limits = { ...DEFAULT_CONNECTION_LIMITS, ...options.limits };
  const listener = new Listener((message, peer) => responder.handle(message, peer), {
    address: "127.0.0.1",
    limits,
    onProblem,
  });
  return {
    port: await listener.listen(await freePort()),
    problems,
    responder,
    listener,
    close: () => listener.close(),
  };
}

/** `count` TXT records of about `bytes` each, below `origin`. */
export function filler(origin: string, count: number, bytes = 200, tag = "x"): string[] {
  const strings = Array.from({ length: Math.ceil(bytes / 200) }, () => `"${tag.padEnd(Math.min(bytes, 200), ".")}"`);
  return Array.from({ length: count }, (_, index) => `r${index}.${origin} 300 IN TXT ${strings.join(" ")}`);
}
