import { AddressGuard } from "../dns/address-guard.ts";
import type { Delegation } from "../dns/answer.ts";
import { RCODE, TYPE } from "../dns/codes.ts";
import { UDP_SIZE } from "../dns/edns.ts";
import { FLAG, type Question } from "../dns/message.ts";
import { isWithin, type Name, namesEqual } from "../dns/name.ts";
import { nameKey } from "../dns/name-text.ts";
import type { Effort } from "./effort.ts";
import type { Network } from "./forward.ts";
import { TIER } from "./history.ts";
import { type Candidate, type Lost, type Outcome, race } from "./race.ts";
import { addressesIn, MAX_ADDRESSES } from "./records.ts";
import type { Reply } from "./reply.ts";
import { judgeAuthority, type Verdict } from "./verdict.ts";

const STAGGER_MS = 300;
const MAX_REFERRALS = 12;
/** How deep the look-up of one name server may need that of another. */
const MAX_TRAIL = 3;

export interface ReferralOptions {
  port: number;
  /** Undefined unless our own zones have the last word on this name. */
  heldAddresses(name: Name, limit: number): string[] | undefined;
  addressesOf(question: Question, effort: Effort): Promise<string[]>;
}

/** The deepest cut that was reached, and why it gave no answer. */
export interface CutFailure extends Lost {
  cut: Name;
}

interface Hop extends Omit<Delegation, "parent"> {
  /** Only a cut of our own zones has one. */
  parent?: Name;
  /** The server that referred us here, if it offers recursion: it may reach servers that we cannot. */
  referrer?: string;
}

interface Heard {
  verdict: Exclude<Verdict, { kind: "lame" }>;
  address: string;
}

/** Asks the servers of a delegation, and those that they refer to (RFC 1034 section 5.3.3). */
export class Referrals {
  readonly #guard = new AddressGuard();

  constructor(
    private readonly network: Network,
    private readonly options: ReferralOptions,
  ) {}

  /** `onCut` hears of each cut on the way down. */
  async follow(
    delegation: Delegation,
    question: Question,
    effort: Effort,
    onCut?: (cut: Name) => void,
  ): Promise<{ reply: Reply } | CutFailure> {
    const rules = { ...this.network, staggerMs: STAGGER_MS, prefer: "fastest" } as const;
    let hop: Hop = delegation;
    for (let referrals = 0; referrals <= MAX_REFERRALS; referrals++) {
      onCut?.(hop.cut);
      const result = await race(this.#candidates(hop, question, effort), rules, effort);
      if ("cause" in result) return { ...result, cut: hop.cut };
      const { verdict, address } = result.value;
      if (verdict.kind === "answer") return { reply: verdict.reply };
      const { cut, servers, reply } = verdict;
      hop = { cut, servers, glue: reply.additional, referrer: reply.flags & FLAG.RA ? address : undefined };
    }
    return { cut: hop.cut, cause: `it lies below more than ${MAX_REFERRALS} referrals`, timedOut: false };
  }

  #candidates({ parent, cut, servers, glue, referrer }: Hop, question: Question, effort: Effort): Candidate<Heard>[] {
    const at = (address: string, recursionDesired = false): Candidate<Heard> => ({
      // With the cut, since a server may be lame for one zone and right for another.
      key: `${nameKey(cut)} ${address}`,
      label: address,
      tier: recursionDesired ? TIER.secondHand : TIER.untried,
      attempt: (signal) => this.#ask(address, cut, question, recursionDesired, { ...effort, signal }),
    });
    const lookUp = (name: Name, type: number): Candidate<Heard> => ({
      key: `${nameKey(cut)} ${nameKey(name)} ${type}`,
      label: nameKey(name),
      tier: TIER.needsLookUp,
      attempt: async (signal) => {
        const trail = [...effort.trail, name];
        const inner = { ...effort, signal, trail, dnssecOk: false, checkingDisabled: false };
        const circles = trail.length > MAX_TRAIL || effort.trail.some((outer) => namesEqual(outer, name));
        const addresses = circles ? [] : await this.options.addressesOf({ ...question, name, type }, inner);
        if (addresses.length === 0) return { kind: "failure", cause: "has no address that we could find" };
        return { kind: "candidates", candidates: addresses.map((address) => at(address)) };
      },
    });
    const limit = Math.ceil(MAX_ADDRESSES / servers.length);
    const listed = servers.flatMap((name) => {
      // Below a cut of our own, each such look-up would only build this whole referral again.
      const held = parent && isWithin(cut, name) ? undefined : this.options.heldAddresses(name, limit);
      const addresses =
        held ??
        addressesIn(
          glue.filter(({ owner }) => namesEqual(owner, name)),
          limit,
        );
      // Glue from below another cut may be out of date, and that cut's servers can tell.
      const isAll = addresses.length > 0 && (held !== undefined || isWithin(cut, name));
      const lookUps = isAll ? [] : [lookUp(name, TYPE.A), lookUp(name, TYPE.AAAA)];
      return [...addresses.map((address) => at(address)), ...lookUps];
    });
    return referrer ? [...listed, at(referrer, true)] : listed;
  }

  /** The only way to a server that a zone names, so that the guard sees every address. */
  async #ask(
    address: string,
    cut: Name,
    question: Question,
    recursionDesired: boolean,
    effort: Effort,
  ): Promise<Outcome<Heard>> {
    if (this.#guard.objection(address)) return { kind: "failure", cause: "is an address that is never contacted" };
    const { dnssecOk, checkingDisabled } = effort;
    const query = { question, recursionDesired, checkingDisabled, edns: { udpSize: UDP_SIZE, dnssecOk } };
    const result = await this.network.exchanger.ask({ address, port: this.options.port }, query, effort.signal);
    if ("cause" in result) return { kind: "failure", cause: result.cause };
    const { flags, rcode } = result.reply;
    const verdict = judgeAuthority(result.reply, question, cut);
    if (verdict.kind !== "lame") {
      const firstHand = verdict.kind === "referral" || flags & FLAG.AA;
      return { kind: firstHand ? "answer" : "secondHand", value: { verdict, address } };
    }
    // Some zones are delegated to a forwarder, which answers only when asked to recurse.
    const mayRecurse = !recursionDesired && (flags & FLAG.RA || rcode === RCODE.REFUSED);
    return mayRecurse ? this.#ask(address, cut, question, true, effort) : { kind: "failure", cause: verdict.cause };
  }
}
