import type { Semaphore } from "../../async/semaphore.ts";
import { RCODE, TYPE } from "../../dns/codes.ts";
import type { TsigKey } from "../../dns/key.ts";
import { isSilence, seconds, TransferError } from "../errors.ts";
import { SharingError } from "../transport/connection.ts";
import type { Timeouts } from "../transport/dialogue.ts";
import { exchangeUdp } from "../transport/udp.ts";
import type { TransferClient } from "./client.ts";
import { Exchange, type Request, type Traffic } from "./exchange.ts";
import type { Source } from "./history.ts";
import type { PrimaryMemory } from "./memory.ts";
import type { Primary } from "./primary.ts";
import type { Reader } from "./reader.ts";

const UDP_WAITS_MS = [400, 800, 1200];
/** A primary that cannot share a connection may ignore the second request on it. */
const SHARED_REPLY_MS = 3_000;

export interface Reply<Outcome> {
  outcome: Outcome;
  udp: boolean;
  /** The EDNS EXPIRE, in seconds. */
  expire?: number;
}

export interface Ask<Outcome> {
  request: Request;
  /** Called anew for each try, so that a retry starts clean. */
  reader(): Reader<Outcome>;
  /** Whether UDP is tried first, for a primary that is set to. */
  datagram?: boolean;
  /** Whether the request makes no sense without EDNS. */
  needsEdns?: boolean;
  /** Whether few servers know the request, so that silence does not show the primary to be down. */
  extension?: boolean;
}

export interface LinkSignals {
  /** Ends an SOA query. */
  probe: AbortSignal;
  transfer: AbortSignal;
}

export function isRcode(error: unknown, ...rcodes: number[]): error is TransferError {
  return error instanceof TransferError && error.rcode !== undefined && rcodes.includes(error.rcode);
}

/** One zone's requests to one primary: picks the transport, keeps the limits, and learns what the primary lacks. */
export class Link implements Source {
  /** All bytes of replies so far. */
  bytes = 0;
  readonly memory: PrimaryMemory;
  readonly primary: Primary;
  readonly key: TsigKey | undefined;
  #addresses: string[];

  constructor(
    private readonly client: TransferClient,
    { primary, key, addresses }: { primary: Primary; key?: TsigKey; addresses: string[] },
    private readonly options: { timeouts: Timeouts; onMessage?(traffic: Traffic): void },
    private readonly signals: LinkSignals,
  ) {
    this.memory = client.memoryOf(primary);
    this.primary = primary;
    this.key = key;
    this.#addresses = addresses;
  }

  /** Once one has been reached, it is the only one, so that a serial and a transfer come from the same server. */
  get addresses(): string[] {
    return this.#addresses;
  }

  get address(): string | undefined {
    return this.#addresses.length === 1 ? this.#addresses[0] : undefined;
  }

  async ask<Outcome>(ask: Ask<Outcome>): Promise<Reply<Outcome>> {
    const { memory, client } = this;
    const releases: (() => void)[] = [];
    const epoch = memory.epoch;
    try {
      const limits: [Semaphore, string][] =
        ask.request.type === TYPE.SOA
          ? [[memory.queries, "SOA queries to one primary"]]
          : [
              [memory.transfers, "transfers from one primary (--max-transfers-per-primary)"],
              [client.transfers, "transfers (--max-transfers)"],
            ];
      for (const [slots, what] of limits) {
        const release = await slots.acquire(client.queueMs, this.#signalFor(ask));
        const cause = `the limit of ${slots.size} concurrent ${what} stayed full for ${seconds(client.queueMs)}`;
        if (!release) throw new TransferError("Busy", `was not asked: ${cause}`);
        releases.push(release);
      }
      const failure = memory.failureSince(epoch);
      if (failure) throw failure;
      return await this.#withEdnsFallback(ask);
    } finally {
      for (const release of releases) release();
    }
  }

  #signalFor({ request }: Ask<unknown>): AbortSignal {
    return request.type === TYPE.SOA ? this.signals.probe : this.signals.transfer;
  }

  async #withEdnsFallback<Outcome>(ask: Ask<Outcome>): Promise<Reply<Outcome>> {
    const edns = ask.needsEdns || !this.memory.lacks("edns");
    try {
      return await this.#overBestTransport(ask, edns);
    } catch (error) {
      if (!edns || ask.needsEdns || !isRcode(error, RCODE.FORMERR, RCODE.NOTIMP, RCODE.BADVERS)) throw error;
      const reply = await this.#overBestTransport(ask, false);
      this.memory.noteLack("edns");
      return reply;
    }
  }

  async #overBestTransport<Outcome>(ask: Ask<Outcome>, edns: boolean): Promise<Reply<Outcome>> {
    const { primary, memory, addresses } = this;
    const signal = this.#signalFor(ask);
    let udpSilent = false;
    for (const address of ask.datagram && primary.udp && !primary.tls && !memory.lacks("udp") ? addresses : []) {
      const peer = { address, port: primary.port };
      try {
        const reply = await this.#attempt(ask, edns, true, (it) => exchangeUdp(peer, it, UDP_WAITS_MS, signal));
        this.#addresses = [address];
        return reply;
      } catch (error) {
        // TCP has the last word on anything but a whole reply: an error over UDP may be forged, or be about UDP.
        if (!(error instanceof TransferError)) throw error;
        udpSilent = isSilence(error);
        // Only a closed port is found out soon enough to try the host's next address.
        if (error.reason !== "Unreachable") break;
      }
    }
    const reply = await this.#overTcp(ask, edns, addresses);
    if (udpSilent) memory.noteLack("udp");
    return reply;
  }

  async #overTcp<Outcome>(ask: Ask<Outcome>, edns: boolean, addresses: string[]): Promise<Reply<Outcome>> {
    const { client, primary, memory } = this;
    const { timeouts } = this.options;
    const signal = this.#signalFor(ask);
    const endpoint = { addresses, port: primary.port, tls: primary.tls };
    const firstReply = ask.request.type === TYPE.SOA ? timeouts.connect : timeouts.idle;
    const deadlines = { firstReply, idle: timeouts.idle, total: timeouts.transfer };
    let sharingFailed = false;
    if (!memory.lacks("shared-connections")) {
      try {
        return await this.#attempt(ask, edns, false, (exchange) =>
          client.pool.shared(endpoint, timeouts.connect).run(exchange, deadlines, SHARED_REPLY_MS, signal),
        );
      } catch (error) {
        if (!(error instanceof SharingError)) throw error;
        sharingFailed = !error.blameless;
      }
    }
    const connection = client.pool.exclusive(endpoint, timeouts.connect);
    try {
      const reply = await this.#attempt(ask, edns, false, (it) => connection.run(it, deadlines, firstReply, signal));
      if (sharingFailed) memory.noteLack("shared-connections");
      return reply;
    } finally {
      connection.retire();
    }
  }

  async #attempt<Outcome>(
    ask: Ask<Outcome>,
    edns: boolean,
    udp: boolean,
    carry: (exchange: Exchange<Outcome>) => Promise<void>,
  ): Promise<Reply<Outcome>> {
    const { memory, key, client } = this;
    const { onMessage } = this.options;
    const epoch = memory.epoch;
    const reader = ask.reader();
    const exchange = new Exchange(ask.request, reader, { key, edns, udp, now: client.date, onMessage });
    try {
      await carry(exchange);
      if (exchange.refusal) throw exchange.refusal;
      if (!reader.outcome) throw new TransferError("BadResponse", "has a reply that does not fit a datagram");
      return { outcome: reader.outcome, udp, expire: exchange.expire };
    } catch (error) {
      reader.discard();
      const silent = error instanceof TransferError && isSilence(error) && !udp && exchange.messages === 0;
      if (silent && (!ask.extension || error.reason === "Unreachable")) memory.noteSilent(error, epoch);
      throw error;
    } finally {
      this.bytes += exchange.bytes;
      if (exchange.address && this.#addresses.includes(exchange.address)) this.#addresses = [exchange.address];
      if (exchange.messages > 0) memory.noteAlive();
    }
  }
}
