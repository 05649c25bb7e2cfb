import { CLASS, OPCODE, RCODE, TYPE } from "../../dns/codes.ts";
import { EXTENDED_ERROR } from "../../dns/edns.ts";
import { FormatError } from "../../dns/errors.ts";
import type { TsigKey } from "../../dns/key.ts";
import { FLAG, findSoa, HEADER_BYTES, type Message, parseHeader, parseMessage } from "../../dns/message.ts";
import { buildMessage } from "../../dns/message-builder.ts";
import { type Name, namesEqual } from "../../dns/name.ts";
import { serialOf } from "../../dns/soa.ts";
import { DEFAULT_IXFR_ONLY_CODES, type IxfrOnlyCodes } from "../client/primary.ts";
import { AmplificationGuard } from "./amplification.ts";
import { authenticate } from "./authenticate.ts";
import { Outgoing, type OutgoingOptions, type TransferRequest } from "./outgoing.ts";
import type { Peer } from "./peer.ts";
import { Reply } from "./reply.ts";
import type { ZoneDirectory } from "./zone.ts";

export interface ResponderOptions extends OutgoingOptions {
  zones: ZoneDirectory;
  /** The keys of any zone, so that even the refusal of an unknown zone is signed (RFC 8945 section 5.3). */
  keysNamed?(name: Name): Promise<readonly TsigKey[]>;
  /** The date, for TSIG. */
  now(): number;
  /** The monotonic clock, by which replies are rationed. */
  elapsed?(): number;
  /** Whether transfers are refused in clear text. */
  tlsOnly?: boolean;
  onUnknownNotify?(): void;
}

const PROHIBITED = { code: EXTENDED_ERROR.Prohibited, text: "" };
const NOT_AUTHORITATIVE = { code: EXTENDED_ERROR["Not Authoritative"], text: "" };
const NOT_SUPPORTED = { code: EXTENDED_ERROR["Not Supported"], text: "this server is only for zone transfers" };
const NOT_READY = { code: EXTENDED_ERROR["Not Ready"], text: "the zone is not loaded, or has expired" };

function serialIn(request: Message, section: "answer" | "authority" | "additional"): number | undefined {
  const soa = findSoa(request, request[section]);
  return soa && request.question && namesEqual(soa.owner, request.question.name) ? serialOf(soa) : undefined;
}

type Classified = TransferRequest | { kind: "soa" } | { kind: "malformed" } | { kind: "unsupported" };

/** What a query or an update asks for. */
function classify(request: Message, udp: boolean, codes: IxfrOnlyCodes): Classified {
  const type = request.question?.type;
  if (type === TYPE.AXFR) {
    // DUXFR is an UPDATE in the draft's text, and a QUERY in its example. With updates of its own it is a real UPDATE.
    const serial = request.answer.count + request.authority.count > 0 ? undefined : serialIn(request, "additional");
    if (serial === undefined && request.opcode === OPCODE.UPDATE) return { kind: "unsupported" };
    return udp ? { kind: "malformed" } : serial === undefined ? { kind: "axfr" } : { kind: "duxfr", serial };
  }
  if (request.opcode === OPCODE.UPDATE) return { kind: "unsupported" };
  if (type === TYPE.SOA) return { kind: "soa" };
  if (type !== TYPE.IXFR && type !== codes.queryType) return { kind: "unsupported" };
  const serial = serialIn(request, "authority");
  if (serial === undefined || (type !== TYPE.IXFR && !request.edns)) return { kind: "malformed" };
  return { kind: type === TYPE.IXFR ? "ixfr" : "ixfr-only", serial };
}

/** Answers NOTIFY, SOA queries and transfer requests. It is no general name server, and refuses all else. */
export class Responder {
  readonly #guard: AmplificationGuard;
  readonly #outgoing: Outgoing;

  constructor(private readonly options: ResponderOptions) {
    this.#guard = new AmplificationGuard(options.elapsed ?? (() => performance.now()));
    this.#outgoing = new Outgoing(options);
  }

  async handle(bytes: Buffer, peer: Peer): Promise<void> {
    // To answer a response could start an endless exchange.
    if (bytes.length < HEADER_BYTES || parseHeader(bytes).flags & FLAG.QR) return;
    let reply: Reply | undefined;
    try {
      reply = new Reply(parseMessage(bytes), peer, this.#guard);
      await this.#answer(reply);
    } catch (error) {
      if (error instanceof FormatError) {
        const { id, opcode } = parseHeader(bytes);
        const rcode = RCODE.FORMERR;
        return reply ? reply.empty(rcode) : peer.send(buildMessage({ id, opcode, flags: FLAG.QR, rcode }));
      }
      if (!reply || peer.signal.aborted) throw error;
      this.options.onProblem(`cannot answer ${peer.address}: ${(error as Error).message}`);
      // Other transfers may share the connection, so it stays. Over UDP, silence makes the sender try again.
      if (peer.transport !== "udp") await reply.empty(RCODE.SERVFAIL);
    }
  }

  async #answer(reply: Reply): Promise<void> {
    const { request, peer } = reply;
    const { question, opcode } = request;
    if (!Object.values<number>(OPCODE).includes(opcode)) return reply.empty(RCODE.NOTIMP);
    if (!question) return reply.empty(RCODE.FORMERR);
    if (request.edns?.version) return reply.empty(RCODE.BADVERS);
    const zone = question.class === CLASS.IN ? await this.options.zones(question.name) : undefined;
    const keyName = request.tsig?.record.owner;
    if (!zone && opcode === OPCODE.NOTIFY) this.options.onUnknownNotify?.();
    const keys = zone?.keys ?? (keyName && (await this.options.keysNamed?.(keyName))) ?? [];
    const failure = await authenticate(reply, keys, this.options.now);
    if (failure) return opcode === OPCODE.NOTIFY ? zone?.notifyFailed(peer.address, failure, keyName) : undefined;
    const sender = { address: peer.address, key: reply.tsig?.key };

    if (opcode === OPCODE.NOTIFY) {
      if (!zone) return reply.empty(RCODE.NOTAUTH);
      if (question.type !== TYPE.SOA) return reply.empty(RCODE.NOTIMP);
      const accepted = await zone.notify(sender, serialIn(request, "answer"));
      return accepted ? reply.empty(RCODE.NOERROR, FLAG.AA) : reply.empty(RCODE.REFUSED, 0, PROHIBITED);
    }
    const asked = classify(request, peer.transport === "udp", zone?.ixfrOnly ?? DEFAULT_IXFR_ONLY_CODES);
    // This code tells a client to stop sending such queries for any zone (RFC 9103 section 7.8).
    if (asked.kind === "unsupported") return reply.empty(RCODE.REFUSED, 0, NOT_SUPPORTED);
    if (!zone) {
      const isTransfer = opcode === OPCODE.QUERY && (question.type === TYPE.AXFR || question.type === TYPE.IXFR);
      return isTransfer ? reply.empty(RCODE.NOTAUTH) : reply.empty(RCODE.REFUSED, 0, NOT_AUTHORITATIVE);
    }
    const allowed = (!this.options.tlsOnly || peer.transport === "tls") && (await zone.mayTransfer(sender));
    if (!allowed) return reply.empty(RCODE.REFUSED, 0, PROHIBITED);
    if (asked.kind === "malformed") return reply.empty(RCODE.FORMERR);
    const source = await zone.source();
    if (!source) return reply.empty(RCODE.SERVFAIL, 0, NOT_READY);
    reply.secondsLeft = source.secondsLeft;
    if (asked.kind !== "soa") return this.#outgoing.send(asked, { reply, zone, sender, source });
    if (!(await reply.single("answer", [source.soa]))) await reply.empty(RCODE.NOERROR, FLAG.AA | FLAG.TC);
  }
}
