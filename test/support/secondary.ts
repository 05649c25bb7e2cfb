// The transfer client and the store, in this process, with a clock that only a test moves.
import { onTestFinished } from "vitest";
import { parseKey } from "../../src/dns/key.ts";
import { formatLine } from "../../src/dns/line.ts";
import { parseName } from "../../src/dns/name-text.ts";
import { WireRecord } from "../../src/dns/record.ts";
import { EDIT } from "../../src/dns/sink.ts";
import { serialOf } from "../../src/dns/soa.ts";
import { haveSameRecords } from "../../src/store/compare.ts";
import { DEFAULT_ZONE_LIMITS, StagingPool, type ZoneLimits } from "../../src/store/limits.ts";
import { splitLines } from "../../src/store/lines.ts";
import { readText } from "../../src/store/read.ts";
import { draftReceiver } from "../../src/store/receiver.ts";
import type { Draft, Snapshot } from "../../src/store/version.ts";
import { type ClientOptions, TransferClient } from "../../src/xfr/client/client.ts";
import { assumedProvenance, History } from "../../src/xfr/client/history.ts";
import { DEFAULT_IXFR_ONLY_CODES, type Primary } from "../../src/xfr/client/primary.ts";
import { type Refresh, type RefreshRequest, refresh } from "../../src/xfr/client/refresh.ts";
import type { Timeouts } from "../../src/xfr/transport/dialogue.ts";
import type { Key } from "./keys.ts";
import { encodeRecords } from "./scripted/records.ts";
import { type Script, type ScriptedOptions, type ScriptedPrimary, startScripted } from "./scripted-primary.ts";

export const ORIGIN = "example.";
/** Long enough that a loaded machine never meets them. */
export const PATIENT: Timeouts = { connect: 30_000, idle: 30_000, transfer: 50_000 };

export type Target = { address: string; port: number; key?: Key } & Partial<Omit<Primary, "key">>;
export type CheckOptions = Partial<RefreshRequest<Draft>> & { signal?: AbortSignal };

/** A scripted primary that stops with the test. */
export async function scripted(script: Script, options?: ScriptedOptions): Promise<ScriptedPrimary> {
  const primary = await startScripted(script, options);
  onTestFinished(() => primary.stop());
  return primary;
}

/** What a primary was asked, in order: "SOA", "IXFR/udp", "AXFR/plain" for one with no EDNS. */
export function asked({ requests }: ScriptedPrimary): string[] {
  return requests.map(({ kind, udp, edns }) => `${kind}${udp ? "/udp" : ""}${edns ? "" : "/plain"}`);
}

function recordsOf(text: string, origin: string): WireRecord[] {
  return encodeRecords(text, origin).map((bytes) => new WireRecord().moveTo(bytes, 0));
}

/** Scripted records in the form of `HeldZone.lines`. */
export function linesOf(text: string, origin = ORIGIN): string[] {
  return recordsOf(text, origin).map(formatLine).sort();
}

export class Secondary {
  readonly client: TransferClient;
  readonly pool: StagingPool;
  now = Date.now();

  constructor(options: ClientOptions & Partial<ZoneLimits> = {}) {
    this.client = new TransferClient({ now: () => this.now, queueMs: 170_000, ...options });
    this.pool = new StagingPool({ ...DEFAULT_ZONE_LIMITS, ...options });
    onTestFinished(() => this.client.close());
  }

  /** A zone that holds these records, the SOA first; or nothing yet. */
  async zone(records = "", origin = ORIGIN): Promise<HeldZone> {
    const [soa, ...rest] = recordsOf(records, origin);
    const sink = draftReceiver(parseName(origin), undefined, this.pool).full();
    for (const record of rest) sink.take(EDIT.add, record);
    return new HeldZone(this, origin, soa && (await sink.finish(soa)));
  }

  lacks({ address, port }: Target): string[] {
    return this.client.memoryOf({ host: address, port }).lacking;
  }
}

export class HeldZone {
  constructor(
    readonly secondary: Secondary,
    readonly origin: string,
    public version: Snapshot | undefined,
  ) {}

  get serial(): number | undefined {
    return this.version && serialOf(this.version.soa);
  }

  /** Every stored line, sorted. */
  async lines(): Promise<string[]> {
    if (!this.version) return [];
    const lines = [formatLine(this.version.soa)];
    for await (const text of readText(this.version)) lines.push(...splitLines(text));
    return lines.sort();
  }

  /** One refresh, with no SOA query unless that is asked for. What it brings is held from then on. */
  async check(targets: Target | Target[], options: CheckOptions = {}): Promise<Refresh<Draft>> {
    const origin = parseName(this.origin);
    const primaries = [targets].flat().map(({ address, port, key, transfer = "ixfr", udp, strict, tls }) => ({
      ...{ host: address, port, transfer, udp, strict, tls },
      key: key && parseKey(key),
    }));
    const { version } = this;
    const held = version && { serial: serialOf(version.soa), provenance: assumedProvenance(primaries) };
    const request = {
      origin,
      primaries,
      receiver: draftReceiver(origin, this.version, this.secondary.pool),
      timeouts: PATIENT,
      held: this.version?.soa,
      history: new History({ primaries, held }),
      equalsHeld: async (draft: Draft) => version !== undefined && haveSameRecords(version, draft),
      querySoa: false,
      ixfrOnly: { ...DEFAULT_IXFR_ONLY_CODES, fallback: true },
      ...options,
    };
    const outcome = await refresh(this.secondary.client, request, options.signal ?? new AbortController().signal);
    this.version = outcome.success?.transfer?.result ?? this.version;
    return outcome;
  }
}

/** One zone of a secondary of its own. */
export function holding(records = "", origin = ORIGIN): Promise<HeldZone> {
  return new Secondary().zone(records, origin);
}

/** "ixfr", "axfr" and so on, "current", or the reason and message of the failure. */
export function verdict({ success, failure }: Refresh<unknown>): string {
  return failure ? `${failure.reason}: ${failure.message}` : (success.transfer?.kind ?? "current");
}
