import { createHmac, type Hmac, timingSafeEqual } from "node:crypto";
import { ByteWriter } from "./byte-writer.ts";
import type { TsigKey } from "./key.ts";
import { HEADER_BYTES, type Message } from "./message.ts";
import { namesEqual } from "./name.ts";
import { appendTsig, readTsig, signedFields, type Tsig, timeBytes } from "./tsig-record.ts";

export const TSIG_ERROR = { BADSIG: 16, BADKEY: 17, BADTIME: 18, BADTRUNC: 22 } as const;

const FUDGE_SECONDS = 300;
const MAX_UNSIGNED = 99;
const EMPTY = Buffer.alloc(0);

export type TsigFault = keyof typeof TSIG_ERROR | "UNSIGNED" | "MAC_SIZE";

export class TsigError extends Error {
  override readonly name = "TsigError";

  constructor(
    readonly fault: TsigFault,
    message: string,
  ) {
    super(message);
  }
}

export function isSignedWith(tsig: Tsig, key: TsigKey): boolean {
  return namesEqual(tsig.keyName, key.name) && namesEqual(tsig.algorithm, key.algorithm.name);
}

/** The most bytes that a signature with `key` adds to a message. */
export function signatureBytes(key: TsigKey): number {
  return key.name.length + key.algorithm.name.length + key.algorithm.macBytes + 32;
}

/**
 * The signatures of one request and its replies (RFC 8945), each of which covers the one before.
 * A client signs and then verifies; a server verifies and then signs.
 */
export class TsigChain {
  #signed = 0;
  #unsigned = 0;
  #mac: Buffer | undefined;
  /** The running digest of unsigned messages since the last signed one. */
  #pending: Hmac | undefined;

  /** `now` gives milliseconds since 1970. */
  constructor(
    readonly key: TsigKey,
    private readonly now: () => number,
  ) {}

  sign(message: Buffer, fields: Partial<Pick<Tsig, "time" | "error" | "other">> = {}): Buffer {
    const tsig: Tsig = {
      keyName: this.key.name,
      algorithm: this.key.algorithm.name,
      time: this.#seconds(),
      fudge: FUDGE_SECONDS,
      mac: EMPTY,
      originalId: message.readUInt16BE(0),
      error: 0,
      other: EMPTY,
      ...fields,
    };
    tsig.mac = this.#takeDigest()
      .update(message)
      .update(signedFields(tsig, this.#signed > 1))
      .digest();
    this.#advance(tsig.mac);
    return appendTsig(message, tsig);
  }

  /** Signs the reply to a request whose time was wrong: its time, and ours (RFC 8945 section 5.2.3). */
  signBadTime(message: Buffer, request: Tsig): Buffer {
    return this.sign(message, { time: request.time, error: TSIG_ERROR.BADTIME, other: timeBytes(this.#seconds()) });
  }

  verify(message: Message): void {
    if (!message.tsig) {
      if (this.#signed < 2) throw new TsigError("UNSIGNED", "it has no TSIG signature");
      if (++this.#unsigned > MAX_UNSIGNED) {
        throw new TsigError("UNSIGNED", `more than ${MAX_UNSIGNED} messages in a row have no TSIG signature`);
      }
      this.#pending = this.#takeDigest().update(message.bytes);
      return;
    }
    const tsig = readTsig(message.tsig.record);
    if (!isSignedWith(tsig, this.key)) throw new TsigError("BADKEY", "it is signed with another TSIG key (BADKEY)");
    const { macBytes } = this.key.algorithm;
    // RFC 8945 section 5.2.2.1 lets a sender cut the MAC, but no further than this.
    const fewestBytes = Math.max(10, macBytes / 2);
    if (tsig.mac.length < fewestBytes || tsig.mac.length > macBytes) {
      const allowed = `its algorithm allows ${fewestBytes} to ${macBytes}`;
      throw new TsigError("MAC_SIZE", `its TSIG signature has ${tsig.mac.length} bytes, and ${allowed}`);
    }

    const header = Buffer.from(message.bytes.subarray(0, HEADER_BYTES));
    header.writeUInt16BE(tsig.originalId, 0);
    header.writeUInt16BE(message.additional.count - 1, 10);
    const expected = this.#takeDigest()
      .update(header)
      .update(message.bytes.subarray(HEADER_BYTES, message.tsig.offset))
      .update(signedFields(tsig, this.#signed > 1))
      .digest();
    if (!timingSafeEqual(tsig.mac, expected.subarray(0, tsig.mac.length))) {
      throw new TsigError("BADSIG", "its TSIG signature is wrong (BADSIG)");
    }
    this.#advance(tsig.mac);
    const skew = Math.abs(this.#seconds() - tsig.time);
    if (skew > tsig.fudge) {
      throw new TsigError("BADTIME", `its TSIG signature is stale, ${skew} s from our clock (BADTIME)`);
    }
  }

  /** Throws unless a signature covers every message so far. */
  verifyEnd(): void {
    if (this.#unsigned > 0) throw new TsigError("UNSIGNED", "its last message is unsigned, with no TSIG record");
  }

  #seconds(): number {
    return Math.floor(this.now() / 1000);
  }

  #takeDigest(): Hmac {
    const pending = this.#pending;
    this.#pending = undefined;
    if (pending) return pending;
    const hmac = createHmac(this.key.algorithm.hash, this.key.secret);
    return this.#mac ? hmac.update(new ByteWriter().u16(this.#mac.length).append(this.#mac).view()) : hmac;
  }

  #advance(mac: Buffer): void {
    this.#mac = mac;
    this.#signed++;
    this.#unsigned = 0;
  }
}
