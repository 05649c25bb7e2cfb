import { type Edns, EXTENDED_ERROR, UDP_SIZE } from "../dns/edns.ts";
import type { Question } from "../dns/message.ts";
import { hostAndPort } from "../dns/networks.ts";
import type { Server } from "../net/server.ts";
import type { Clock } from "./clock.ts";
import type { Effort } from "./effort.ts";
import type { Exchanger } from "./exchange.ts";
import { type ServerHistory, TIER } from "./history.ts";
import { type Candidate, race } from "./race.ts";
import type { Reply, StepResult } from "./reply.ts";
import { judgeResolver } from "./verdict.ts";

const STAGGER_MS = 600;

/** What every query to another server goes through. */
export interface Network {
  clock: Clock;
  exchanger: Exchanger;
  history: ServerHistory;
}

/** Recursive resolvers that stand in for each other. */
export interface Forwarders {
  title: string;
  servers: readonly Server[];
  mark?: Edns["mark"];
}

export async function forward(
  { clock, exchanger, history }: Network,
  { title, servers, mark }: Forwarders,
  question: Question,
  effort: Effort,
): Promise<StepResult> {
  const { dnssecOk, checkingDisabled } = effort;
  const query = { question, recursionDesired: true, checkingDisabled, edns: { udpSize: UDP_SIZE, dnssecOk, mark } };
  const candidates = servers.map((server): Candidate<Reply> => {
    const label = hostAndPort(server.address, server.port);
    return {
      key: label,
      label,
      tier: TIER.untried,
      async attempt(signal) {
        const result = await exchanger.ask(server, query, signal);
        const verdict = "reply" in result ? judgeResolver(result.reply, question) : result;
        return "cause" in verdict
          ? { kind: "failure", cause: verdict.cause }
          : { kind: "answer", value: verdict.reply };
      },
    };
  });
  const result = await race(candidates, { clock, exchanger, history, staggerMs: STAGGER_MS, prefer: "first" }, effort);
  if ("value" in result) return { reply: result.value };
  return { error: { code: EXTENDED_ERROR["Network Error"], text: `no answer from ${title}: ${result.cause}` } };
}
