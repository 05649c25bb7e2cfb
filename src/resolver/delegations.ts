import type { Delegation } from "../dns/answer.ts";
import { EXTENDED_ERROR } from "../dns/edns.ts";
import type { Question } from "../dns/message.ts";
import type { Name } from "../dns/name.ts";
import { nameKey } from "../dns/name-text.ts";
import { type Clock, waitFor, within } from "./clock.ts";
import type { Effort } from "./effort.ts";
import type { FailingCuts } from "./failing-cuts.ts";
import type { CutFailure, Referrals } from "./referrals.ts";
import type { Reply, StepResult } from "./reply.ts";
import { belowCut } from "./verdict.ts";

/** How long the delegated servers have. */
const SERVERS_MS = 3200;
/** The same where they were silent last time. It covers one retransmission. */
const SILENT_SERVERS_MS = 600;
/** The node's resolver is asked this long before the servers' time is up, so that its answer is at hand then. */
const LAST_RESORT_LEAD_MS = 1000;
/** Each attempt may send its query again, and the servers may have used up the step's attempts. */
const LAST_RESORT_ATTEMPTS = 3;

/** At a cut that was just silent, only so many questions at a time try its servers again. */
const MAX_RETRIES = 8;
const STILL_SILENT = "none has answered since the last failure";

export interface DelegationsOptions {
  clock: Clock;
  closed: AbortSignal;
  referrals: Referrals;
  failing: FailingCuts;
  askNode(question: Question, effort: Effort): Promise<StepResult>;
  onFailure(parent: Name): void;
}

type Descent = { reply: Reply } | CutFailure;

function afterFailure({ cut, cause }: CutFailure, lastResort: StepResult, question: Question): StepResult {
  const reply = "reply" in lastResort && belowCut(lastResort.reply, question, cut);
  if (reply) return { reply };
  const text = `every name server of ${nameKey(cut)} fails: ${cause}`;
  return { error: { code: EXTENDED_ERROR["No Reachable Authority"], text } };
}

/** Resolves a name below a cut of our zones: by the delegated servers, and failing those by the node's resolver. */
export class Delegations {
  /** The silent cuts at which a query is still waiting, after its question has given up. */
  readonly #probing = new Set<string>();
  /** The number of questions that wait for the servers of each silent cut. */
  readonly #retries = new Map<string, number>();

  constructor(private readonly options: DelegationsOptions) {}

  async resolve(delegation: Delegation, question: Question, effort: Effort): Promise<StepResult> {
    const { clock, closed, failing, askNode, onFailure } = this.options;
    const silent = failing.isSilent(delegation, question);
    const askLastResort = (): Promise<StepResult> =>
      askNode(question, { ...effort, budget: { attempts: LAST_RESORT_ATTEMPTS } });
    const { cut, parent } = delegation;
    if (silent && (this.#retries.get(nameKey(cut)) ?? 0) >= MAX_RETRIES) {
      onFailure(parent);
      return afterFailure({ cut, cause: STILL_SILENT, timedOut: true }, await askLastResort(), question);
    }

    const ms = silent ? SILENT_SERVERS_MS : SERVERS_MS;
    const timed = { ...effort, due: clock.now() + ms };
    const descent = silent ? this.#retry(delegation, question, timed) : this.#descend(delegation, question, timed, ms);
    const early = await waitFor(clock, Math.max(ms / 2, ms - LAST_RESORT_LEAD_MS), descent);
    const lastResort = early ? undefined : askLastResort();
    lastResort?.catch(() => {});
    const result = await descent;
    if ("reply" in result) return result;
    if (!closed.aborted) {
      failing.failed(delegation, question, result);
      onFailure(parent);
    }
    return afterFailure(result, await (lastResort ?? askLastResort()), question);
  }

  /** For a name server's address. It reports nothing: it may fail only because it leads back to the cut that needs it. */
  async resolveQuietly(delegation: Delegation, question: Question, effort: Effort): Promise<StepResult> {
    const { referrals, askNode } = this.options;
    const result = await referrals.follow(delegation, question, effort);
    return "reply" in result ? result : afterFailure(result, await askNode(question, effort), question);
  }

  async #descend(
    delegation: Delegation,
    question: Question,
    effort: Effort,
    ms: number,
    onCut?: (cut: Name) => void,
  ): Promise<Descent> {
    const { clock, closed, referrals, failing } = this.options;
    const result = await within(clock, ms, closed, (signal) =>
      referrals.follow(delegation, question, { ...effort, signal }, onCut),
    );
    if ("reply" in result) failing.answered(delegation, question);
    return result;
  }

  #retry(delegation: Delegation, question: Question, effort: Effort): Promise<Descent> {
    const key = nameKey(delegation.cut);
    const count = (change: number): void => {
      const retries = (this.#retries.get(key) ?? 0) + change;
      if (retries > 0) this.#retries.set(key, retries);
      else this.#retries.delete(key);
    };
    count(1);
    return this.#probe(delegation, question, effort).finally(() => count(-1));
  }

  /** Gives up early. One query for each cut goes on listening for the full time, or a slow server could never come back. */
  async #probe(delegation: Delegation, question: Question, effort: Effort): Promise<Descent> {
    const key = nameKey(delegation.cut);
    if (this.#probing.has(key)) return this.#descend(delegation, question, effort, SILENT_SERVERS_MS);
    this.#probing.add(key);
    let { cut } = delegation;
    const descent = this.#descend(delegation, question, effort, SERVERS_MS, (reached) => {
      cut = reached;
    }).finally(() => this.#probing.delete(key));
    const result = await waitFor(this.options.clock, SILENT_SERVERS_MS, descent);
    return result ?? { cut, cause: STILL_SILENT, timedOut: true };
  }
}
