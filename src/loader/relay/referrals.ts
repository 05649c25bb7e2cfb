import type { AddressGuard } from "../../dns/address-guard.ts";
import { TYPE } from "../../dns/codes.ts";
import { FLAG, type Question } from "../../dns/message.ts";
import { isWithin, type Name, namesEqual } from "../../dns/name.ts";
import { ask } from "../ask.ts";
import { type Answer, answerOf, recordsOf } from "./answer.ts";
import { addressIn, type Cut } from "./delegations.ts";

const MAX_REFERRALS = 6;
const SERVERS_AT_ONCE = 3;
/** Short, so that the upstream resolver can still be asked before cluster DNS gives up on us. */
const SERVER_MS = 800;

export interface ReferralContext {
  guard: AddressGuard;
  port: number;
  /** An ordinary look-up, for what the delegated servers do not know themselves. */
  lookUp(question: Question): Promise<Answer>;
  signal: AbortSignal;
}

async function addressesOf(cut: Cut, context: ReferralContext): Promise<string[]> {
  let addresses = cut.servers.flatMap(cut.glue);
  if (addresses.length === 0) {
    // A name below the cut itself could only lead back here.
    const names = cut.servers.filter((name) => !isWithin(cut.name, name)).slice(0, SERVERS_AT_ONCE);
    const lookUps = names.flatMap((name) =>
      [TYPE.A, TYPE.AAAA].map((type) => context.lookUp({ name, type, class: 1 })),
    );
    const settled = await Promise.allSettled(lookUps);
    addresses = settled.flatMap((result) =>
      result.status === "fulfilled" ? result.value.answer.flatMap(addressIn) : [],
    );
  }
  return addresses.filter((address) => !context.guard.objection(address));
}

/** A server that is only authoritative ends its answer at a CNAME that leaves its zone. */
async function finishAlias(question: Question, found: Answer, context: ReferralContext): Promise<Answer> {
  const aliases = found.answer.filter(({ type }) => type === TYPE.CNAME);
  const target = aliases.find(({ rdata }) => !found.answer.some(({ owner }) => namesEqual(owner, rdata)))?.rdata;
  if (!target || question.type === TYPE.CNAME || question.type === TYPE.ANY) return found;
  const rest = await context.lookUp({ ...question, name: target });
  return { ...rest, answer: [...found.answer, ...rest.answer] };
}

/** Asks the servers of a delegation, and those that they refer to. Throws if none gives an answer. */
export async function followReferrals(question: Question, first: Cut, context: ReferralContext): Promise<Answer> {
  let cut = first;
  for (let hop = 0; hop < MAX_REFERRALS; hop++) {
    const zone = cut.name;
    const addresses = (await addressesOf(cut, context)).slice(0, SERVERS_AT_ONCE);
    const { reply, found } = await Promise.any(
      addresses.map(async (address) => {
        const reply = await ask({ address, port: context.port }, question, SERVER_MS, context.signal);
        return { reply, found: answerOf(reply) };
      }),
    );
    const referral = found.authority.filter(
      ({ type, owner }) =>
        type === TYPE.NS && !namesEqual(owner, zone) && isWithin(zone, owner) && isWithin(owner, question.name),
    );
    if (found.answer.length > 0 || referral.length === 0) {
      if (!(reply.flags & (FLAG.AA | FLAG.RA))) throw new Error("the delegation is lame");
      // A server is believed only on the names that were delegated to it.
      return finishAlias(
        question,
        { ...found, answer: found.answer.filter(({ owner }) => isWithin(zone, owner)) },
        context,
      );
    }
    const additional = recordsOf(reply, reply.additional).filter(({ owner }) => isWithin(zone, owner));
    const glue = (name: Name): string[] => additional.filter(({ owner }) => namesEqual(owner, name)).flatMap(addressIn);
    cut = { name: referral[0].owner, servers: referral.map(({ rdata }) => rdata), glue };
  }
  throw new Error(`there are more than ${MAX_REFERRALS} referrals`);
}
