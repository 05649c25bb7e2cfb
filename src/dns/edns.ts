import { ByteWriter } from "./byte-writer.ts";
import { TYPE } from "./codes.ts";
import { FormatError } from "./errors.ts";
import { ROOT } from "./name.ts";
import { WireRecord } from "./record.ts";

/** The largest UDP message that crosses any IPv6 path unfragmented. */
export const UDP_SIZE = 1232;

const EXPIRE_OPTION = 9;
const EXTENDED_ERROR_OPTION = 15;
const DO_BIT = 0x8000;

/**
 * Empty options, from the range for local use (RFC 6891 section 9), by which a loader knows a query that a loader sent.
 * Forwarders pass them on. `probe` is meant for CoreDNS's own data, and `relayed` has been to cluster DNS already.
 */
export const MARK_OPTION = { probe: 65430, relayed: 65431 } as const;

/** An Extended DNS Error (RFC 8914). */
export interface ExtendedError {
  code: number;
  text: string;
}

export interface Edns {
  udpSize: number;
  version?: number;
  /** The DO bit (RFC 3225). */
  dnssecOk?: boolean;
  mark?: keyof typeof MARK_OPTION;
  /** RFC 7314: a query asks, and a reply gives the seconds that the sender's copy of the zone has left. */
  expire?: number | "ask";
  error?: ExtendedError;
}

export function readEdns(opt: WireRecord): Edns {
  const edns: Edns = { udpSize: Math.max(512, opt.class), version: (opt.ttl >>> 16) & 0xff };
  if (opt.ttl & DO_BIT) edns.dnssecOk = true;
  const { rdata } = opt;
  for (let at = 0; at < rdata.length; ) {
    const end = at + 4 <= rdata.length ? at + 4 + rdata.readUInt16BE(at + 2) : Number.POSITIVE_INFINITY;
    if (end > rdata.length) throw new FormatError("an EDNS option runs past the end of the OPT record");
    const code = rdata.readUInt16BE(at);
    const data = rdata.subarray(at + 4, end);
    if (code === EXPIRE_OPTION) edns.expire = data.length === 4 ? data.readUInt32BE(0) : "ask";
    if (code === MARK_OPTION.probe) edns.mark = "probe";
    if (code === MARK_OPTION.relayed) edns.mark = "relayed";
    if (code === EXTENDED_ERROR_OPTION && data.length >= 2) {
      edns.error ??= { code: data.readUInt16BE(0), text: data.toString("utf8", 2) };
    }
    at = end;
  }
  return edns;
}

export function optRecord(edns: Edns, rcode: number): WireRecord {
  const options = new ByteWriter(32);
  if (edns.expire === "ask") options.u16(EXPIRE_OPTION).u16(0);
  else if (edns.expire !== undefined) options.u16(EXPIRE_OPTION).u16(4).u32(edns.expire);
  if (edns.mark) options.u16(MARK_OPTION[edns.mark]).u16(0);
  if (edns.error) {
    const text = Buffer.from(edns.error.text);
    options.u16(EXTENDED_ERROR_OPTION).u16(2 + text.length);
    options.u16(edns.error.code).append(text);
  }
  const ttl = (rcode >>> 4) * 2 ** 24 + (edns.version ?? 0) * 2 ** 16 + (edns.dnssecOk ? DO_BIT : 0);
  return WireRecord.of(ROOT, TYPE.OPT, edns.udpSize, ttl, options.view());
}

/** The codes that an authoritative server has reason to send. */
export const EXTENDED_ERROR = {
  Other: 0,
  "Not Ready": 14,
  Blocked: 15,
  Prohibited: 18,
  "Stale NXDOMAIN Answer": 19,
  "Not Authoritative": 20,
  "Not Supported": 21,
  "No Reachable Authority": 22,
  "Network Error": 23,
  "Invalid Data": 24,
  "Unsupported NSEC3 Iterations Value": 27,
  "Invalid Query Type": 30,
} as const;

/** One short line of printable ASCII, whatever the sender put in the text. */
export function describeExtendedError({ code, text }: ExtendedError): string {
  const name = Object.entries(EXTENDED_ERROR).find(([, value]) => value === code)?.[0];
  const plain = text.replace(/\0+$/, "").replace(/[^ -~]/g, "?");
  return `EDE ${code}${name ? ` ${name}` : ""}${plain ? `: ${JSON.stringify(plain.slice(0, 120))}` : ""}`;
}
