import { CLASS, OPCODE, RCODE, TYPE } from "../../dns/codes.ts";
import { EXTENDED_ERROR } from "../../dns/edns.ts";
import { FormatError } from "../../dns/errors.ts";
import { FLAG, findSoa, HEADER_BYTES, type Message, parseHeader, parseMessage } from "../../dns/message.ts";
import { buildMessage } from "../../dns/message-builder.ts";
import { namesEqual } from "../../dns/name.ts";
import { serialOf } from "../../dns/soa.ts";
import type { IxfrOnlyCodes } from "../client/primary.ts";
import { Slots } from "../slots.ts";
import { AmplificationGuard } from "./amplification.ts";
import { authenticate } from "./authenticate.ts";
import { sendSoa, sendTransfer, type TransferRequest } from "./outgoing.ts";
import type { Peer } from "./peer.ts";
import { Reply } from "./reply.ts";
import type { HostedZone, Sender, ZoneDirectory, ZoneSource } from "./zone.ts";

export interface ResponderOptions {
  zones: ZoneDirectory;
  now(): number;
  /** Concurrent outgoing transfers. Full ones and increments are counted apart, so a slow AXFR holds up no IXFR. */
  maxTransfers: number;
  /** How long a transfer waits for its turn, and how long it may take. */
  queueMs?: number;
  transferMs?: number;
  /** Whether transfers are refused in clear text. */
  tlsOnly?: boolean;
  onProblem(message: string): void;
  onUnknownNotify?(): void;
}

const PROHIBITED = { code: EXTENDED_ERROR.Prohibited, text: "" };
const NOT_READY = { code: EXTENDED_ERROR["Not Ready"], text: "the zone is not loaded, or has expired" };

function serialIn(request: Message, section: "authority" | "additional"): number | undefined {
  const soa = findSoa(request, request[section]);
  return soa && request.question && namesEqual(soa.owner, request.question.name) ? serialOf(soa) : undefined;
}

/** What a request asks for, or the RCODE that turns it down. */
function classify(request: Message, udp: boolean, codes: IxfrOnlyCodes): TransferRequest | { kind: "soa" } | number {
  const type = request.question?.type;
  if (type === TYPE.AXFR) {
    // DUXFR is an UPDATE in the draft's text, and a QUERY in its example. With updates of its own it is a real UPDATE.
    const serial = request.answer.count + request.authority.count > 0 ? undefined : serialIn(request, "additional");
    if (serial === undefined && request.opcode === OPCODE.UPDATE) return RCODE.REFUSED;
    return udp ? RCODE.FORMERR : serial === undefined ? { kind: "axfr" } : { kind: "duxfr", serial };
  }
  if (request.opcode === OPCODE.UPDATE) return RCODE.REFUSED;
  if (type === TYPE.SOA) return { kind: "soa" };
  if (type !== TYPE.IXFR && type !== codes.queryType) return RCODE.REFUSED;
  const serial = serialIn(request, "authority");
  if (serial === undefined || (type !== TYPE.IXFR && !request.edns)) return RCODE.FORMERR;
  return { kind: type === TYPE.IXFR ? "ixfr" : "ixfr-only", serial };
}

/** Answers NOTIFY, SOA queries and transfer requests. It is no general name server, and refuses all else. */
export class Responder {
  readonly #guard: AmplificationGuard;
  readonly #slots: Record<"full" | "increment", Slots>;

  constructor(private readonly options: ResponderOptions) {
    this.#guard = new AmplificationGuard(options.now);
    this.#slots = { full: new Slots(options.maxTransfers), increment: new Slots(4 * options.maxTransfers) };
  }

  async handle(bytes: Buffer, peer: Peer): Promise<void> {
    // To answer a response could start an endless exchange.
    if (bytes.length < HEADER_BYTES || parseHeader(bytes).flags & FLAG.QR) return;
    try {
      await this.#answer(new Reply(parseMessage(bytes), peer, this.#guard));
    } catch (error) {
      if (!(error instanceof FormatError)) throw error;
      const { id, opcode } = parseHeader(bytes);
      await peer.send(buildMessage({ id, opcode, flags: FLAG.QR, rcode: RCODE.FORMERR }));
    }
  }

  async #answer(reply: Reply): Promise<void> {
    const { request, peer } = reply;
    const { question, opcode } = request;
    if (!Object.values<number>(OPCODE).includes(opcode)) return reply.empty(RCODE.NOTIMP);
    if (!question) return reply.empty(RCODE.FORMERR);
    if (request.edns?.version) return reply.empty(RCODE.BADVERS);
    const zone = question.class === CLASS.IN ? await this.options.zones(question.name) : undefined;
    if (!zone) {
      if (opcode === OPCODE.NOTIFY) this.options.onUnknownNotify?.();
      const aboutZone =
        opcode === OPCODE.NOTIFY ||
        (opcode === OPCODE.QUERY && (question.type === TYPE.AXFR || question.type === TYPE.IXFR));
      return reply.empty(aboutZone ? RCODE.NOTAUTH : RCODE.REFUSED);
    }
    const failure = await authenticate(reply, zone.keys, this.options.now);
    if (failure) return opcode === OPCODE.NOTIFY ? zone.notifyFailed(peer.address, failure) : undefined;
    const sender = { address: peer.address, key: reply.tsig?.key };

    if (opcode === OPCODE.NOTIFY) {
      if (question.type !== TYPE.SOA) return reply.empty(RCODE.NOTIMP);
      const hint = findSoa(request, request.answer);
      const accepted = await zone.notify(sender, hint && serialOf(hint));
      return accepted ? reply.empty(RCODE.NOERROR, FLAG.AA) : reply.empty(RCODE.REFUSED, 0, PROHIBITED);
    }
    const allowed = (!this.options.tlsOnly || peer.transport === "tls") && (await zone.mayTransfer(sender));
    const asked = allowed ? classify(request, peer.transport === "udp", zone.ixfrOnly) : RCODE.REFUSED;
    if (typeof asked === "number") return reply.empty(asked, 0, asked === RCODE.REFUSED ? PROHIBITED : undefined);
    const source = await zone.source();
    if (!source) return reply.empty(RCODE.SERVFAIL, 0, NOT_READY);
    reply.secondsLeft = source.secondsLeft;
    return asked.kind === "soa" ? sendSoa(reply, source) : this.#transfer(reply, asked, zone, sender);
  }

  async #transfer(reply: Reply, asked: TransferRequest, zone: HostedZone, sender: Sender): Promise<void> {
    const { queueMs = 10_000, transferMs = 900_000, onProblem } = this.options;
    const { peer } = reply;
    const deadline = new AbortController();
    const timer = setTimeout(
      () => deadline.abort(new Error(`it passed the limit of ${transferMs / 1000} s`)),
      transferMs,
    );
    const releases: (() => void)[] = [];
    const turn = async (kind: "full" | "increment"): Promise<void> => {
      const release = await this.#slots[kind].acquire(queueMs, peer.signal);
      if (!release)
        throw new Error(`the limit of ${this.#slots[kind].size} outgoing transfers is reached (--max-transfers-out)`);
      releases.push(release);
    };
    try {
      await turn(asked.kind === "axfr" ? "full" : "increment");
      // The version is picked after the wait, while its parts are sure to be there.
      const source = await zone.source();
      if (!source) throw new Error(NOT_READY.text);
      const rationed: ZoneSource = {
        ...source,
        async *records(signal) {
          if (asked.kind !== "axfr") {
            releases.pop()?.();
            await turn("full");
          }
          yield* source.records(signal);
        },
      };
      const kind = await sendTransfer(reply, asked, rationed, zone.ixfrOnly.cannotIxfr, deadline.signal);
      if (kind) zone.transferred(sender, kind, serialOf(source.soa), reply.bytes);
    } catch (error) {
      const { message } = error as Error;
      onProblem(`a transfer to ${peer.address} failed: ${message}`);
      await reply.empty(RCODE.SERVFAIL, 0, { code: EXTENDED_ERROR.Other, text: message.slice(0, 120) });
    } finally {
      clearTimeout(timer);
      deadline.abort();
      for (const release of releases) release();
    }
  }
}
