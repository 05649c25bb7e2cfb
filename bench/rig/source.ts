import { type Key, makeKey, type Primary, startPrimary } from "../../test/support/primary.ts";
import { generateZone } from "../../test/support/zones.ts";
import { Client } from "./client.ts";
import type { Defer } from "./scope.ts";
import { addressOf, isSuccess, updateMessage } from "./wire.ts";

/** Changes take turns among this many names, so that they do not all fall in one part of a stored zone. */
export const PROBES = 16;
const SMALL_ZONE_RECORDS = 30;

export interface Change {
  name: string;
  serial: number;
}

export function probeName(origin: string, index = 0): string {
  return `probe-${index % PROBES}.${origin}`;
}

function zoneOf(origin: string, records: number, seed: number) {
  const probes = Array.from({ length: PROBES }, (_, index) => `probe-${index} 300 IN A ${addressOf(1)}\n`);
  return { origin, text: generateZone(origin, records - PROBES, { seed }) + probes.join("") };
}

/** The one primary, a BIND, with a zone that changes and some small ones that do not. It sends no NOTIFY. */
export class Source {
  static readonly origin = "corp.example.com";
  #serial = 1;

  private constructor(
    readonly records: number,
    readonly smallOrigins: readonly string[],
    readonly key: Key,
    private readonly primary: Primary,
    private readonly client: Client,
  ) {}

  static async start(defer: Defer, records: number, smallZones: number): Promise<Source> {
    const smallOrigins = Array.from({ length: smallZones }, (_, index) => `team-${index}.example.net`);
    const small = smallOrigins.map((origin, index) => zoneOf(origin, SMALL_ZONE_RECORDS, index + 2));
    const key = makeKey();
    // Every secondary signs with the key, except CoreDNS's, which cannot.
    const config = { edit: (text: string) => key.fileText + text };
    const primary = await startPrimary("bind", { zones: [zoneOf(Source.origin, records, 1), ...small], config });
    defer(() => primary.process.kill());
    const client = await Client.open(primary.port);
    defer(() => client.close());
    return new Source(records, smallOrigins, key, primary, client);
  }

  get port(): number {
    return this.primary.port;
  }

  /** Gives one probe a new address, and resolves once the primary has committed that. One call at a time. */
  async change(probe = this.#serial): Promise<Change> {
    const change = { name: probeName(Source.origin, probe), serial: this.#serial + 1 };
    const reply = await this.client.ask(updateMessage(Source.origin, change.name, addressOf(change.serial)), 30_000);
    if (!reply || !isSuccess(reply.bytes)) throw new Error("the primary did not take an update");
    this.#serial = change.serial;
    return change;
  }
}
