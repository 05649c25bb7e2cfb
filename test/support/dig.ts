import { randomInt } from "node:crypto";
import { createSocket } from "node:dgram";
import { connect, isIPv6 } from "node:net";
import { dirname, resolve as resolvePath } from "node:path";
import dnsPacket, { type Answer, type Packet, type RecordType } from "dns-packet";
import type { Key } from "./keys.ts";
import { run } from "./process.ts";
import { programPath } from "./programs.ts";

const OPCODE_NOTIFY = 4 << 11;
/** A closed port fails at once, so only a server that is held up takes this long. */
const PATIENCE_MS = 10_000;

export interface Server {
  /** 127.0.0.1 if absent. */
  address?: string;
  port: number;
}

export interface QueryOptions {
  address?: string;
  /** The address to send from. */
  source?: string;
  tcp?: boolean;
  timeoutMs?: number;
}

export interface Reply {
  /** "NOERROR", "NXDOMAIN" and so on. */
  rcode: string;
  authoritative: boolean;
  answers: Answer[];
  authorities: Answer[];
  /** The data of each answer: the strings of a TXT joined, an address or name as it is, anything else as JSON. */
  values: string[];
}

/** One query, from this process. It goes on over TCP if the reply is truncated, and throws if there is none. */
export async function query(port: number, name: string, type: RecordType, options: QueryOptions = {}): Promise<Reply> {
  return await exchange(port, { questions: [{ name, type }] }, options);
}

/** The serial that a server has for a zone, or undefined if it does not answer for it. */
export async function querySerial(port: number, origin: string, options?: QueryOptions): Promise<number | undefined> {
  const { answers } = await query(port, origin, "SOA", options);
  return answers.find((answer) => answer.type === "SOA")?.data.serial;
}

/** Sends an unsigned NOTIFY, with an SOA as a hint if `serial` is given. */
export async function sendNotify(port: number, origin: string, options: QueryOptions & { serial?: number } = {}) {
  const { serial } = options;
  const answers: Answer[] =
    serial === undefined ? [] : [{ name: origin, type: "SOA", data: { mname: origin, rname: origin, serial } }];
  const flags = OPCODE_NOTIFY | dnsPacket.AUTHORITATIVE_ANSWER;
  return await exchange(port, { flags, questions: [{ name: origin, type: "SOA" }], answers }, options);
}

/** A zone as dig transfers it: sorted lines of "owner ttl class type data", with the SOA once. */
export async function digAxfr(server: Server, origin: string, key?: Key): Promise<string[]> {
  const args = ["-r", `@${server.address ?? "127.0.0.1"}`, "-p", String(server.port), "-q", origin, "-t", "AXFR"];
  if (key) args.push("-y", `${key.algorithm}:${key.name}:${key.secret}`);
  const output = await run(programPath("dig"), [...args, "+noall", "+answer", "+noidnin", "+noidnout", "+timeout=30"]);
  const lines = recordLines(output);
  const closing = lines.pop();
  if (lines.length === 0 || closing?.split(" ")[3] !== "SOA") {
    throw new Error(`dig could not transfer ${origin}:\n${output.slice(-1000)}`);
  }
  return lines.sort();
}

/** A master file as BIND reads it, in the form of `digAxfr`. */
export async function compileZone(origin: string, file: string): Promise<string[]> {
  // "-i none" also keeps it from looking up the hosts that the zone names.
  const relaxed = ["-i", "none", ...["k", "m", "M", "n", "r", "S", "T", "W"].flatMap((flag) => [`-${flag}`, "ignore"])];
  const args = [...relaxed, "-s", "full", "-o", "-", origin, resolvePath(file)];
  return recordLines(await run(programPath("named-compilezone"), args, { cwd: dirname(file) })).sort();
}

function recordLines(output: string): string[] {
  return output.split("\n").flatMap((line) => {
    const fields = /^([^;\s]\S*)\s+(\d+)\s+(\S+)\s+(\S+)\s*(.*)$/.exec(line);
    return fields ? [fields.slice(1).join(" ").trimEnd()] : [];
  });
}

async function exchange(port: number, packet: Packet, options: QueryOptions): Promise<Reply> {
  const request = { ...packet, type: "query" as const, id: randomInt(65_536) };
  const reply = dnsPacket.decode(await roundTrip(port, request, options));
  if (reply.flag_tc && !options.tcp) return await exchange(port, packet, { ...options, tcp: true });
  const { answers = [], authorities = [], rcode } = reply as typeof reply & { rcode: string };
  return { rcode, authoritative: reply.flag_aa, answers, authorities, values: answers.map(textOf) };
}

function roundTrip(port: number, request: Packet, options: QueryOptions): Promise<Buffer> {
  const { address = "127.0.0.1", source, tcp, timeoutMs = PATIENCE_MS } = options;
  let close = () => {};
  let timer: NodeJS.Timeout;
  return new Promise<Buffer>((resolve, reject) => {
    // After a stall of this process, timers run before sockets are read.
    timer = setTimeout(() => setImmediate(reject, new Error(`no reply from ${address} port ${port}`)), timeoutMs);
    if (tcp) {
      const socket = connect({ host: address, port, localAddress: source }).on("error", reject);
      close = () => socket.destroy();
      let bytes = Buffer.alloc(0);
      socket.on("data", (chunk) => {
        bytes = Buffer.concat([bytes, chunk]);
        if (bytes.length >= 2 && bytes.length >= 2 + bytes.readUInt16BE()) resolve(bytes.subarray(2));
      });
      socket.on("end", () => reject(new Error(`${address} port ${port} closed the connection without a reply`)));
      socket.write(dnsPacket.streamEncode(request));
    } else {
      const message = dnsPacket.encode(request);
      const socket = createSocket(isIPv6(address) ? "udp6" : "udp4");
      close = () => socket.close();
      // The port may have been another client's a moment ago, whose late reply then comes here.
      socket.on("error", reject).on("message", (reply) => reply.readUInt16BE() === request.id && resolve(reply));
      socket.bind(0, source, () => socket.connect(port, address, () => socket.send(message)));
    }
  }).finally(() => {
    clearTimeout(timer);
    close();
  });
}

function textOf(answer: Answer): string {
  if (answer.type === "TXT") return [answer.data].flat().join("");
  const data = "data" in answer ? answer.data : undefined;
  return typeof data === "string" ? data : JSON.stringify(data);
}

/** The data of each answer as dig prints it, for names and types that `query` cannot spell. */
export async function digShort(port: number, name: string, type: string): Promise<string[]> {
  const args = ["-r", "@127.0.0.1", "-p", String(port), "-q", name, "-t", type, "+short", "+noidnin", "+noidnout"];
  return (await run(programPath("dig"), args)).split("\n").filter(Boolean);
}
