import { randomInt } from "node:crypto";
import { onAbort } from "../async/wait.ts";
import { RCODE } from "../dns/codes.ts";
import type { Edns } from "../dns/edns.ts";
import { FLAG, HEADER_BYTES, parseHeader, parseMessage, type Question } from "../dns/message.ts";
import { buildMessage } from "../dns/message-builder.ts";
import { namesEqual } from "../dns/name.ts";
import type { Server } from "../net/server.ts";
import type { Transport } from "../net/transport.ts";
import type { Clock } from "./clock.ts";
import { Recent } from "./recent.ts";
import { type Reply, readReply } from "./reply.ts";

/** The waits before each retransmission. All copies share an ID and a port, so a late reply to any of them counts. */
const RETRANSMIT_MS = [400, 600, 800, 800];
const NO_EDNS_MS = 10 * 60_000;
const MAX_SERVERS = 4096;
/** Each takes one of the pod's ports, which CoreDNS needs too. */
const CROWDED_CHANNELS = 4000;
/** How a server that predates EDNS turns it down (RFC 6891 section 7). */
const EDNS_REJECTED: readonly number[] = [RCODE.FORMERR, RCODE.NOTIMP, RCODE.BADVERS];

export interface Query {
  question: Question;
  recursionDesired: boolean;
  checkingDisabled?: boolean;
  edns?: Edns;
}

/** A reply, or the end of a sentence that starts with the server's address. */
export type Exchanged = { reply: Reply } | { cause: string };

const MALFORMED: Exchanged = { cause: "sends a malformed reply" };
const TRUNCATED: Exchanged = { cause: "truncates its reply over TCP" };
export const SILENT = "is silent";

/** Undefined for a message that is no reply to this query. */
function match(bytes: Buffer, id: number, asked: Question): Exchanged | undefined {
  if (bytes.length < HEADER_BYTES) return undefined;
  const header = parseHeader(bytes);
  if (header.id !== id || !(header.flags & FLAG.QR)) return undefined;
  // Before the records are read, since it may end in the middle of one.
  if (header.flags & FLAG.TC) return TRUNCATED;
  try {
    const message = parseMessage(bytes);
    const { question, rcode } = message;
    // A server that did not understand a query may not repeat its question.
    const echoes = question
      ? namesEqual(question.name, asked.name) && question.type === asked.type && question.class === asked.class
      : rcode !== RCODE.NOERROR && rcode !== RCODE.NXDOMAIN;
    return echoes ? { reply: readReply(message) } : undefined;
  } catch {
    return header.rcode === RCODE.FORMERR
      ? { reply: { ...header, answer: [], authority: [], additional: [] } }
      : MALFORMED;
  }
}

function rejectsEdns(result: Exchanged): boolean {
  return "reply" in result && EDNS_REJECTED.includes(result.reply.rcode);
}

/** Gets one reply from one server: with retransmission, TCP after truncation, and no EDNS where it is turned down. */
export class Exchanger {
  readonly #withoutEdns: Recent<true>;
  #channels = 0;

  constructor(
    private readonly transport: Transport,
    private readonly clock: Clock,
  ) {
    this.#withoutEdns = new Recent(clock, MAX_SERVERS);
  }

  get isCrowded(): boolean {
    return this.#channels >= CROWDED_CHANNELS;
  }

  /** Waits for as long as `signal` lets it. */
  async ask(server: Server, query: Query, signal: AbortSignal): Promise<Exchanged> {
    const key = `${server.address} ${server.port}`;
    const plain = { ...query, edns: undefined };
    if (this.#withoutEdns.get(key)) return this.#askWhole(server, plain, signal);
    const first = await this.#askWhole(server, query, signal);
    if (!rejectsEdns(first)) return first;
    const second = await this.#askWhole(server, plain, signal);
    // If the plain query fares no better, it was the question that the server turned down.
    if ("reply" in second && !rejectsEdns(second)) this.#withoutEdns.set(key, true, NO_EDNS_MS);
    return second;
  }

  async #askWhole(server: Server, query: Query, signal: AbortSignal): Promise<Exchanged> {
    const result = await this.#roundTrip(server, "udp", query, signal);
    return result === TRUNCATED ? this.#roundTrip(server, "tcp", query, signal) : result;
  }

  async #roundTrip(server: Server, protocol: "udp" | "tcp", query: Query, signal: AbortSignal): Promise<Exchanged> {
    if (signal.aborted) return { cause: SILENT };
    const { question, recursionDesired, checkingDisabled, edns } = query;
    const id = randomInt(0x10000);
    const flags = (recursionDesired ? FLAG.RD : 0) | (checkingDisabled ? FLAG.CD : 0);
    const request = buildMessage({ id, flags, question, edns });
    const tidy: (() => void)[] = [];
    this.#channels++;
    try {
      return await new Promise<Exchanged>((resolve) => {
        const channel = this.transport(server, protocol, {
          message(bytes) {
            const result = match(bytes, id, question);
            if (result) resolve(result);
          },
          error: (code) => resolve({ cause: `is unreachable over ${protocol.toUpperCase()} (${code})` }),
        });
        const send = ([wait, ...later]: readonly number[]): void => {
          channel.send(request);
          if (wait !== undefined) tidy.push(this.clock.after(wait, () => send(later)));
        };
        tidy.push(channel.close);
        tidy.push(onAbort(signal, () => resolve({ cause: SILENT })));
        send(protocol === "udp" ? RETRANSMIT_MS : []);
      });
    } finally {
      this.#channels--;
      for (const undo of tidy) undo();
    }
  }
}
