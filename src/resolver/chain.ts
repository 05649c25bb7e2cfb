import { type Answer, failure, type LocalAnswer, type LocalLookUp, MAX_CHAIN, type OpenEnd } from "../dns/answer.ts";
import { RCODE, TYPE } from "../dns/codes.ts";
import { EXTENDED_ERROR, type ExtendedError } from "../dns/edns.ts";
import type { Question } from "../dns/message.ts";
import { nameKey } from "../dns/name-text.ts";
import type { WireRecord } from "../dns/record.ts";
import { linkIn } from "./link.ts";
import { denialIn, wildcardProofs, withoutRepeats } from "./records.ts";
import { hasSoaFor, type Reply, type Sections, type StepResult } from "./reply.ts";
import type { Route } from "./routes.ts";
import { isConclusive } from "./verdict.ts";

export interface ChainSources {
  lookUp: LocalLookUp;
  routeOf(end: OpenEnd): Route;
  step(route: Route, question: Question): Promise<StepResult>;
  /** Waits until there is time to work on these records. Gives the cause if there is none. */
  turnFor?(records: Sections): Promise<ExtendedError | undefined>;
}

function faultOf(chain: readonly WireRecord[]): string | undefined {
  const aliases = chain.filter(({ type }) => type === TYPE.CNAME).map(({ owner }) => nameKey(owner));
  if (new Set(aliases).size < aliases.length) return "the CNAMEs form a loop";
  return aliases.length > MAX_CHAIN ? `there are more than ${MAX_CHAIN} CNAMEs in a row` : undefined;
}

/** Whether a reply that led to this name also settles it. A server may stop at any alias. */
function settles(reply: Reply, question: Question): boolean {
  const link = linkIn(reply.answer, question, false);
  return (
    link?.kind === "alias" || (isConclusive(reply.rcode) && (link !== undefined || hasSoaFor(reply, question.name)))
  );
}

/**
 * Follows a chain of aliases to its end, one name at a time. Our zones are asked first for every name, so they win
 * wherever an outside chain comes back to them, and a reply is believed only on names that would be routed to its sender.
 */
export async function followChain(
  first: Question,
  dnssecOk: boolean,
  start: LocalAnswer,
  sources: ChainSources,
): Promise<Answer> {
  const chain: WireRecord[] = [];
  const proofs: WireRecord[] = [];
  const extend = (records: WireRecord[], authority: WireRecord[]): void => {
    chain.push(...records);
    proofs.push(...wildcardProofs(records, authority));
  };
  const end = (rcode: number, authority: WireRecord[] = [], additional: WireRecord[] = []): Answer => ({
    rcode,
    authoritative: start.authoritative && start.answer.length > 0,
    // A chain may pass one DNAME twice.
    answer: withoutRepeats(chain),
    authority: withoutRepeats([...authority, ...proofs]),
    additional,
  });

  let last: { key: string; reply: Reply } | undefined;
  for (let local = start; ; ) {
    extend(local.answer, local.authority);
    const fault = faultOf(chain);
    if (fault) return failure(RCODE.SERVFAIL, { code: EXTENDED_ERROR.Other, text: fault });
    const { openEnd } = local;
    if (!openEnd && local.rcode === RCODE.SERVFAIL) return failure(local.rcode, local.error);
    if (!openEnd) return end(local.rcode, local.authority, local.additional);

    const question = { ...first, name: openEnd.name };
    const route = sources.routeOf(openEnd);
    if (last?.key !== route.key || local.answer.length > 0 || !settles(last.reply, question)) {
      const result = await sources.step(route, question);
      if ("error" in result) return failure(RCODE.SERVFAIL, result.error);
      const refusal = await sources.turnFor?.(result.reply);
      if (refusal) return failure(RCODE.SERVFAIL, refusal);
      last = { key: route.key, reply: result.reply };
    }

    const { reply } = last;
    const link = linkIn(reply.answer, question, dnssecOk);
    if (!link) {
      // An empty non-terminal of ours exists, whatever the rest of the world knows.
      const exists = openEnd.kind === "fallthrough" && local.rcode === RCODE.NOERROR && reply.rcode === RCODE.NXDOMAIN;
      return exists ? end(local.rcode, local.authority) : end(reply.rcode, denialIn(reply.authority, dnssecOk));
    }
    extend(link.records, reply.authority);
    if (link.kind !== "alias") return end(link.kind === "data" ? RCODE.NOERROR : RCODE.YXDOMAIN);
    local = sources.lookUp({ ...first, name: link.target }, dnssecOk);
    const refusal = await sources.turnFor?.(local);
    if (refusal) return failure(RCODE.SERVFAIL, refusal);
  }
}
