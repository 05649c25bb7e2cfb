import type { Logger } from "pino";
import type { SecondaryStatus } from "../../api/status.ts";
import { timeText } from "../../api/time.ts";
import { type Clock, dateOf } from "../../async/clock.ts";
import { Deadline } from "../../async/deadline.ts";
import { Semaphore } from "../../async/semaphore.ts";
import { TokenBucket } from "../../async/token-bucket.ts";
import type { WireRecord } from "../../dns/record.ts";
import { serialOf } from "../../dns/soa.ts";
import { TransferError } from "../../xfr/errors.ts";
import { sendNotify } from "../../xfr/server/notify-sender.ts";
import type { HostResolver } from "../../xfr/transport/resolver.ts";
import type { AclEntry, PeerCache, Peers } from "../cache/peers.ts";
import type { ZoneEntry } from "../cache/zones.ts";
import type { StoredView } from "../storage/stored-zone.ts";
import type { DnsEvent } from "./events.ts";

export interface SecondariesDeps extends Clock {
  peers: PeerCache;
  resolver: HostResolver;
  log: Logger;
  onChange(name: string): void;
}

interface ReconciledZone {
  entry: ZoneEntry;
  stored?: StoredView;
  stall?: unknown;
  expiresAt?: number;
}

/** Each NOTIFY that waits for its answer holds a socket. The bound is for each secondary, so a dead one delays no other. */
const OPEN_PER_SECONDARY = 16;
const GIVE_UP_MS = 15 * 60_000;

/** Sends NOTIFY to each zone's secondaries, and keeps the last contact with each. */
export class Secondaries {
  readonly #statuses = new WeakMap<ZoneEntry, readonly SecondaryStatus[]>();
  readonly #rounds = new WeakMap<ZoneEntry, { soa: WireRecord; peers: Peers; expired: boolean; stop: Deadline }>();
  readonly #open = new Map<string, Semaphore>();
  readonly #logRate = new TokenBucket({ burst: 10, perSecond: 0.2 });

  constructor(private readonly deps: SecondariesDeps) {}

  of(entry: ZoneEntry): readonly SecondaryStatus[] {
    return this.#statuses.get(entry) ?? entry.object.status?.secondaries ?? [];
  }

  /** Tells them of each stored version, and of the current one after a start, an expiry or new settings. */
  async zoneReconciled(zone: ReconciledZone, signal: AbortSignal): Promise<void> {
    const { entry } = zone;
    const { spec } = entry.parsed;
    const soa = zone.stored?.head?.version.soa;
    if (!spec || !soa || zone.stall) return;
    const peers = await this.deps.peers.of(spec);
    const last = this.#rounds.get(entry);
    const expired = (zone.expiresAt ?? 0) <= this.deps.now();
    if (last?.soa === soa && last.peers === peers && last.expired === expired) return;
    last?.stop.abort();
    this.#rounds.delete(entry);
    this.#list(entry, peers.acl);
    if (peers.acl.length === 0) return;

    const stop = new Deadline(GIVE_UP_MS, signal);
    this.#rounds.set(entry, { soa, peers, expired, stop });
    // A secondary that was told of an expired zone would only be turned down.
    const round = (expired ? [] : peers.acl).map(async (secondary) => {
      const result = await this.#notify(entry.name, soa, secondary, stop.signal);
      const time = timeText(dateOf(this.deps));
      if (result) this.#update(entry, secondary.label, { lastNotify: { time, serial: serialOf(soa), result } });
    });
    void Promise.all(round).finally(() => stop.dispose());
  }

  zoneDeleted(entry: ZoneEntry): void {
    this.#rounds.get(entry)?.stop.abort();
  }

  transferred(entry: ZoneEntry, { secondary, serial, result }: Extract<DnsEvent, { kind: "transfer" }>): void {
    this.#update(entry, secondary, { lastTransfer: { time: timeText(dateOf(this.deps)), serial, result } });
  }

  /** One status for each label, with the contacts that it had. */
  #list(entry: ZoneEntry, acl: readonly AclEntry[]): void {
    const known = new Map(this.of(entry).map((status) => [status.address, status]));
    const listed = new Map(
      acl.map(({ label, error }) => [label, { ...known.get(label), address: label, message: error }]),
    );
    this.#statuses.set(entry, [...listed.values()]);
    this.deps.onChange(entry.name);
  }

  #update(entry: ZoneEntry, label: string, contact: Partial<SecondaryStatus>): void {
    const statuses = this.of(entry).map((status) => (status.address === label ? { ...status, ...contact } : status));
    this.#statuses.set(entry, statuses);
    this.deps.onChange(entry.name);
  }

  async #notify(
    zone: string,
    soa: WireRecord,
    { label, host, port, key, error }: AclEntry,
    signal: AbortSignal,
  ): Promise<string | undefined> {
    if (!host || !port || error) return undefined;
    const open = this.#open.get(label) ?? new Semaphore(OPEN_PER_SECONDARY);
    this.#open.set(label, open);
    let release: (() => void) | undefined;
    try {
      release = await open.acquire(GIVE_UP_MS, signal);
      const addresses = await this.deps.resolver.reachable(host);
      const send = (address: string): Promise<string> =>
        sendNotify(soa, { address, port, key }, () => dateOf(this.deps), signal);
      // A host name often has an address of a family that the pod lacks.
      return await addresses.slice(1).reduce((tried, address) => tried.catch(() => send(address)), send(addresses[0]));
    } catch (failure) {
      if (signal.aborted) return undefined;
      const isExpected = failure instanceof TransferError;
      const result = isExpected ? `it ${failure.message}` : `it was not sent: ${(failure as Error).message}`;
      const fields = { zone, secondary: label, err: isExpected ? undefined : failure };
      this.deps.log[this.#logRate.take() ? "warn" : "debug"](fields, `could not notify a secondary: ${result}`);
      return result;
    } finally {
      release?.();
      if (open.isIdle) this.#open.delete(label);
    }
  }
}
