import { setImmediate } from "node:timers/promises";
import { type ExtendedError, UDP_SIZE } from "../../dns/edns.ts";
import { FLAG, type Message } from "../../dns/message.ts";
import { buildMessage, MessageBuilder, type MessageHead, type SectionName } from "../../dns/message-builder.ts";
import type { WireRecord } from "../../dns/record.ts";
import { signatureBytes, type TsigChain } from "../../dns/tsig.ts";
import type { AmplificationGuard } from "./amplification.ts";
import type { Peer } from "./peer.ts";

/** Compression pointers reach no further, so larger messages save nothing (IXFR draft, section 3). */
const PACKED_BYTES = 16 * 1024;

export type Batches = AsyncIterable<Iterable<WireRecord>> | Iterable<Iterable<WireRecord>>;

/** The reply to one request: echoes it, signs each message, and keeps within what the transport can carry. */
export class Reply {
  /** Set once the request's signature is verified. */
  tsig: TsigChain | undefined;
  /** The seconds that our copy of the zone has left, for a request that asks (RFC 7314). */
  secondsLeft: number | undefined;
  bytes = 0;

  constructor(
    readonly request: Message,
    readonly peer: Peer,
    private readonly guard: AmplificationGuard,
  ) {}

  /** A reply with no records, unsigned. */
  bare(rcode: number, flags = 0, error?: ExtendedError): Buffer {
    const edns = this.request.edns && { udpSize: UDP_SIZE, error: this.peer.transport === "udp" ? undefined : error };
    return buildMessage({ ...this.#head(flags), rcode, edns });
  }

  empty(rcode: number, flags = 0, error?: ExtendedError): Promise<void> {
    return this.finished(this.#signed(this.bare(rcode, flags, error)));
  }

  /** Even a reply with no records can outgrow its request, whose key name may be compressed and whose MAC cut short. */
  async finished(message: Buffer): Promise<void> {
    if (this.#isAffordable(message.length)) await this.peer.send(message);
  }

  /** Sends the records as one message, unless they do not fit a datagram or would amplify traffic. */
  async single(section: SectionName, records: Iterable<WireRecord>): Promise<boolean> {
    const { request, peer } = this;
    const udp = peer.transport === "udp";
    const builder = this.#builder(udp ? Math.min(request.edns?.udpSize ?? 512, UDP_SIZE) : 0xffff);
    for (const record of records) if (!builder.add(section, record)) return false;
    const message = builder.finish();
    if (!this.#isAffordable(message.length + this.#signatureBytes)) return false;
    await this.#send(message);
    return true;
  }

  /** Packs the records into as many messages as they need. The first holds at least two (IXFR draft, section 3.2.3). */
  async stream(section: SectionName, batches: Batches, signal: AbortSignal): Promise<void> {
    let builder = this.#builder(0xffff);
    let count = 0;
    for await (const batch of batches) {
      for (const record of batch) {
        const isFull = count++ >= 2 && builder.size + record.end - record.start > PACKED_BYTES;
        if (!isFull && builder.add(section, record)) continue;
        await this.#send(builder.finish());
        // A fast reader must not keep the event loop from transfers that are coming in.
        await setImmediate();
        signal.throwIfAborted();
        builder = this.#builder(0xffff);
        if (!builder.add(section, record)) throw new RangeError("a record does not fit a message");
      }
    }
    await this.#send(builder.finish());
  }

  get #signatureBytes(): number {
    return this.tsig ? signatureBytes(this.tsig.key) : 0;
  }

  #head(flags: number): MessageHead {
    const { id, opcode, question } = this.request;
    return { id, opcode, question, flags: FLAG.QR | (this.request.flags & FLAG.RD) | flags };
  }

  /** A request with an OPT record gets one in every message of its reply (RFC 9103 section 6.3.4). */
  #builder(maxBytes: number): MessageBuilder {
    const asked = this.request.edns;
    const expire = asked?.expire === undefined ? undefined : this.secondsLeft;
    const edns = asked && { udpSize: UDP_SIZE, expire };
    return new MessageBuilder({ ...this.#head(FLAG.AA), edns }, maxBytes - this.#signatureBytes);
  }

  #isAffordable(bytes: number): boolean {
    return this.peer.transport !== "udp" || this.guard.allows(this.peer.address, bytes - this.request.bytes.length);
  }

  #signed(message: Buffer): Buffer {
    return this.tsig?.sign(message) ?? message;
  }

  #send(message: Buffer): Promise<void> {
    const signed = this.#signed(message);
    this.bytes += signed.length;
    return this.peer.send(signed);
  }
}
