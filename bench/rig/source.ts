import { type Key, makeKey, type Primary, startPrimary } from "../../test/support/primary.ts";
import { generateZone } from "../../test/support/zones.ts";
import { Client } from "./client.ts";
import type { Defer } from "./scope.ts";
import { signForUpdates } from "./signing.ts";
import { addressOf, isSuccess, updateMessage } from "./wire.ts";

/** Changes take turns among this many names, so that they do not all fall in one part of a stored zone. */
export const PROBES = 16;
export const SMALL_ZONE_RECORDS = 30;
const QUESTIONS = 20_000;

/** What the primary holds. */
export interface Holdings {
  /** In the zone that changes, before any signing. */
  records: number;
  smallZones: number;
  isSigned?: boolean;
  /** A second zone of as many records. */
  hasTwin?: boolean;
  /** The records of each zone of "busy-zones". */
  busySizes?: readonly number[];
}

export interface Change {
  origin: string;
  name: string;
  serial: number;
}

export function probeName(origin: string, index = 0): string {
  return `probe-${index % PROBES}.${origin}`;
}

export function zoneOf(origin: string, records: number, seed: number) {
  const probes = Array.from({ length: PROBES }, (_, index) => `probe-${index} 300 IN A ${addressOf(1)}\n`);
  return { origin, text: generateZone(origin, records - PROBES, { seed }) + probes.join("") };
}

/** "name type" for records spread evenly over a generated zone. */
export function questionsIn(origin: string, text: string, most: number): string[] {
  const lines = text.split("\n");
  const stride = Math.ceil(lines.length / most);
  return lines.flatMap((line, index) => {
    const fields = index % stride === 0 && /^(\S+) \d+ IN (\w+) /.exec(line);
    return fields ? `${fields[1]}.${origin} ${fields[2]}` : [];
  });
}

/** The one primary, a BIND, with a zone that changes and some small ones. It sends no NOTIFY. */
export class Source {
  static readonly origin = "corp.example.com";
  static readonly twinOrigin = "twin.example.org";
  readonly #serials = new Map<string, number>();

  private constructor(
    readonly records: number,
    readonly smallOrigins: readonly string[],
    readonly busyOrigins: readonly string[],
    /** Some that the zone has an answer to. */
    readonly questions: readonly string[],
    readonly key: Key,
    private readonly primary: Primary,
    private readonly client: Client,
  ) {}

  static async start(defer: Defer, holdings: Holdings): Promise<Source> {
    const { records, smallZones, isSigned, hasTwin, busySizes = [] } = holdings;
    const busy = busySizes.map((size, index) => zoneOf(`site-${index}.example.com`, size, index + 2));
    const smallOrigins = Array.from({ length: smallZones }, (_, index) => `team-${index}.example.net`);
    const small = smallOrigins.map((origin, index) => zoneOf(origin, SMALL_ZONE_RECORDS, index + 2));
    const twin = hasTwin ? [zoneOf(Source.twinOrigin, records, 0)] : [];
    const { origin, text } = zoneOf(Source.origin, records, 1);
    const signed = isSigned ? await signForUpdates(origin, text) : undefined;
    const key = makeKey();
    // Every secondary signs with the key, except CoreDNS's, which cannot.
    const config = { zone: signed?.zoneConfig, edit: (rest: string) => key.fileText + rest };
    const zones = [{ origin, text: signed?.text ?? text }, ...twin, ...small, ...busy];
    const primary = await startPrimary("bind", { zones, config });
    defer(() => primary.process.kill());
    const client = await Client.open(primary.port);
    defer(() => client.close());
    const busyOrigins = busy.map((zone) => zone.origin);
    return new Source(records, smallOrigins, busyOrigins, questionsIn(origin, text, QUESTIONS), key, primary, client);
  }

  get port(): number {
    return this.primary.port;
  }

  /** Gives one probe a new address, and resolves once the primary has committed that. One call at a time for a zone. */
  change(origin = Source.origin, probe?: number): Promise<Change> {
    return this.#update(origin, (serial) => probeName(origin, probe ?? serial));
  }

  /** The same for a name that is new, and so may fall in any part of a stored zone. */
  addName(origin: string): Promise<Change> {
    return this.#update(origin, (serial) => `lease-${serial}.${origin}`);
  }

  async #update(origin: string, nameAt: (serial: number) => string): Promise<Change> {
    const serial = (this.#serials.get(origin) ?? 1) + 1;
    this.#serials.set(origin, serial);
    const name = nameAt(serial);
    const reply = await this.client.ask(updateMessage(origin, name, addressOf(serial)), 30_000);
    if (!reply || !isSuccess(reply.bytes)) throw new Error("the primary did not take an update");
    return { origin, name, serial };
  }
}
