import { type Answer, failure, type LocalAnswer, type LocalLookUp } from "../dns/answer.ts";
import { CLASS, RCODE, TYPE } from "../dns/codes.ts";
import { EXTENDED_ERROR, type ExtendedError } from "../dns/edns.ts";
import type { Question } from "../dns/message.ts";
import { type Name, namesEqual } from "../dns/name.ts";
import { nameKey } from "../dns/name-text.ts";
import type { SearchName, SearchResult } from "../dns/search-names.ts";
import type { Server } from "../net/server.ts";
import { socketTransport, type Transport } from "../net/transport.ts";
import { followChain } from "./chain.ts";
import { type Clock, OVER, systemClock, waitFor, within } from "./clock.ts";
import { Delegations } from "./delegations.ts";
import { type Effort, MAX_ATTEMPTS } from "./effort.ts";
import { Exchanger } from "./exchange.ts";
import { type DelegationEvent, FailingCuts } from "./failing-cuts.ts";
import { forward, type Network } from "./forward.ts";
import { ServerHistory } from "./history.ts";
import { OpenSteps } from "./open-steps.ts";
import { addressesIn } from "./records.ts";
import { Referrals } from "./referrals.ts";
import { recordCount, type StepResult } from "./reply.ts";
import { type Route, Routes } from "./routes.ts";
import { SearchNames } from "./search-names.ts";
import { WaitingRoom } from "./waiting-room.ts";

/** Cluster DNS gives up on us after four seconds. */
const QUESTION_MS = 3700;
const STEP_MS = 3500;

export interface ResolverOptions {
  lookUp: LocalLookUp;
  /** The node's resolvers. */
  upstreams: readonly Server[];
  delegationPort: number;
  /** A cut of one of our zones has started or stopped failing. */
  onDelegation(event: DelegationEvent): void;
  /** A question below a cut of this zone found no server. The repeats that joined it do not count. */
  onFailure(parent: Name): void;
  /** A question for this zone, or for a name in none, was refused since too many wait already. */
  onShed?(zone: Name | undefined): void;
  /** Whether the server in front of us asks for this name to complete a CNAME. */
  isAliasTarget?(name: Name): boolean;
  /** Whether the process is short of CPU, so that fewer questions may wait. */
  isStrained?(): boolean;
  transport?: Transport;
  clock?: Clock;
}

export interface Request {
  question: Question;
  dnssecOk: boolean;
  /** The CD bit, which is passed on: the client validates for itself (RFC 4035 section 3.2.2). */
  checkingDisabled?: boolean;
  /** It carries our mark, so it has been to cluster DNS already. */
  relayed: boolean;
  /** Of the reply, beyond which no record is looked up. */
  size?: number;
  /** Waits until the client's share allows work on so many records. Gives the cause if that is refused. */
  turnFor?(records: number): Promise<ExtendedError | undefined>;
}

const NO_ZONE = { code: EXTENDED_ERROR["Not Ready"], text: "this replica has no zone for the name" };
const CROWDED: StepResult = { error: { code: EXTENDED_ERROR.Other, text: "too many questions are waiting" } };
/** Room for more addresses than one step can try. */
const ADDRESSES_BYTES = 4096;
/** Working on so many costs less than asking for them did. */
const FEW_RECORDS = 64;

const gaveUp = (text: string): StepResult => ({ error: { code: EXTENDED_ERROR.Other, text } });

/**
 * The zone that a wait counts against, and then what would be down together: a cut, or the domain that a resolver is
 * asked about. That is by type too, since some load balancers are silent on the types that they lack.
 */
function groupsOf(route: Route, { name, type }: Question, asked: Name | undefined): string[] {
  if ("delegation" in route) return [`zone ${nameKey(route.delegation.parent)}`, `cut ${route.key} ${type}`];
  const domain = nameKey(name[0] > 0 ? name.subarray(name[0] + 1) : name);
  return [asked ? `${route.key} for ${nameKey(asked)}` : route.key, `${route.key} ${domain} ${type}`];
}

function heldAddresses(lookUp: LocalLookUp, name: Name, limit: number): string[] | undefined {
  const ask = (type: number): LocalAnswer => lookUp({ name, type, class: CLASS.IN }, false, ADDRESSES_BYTES);
  const { openEnd, answer } = ask(TYPE.A);
  return openEnd ? undefined : addressesIn([...answer, ...ask(TYPE.AAAA).answer], limit);
}

/** Finishes the answers that our zones leave open, since a pod's resolver follows no referral and no CNAME. */
export class Resolver {
  readonly #closed = new AbortController();
  readonly #room: WaitingRoom;
  readonly #onShed: ResolverOptions["onShed"];
  readonly #lookUp: LocalLookUp;
  readonly #network: Network;
  readonly #routes: Routes;
  readonly #search: SearchNames;
  readonly #steps: OpenSteps;
  readonly #failing: FailingCuts;
  readonly #delegations: Delegations;

  constructor(options: ResolverOptions) {
    const { lookUp, onDelegation, onFailure, clock = systemClock, transport = socketTransport } = options;
    this.#lookUp = lookUp;
    this.#network = { clock, exchanger: new Exchanger(transport, clock), history: new ServerHistory(clock) };
    this.#search = new SearchNames(options.upstreams, clock);
    this.#routes = new Routes(options.upstreams, clock, options.isAliasTarget ?? (() => false), this.#search);
    this.#room = new WaitingRoom(clock, options.isStrained ?? (() => false));
    this.#onShed = options.onShed;
    this.#steps = new OpenSteps(clock);
    this.#failing = new FailingCuts({
      clock,
      onDelegation,
      exists(parent, cut) {
        const end = lookUp({ name: cut, type: TYPE.A, class: CLASS.IN }, false).openEnd;
        return (
          end?.kind === "delegated" && namesEqual(end.delegation.cut, cut) && namesEqual(end.delegation.parent, parent)
        );
      },
    });
    this.#delegations = new Delegations({
      clock,
      onFailure,
      closed: this.#closed.signal,
      failing: this.#failing,
      askNode: (question, effort) => forward(this.#network, this.#routes.node, question, effort),
      referrals: new Referrals(this.#network, {
        port: options.delegationPort,
        heldAddresses: (name, limit) => heldAddresses(lookUp, name, limit),
        addressesOf: (question, effort) => this.#addressesOf(question, effort),
      }),
    });
  }

  setClusterResolvers(servers: readonly Server[]): void {
    this.#routes.setClusterResolvers(servers);
  }

  setSearchNames(names: readonly SearchName[]): void {
    this.#search.set(names);
  }

  /** Undefined for a name that is not one of them. */
  probeSearchName(searchName: string): Promise<SearchResult | undefined> {
    return this.#search.probe(searchName, (name) => {
      const question = { name, type: TYPE.A, class: CLASS.IN };
      const local = this.#lookUp(question, false, ADDRESSES_BYTES);
      return local.openEnd && this.#follow({ question, dnssecOk: false, relayed: false }, local);
    });
  }

  /** This zone was just withdrawn, and cluster DNS may still forward it. */
  retire(origin: Name): void {
    this.#routes.retire(origin);
    this.#failing.forgetZone(origin);
  }

  /** Goes on from the open end of `local`. It never rejects. */
  async finish(request: Request, local: LocalAnswer): Promise<Answer> {
    if (!local.zone && !this.#routes.mayPassOn(request.question.name, request.relayed)) {
      return failure(RCODE.SERVFAIL, NO_ZONE);
    }
    const isOurs = local.answer.length > 0 || (local.openEnd?.kind === "fallthrough" && local.rcode === RCODE.NOERROR);
    const follow = (): Promise<Answer> => this.#follow(request, local);
    return await (isOurs ? follow() : this.#search.answer(request.question.name, follow));
  }

  close(): void {
    this.#closed.abort(OVER);
    this.#failing.close();
  }

  async #follow(request: Request, local: LocalAnswer): Promise<Answer> {
    const { clock } = this.#network;
    const due = clock.now() + QUESTION_MS;
    const spent = { attempts: 0 };
    try {
      return await followChain(request.question, request.dnssecOk, local, {
        lookUp: (question, dnssecOk) => this.#lookUp(question, dnssecOk, request.size),
        turnFor: async (records) =>
          recordCount(records) > FEW_RECORDS ? request.turnFor?.(recordCount(records)) : undefined,
        routeOf: (end) => this.#routes.routeOf(end, request.relayed),
        step: async (route, question) => {
          if (spent.attempts >= MAX_ATTEMPTS) return gaveUp("too many queries are needed");
          const step = this.#joinStep(route, { ...request, question }, local.zone, spent);
          if (!step) {
            this.#onShed?.(local.zone);
            return CROWDED;
          }
          return (await waitFor(clock, due - clock.now(), step)) ?? gaveUp(`time ran out at ${nameKey(question.name)}`);
        },
      });
    } catch (error) {
      return failure(RCODE.SERVFAIL, { code: EXTENDED_ERROR.Other, text: `the resolver failed: ${error}` });
    }
  }

  /** Only what other servers said is shared between questions, so our own data is always that of the moment. */
  #joinStep(
    route: Route,
    request: Request,
    zone: Name | undefined,
    spent: { attempts: number },
  ): Promise<StepResult> | undefined {
    const { question, dnssecOk, checkingDisabled = false, relayed } = request;
    const bits = [dnssecOk, checkingDisabled, relayed];
    const key = [route.key, nameKey(question.name), question.type, question.class, bits].join(" ");
    const kept = this.#steps.kept(key);
    if (kept) return Promise.resolve(kept);
    const place = this.#room.enter(groupsOf(route, question, zone));
    if (!place) return undefined;
    const { clock } = this.#network;
    const run = async (signal: AbortSignal): Promise<StepResult> => {
      const budget = { attempts: MAX_ATTEMPTS };
      const effort = { dnssecOk, checkingDisabled, relayed, signal, budget, due: clock.now() + STEP_MS, trail: [] };
      const result = await ("delegation" in route
        ? this.#delegations.resolve(route.delegation, question, effort)
        : forward(this.#network, route.forwarders, question, effort));
      spent.attempts += MAX_ATTEMPTS - budget.attempts;
      return result;
    };
    const start = async (): Promise<StepResult> =>
      (await place.inTurn(() => within(clock, STEP_MS, this.#closed.signal, run))) ?? CROWDED;
    return this.#steps.join(key, start).finally(place.leave);
  }

  /** It joins no open step: two cuts that hold each other's servers would wait for each other. */
  async #addressesOf(question: Question, effort: Effort): Promise<string[]> {
    const lookUp: LocalLookUp = (next) => this.#lookUp(next, false, ADDRESSES_BYTES);
    const { answer } = await followChain(question, false, lookUp(question, false), {
      lookUp,
      routeOf: (end) => this.#routes.routeOf(end, effort.relayed),
      step: (route, next) =>
        "delegation" in route
          ? this.#delegations.resolveQuietly(route.delegation, next, effort)
          : forward(this.#network, route.forwarders, next, effort),
    });
    return addressesIn(answer);
  }
}
