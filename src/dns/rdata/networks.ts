import { unexpected } from "../words.ts";
import { IPV4, IPV6, readIpv4, readIpv6 } from "./addresses.ts";
import { parseBase64, parseHex } from "./binary.ts";
import { type Field, IS_NAME, itemsOf, toTheEnd, u16At } from "./field.ts";
import { parseNumber } from "./numbers.ts";
import { NAME } from "./strings.ts";

export function prefixItemSize(bytes: Buffer, at: number): number {
  return 4 + (bytes[at + 3] & 0x7f);
}

/** The items of APL (RFC 3123). */
export const PREFIXES: Field = {
  size: itemsOf(prefixItemSize),
  read(words, out) {
    while (words.more()) {
      const word = words.next("a prefix");
      const match = /^(!?)([12]):([^/]+)\/(\d+)$/.exec(word);
      if (!match) throw unexpected(word, "a prefix like 1:192.0.2.0/24");
      const [, negation, family, address, bits] = match;
      const isIpv4 = family === "1";
      out.u16(Number(family)).u8(parseNumber(bits, isIpv4 ? 32 : 128));
      const start = out.u8(0).length;
      (isIpv4 ? readIpv4 : readIpv6)(address, out);
      while (out.length > start && out.bytes[out.length - 1] === 0) out.length--;
      out.bytes[start - 1] = (negation ? 0x80 : 0) | (out.length - start);
    }
  },
};

const NO_GATEWAY: Field = {
  size: () => 0,
  read(words) {
    const word = words.next("a gateway");
    if (word !== ".") throw unexpected(word, '"." for no gateway');
  },
};

const GATEWAYS: readonly Field[] = [NO_GATEWAY, IPV4, IPV6, NAME];

/** An address or a name, as the bits `mask` of the RDATA's second byte say (RFC 4025, RFC 8777). */
export function gateway(mask: number): Field {
  return {
    size: (bytes, at, end, start) => GATEWAYS[bytes[start + 1] & mask]?.size(bytes, at, end, start) ?? end - at,
    read(words, out, start) {
      const kind = out.bytes[start + 1] & mask;
      if (kind >= GATEWAYS.length) throw unexpected(String(kind), "a gateway type from 0 to 3");
      GATEWAYS[kind].read(words, out, start);
    },
  };
}

/** The discovery bit and the relay type of AMTRELAY: two words, one byte. */
export const RELAY_KIND: Field = {
  size: () => 1,
  read: (words, out) => out.u8((parseNumber(words.next("0 or 1"), 1) << 7) | parseNumber(words.next("a type"), 127)),
};

/** The algorithm, tag and key of HIP, whose lengths come first on the wire (RFC 8005 section 5). */
export const HOST_IDENTITY: Field = {
  size: (bytes, at) => 4 + bytes[at] + u16At(bytes, at + 2),
  read(words, out) {
    const algorithm = parseNumber(words.next("an algorithm"), 255);
    const word = words.next("a host identity tag");
    const tag = parseHex(word);
    if (tag.length > 255) throw unexpected(word, "a tag of up to 255 bytes");
    const key = parseBase64(words.next("a public key"));
    out.u8(tag.length).u8(algorithm).u16(key.length).append(tag).append(key);
  },
};

/** The prefix length of A6, and the bytes of the address that the prefix leaves (RFC 2874 section 3.1). */
export const A6_SUFFIX: Field = {
  size: (bytes, at) => (bytes[at] <= 128 ? 17 - (bytes[at] >> 3) : Number.POSITIVE_INFINITY),
  read(words, out) {
    const bits = parseNumber(words.next("a prefix length"), 128);
    const start = out.u8(bits).length;
    if (bits === 128) return;
    readIpv6(words.next("an IPv6 address"), out);
    out.bytes.copyWithin(start, start + (bits >> 3), out.length);
    out.bytes[start] &= 0xff >> (bits & 7);
    out.length -= bits >> 3;
  },
};

export const A6_PREFIX: Field = {
  size: (bytes, _at, _end, start) => (bytes[start] > 0 ? IS_NAME : 0),
  read(words, out, start) {
    if (out.bytes[start] > 0) NAME.read(words, out, start);
  },
};

/** RFC 1706 section 7. */
export const NSAP_ADDRESS: Field = {
  size: toTheEnd,
  read(words, out) {
    const word = words.next("an NSAP address");
    if (!/^0x/i.test(word)) throw unexpected(word, "an NSAP address that starts with 0x");
    out.append(parseHex(word.slice(2).replaceAll(".", "")));
  },
};

/** A format byte, then hex digits as bytes or an E.164 number as text. */
export const ATM_ADDRESS: Field = {
  size: toTheEnd,
  read(words, out) {
    const word = words.next("an ATM address").replaceAll(".", "");
    if (/^\+\d+$/.test(word)) out.u8(1).latin1(word.slice(1));
    else out.u8(0).append(parseHex(word));
  },
};
