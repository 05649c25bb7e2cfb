// A resolver on the real engine, with a clock that the test turns and a network that has no socket.
import { setImmediate as settle } from "node:timers/promises";
import { lookUp } from "../../../src/answer/look-up.ts";
import { loadZone } from "../../../src/answer/zone-data.ts";
import { ZoneTable } from "../../../src/answer/zone-table.ts";
import { CLASS, rcodeName, TYPE } from "../../../src/dns/codes.ts";
import { formatLine, parseLine } from "../../../src/dns/line.ts";
import { FLAG, type Message, parseMessage, type Question } from "../../../src/dns/message.ts";
import { buildMessage, type SectionName } from "../../../src/dns/message-builder.ts";
import { nameKey, parseName } from "../../../src/dns/name-text.ts";
import type { Transport } from "../../../src/net/transport.ts";
import type { Clock } from "../../../src/resolver/clock.ts";
import { type Request, Resolver } from "../../../src/resolver/resolver.ts";
import { draftOf } from "../drafts.ts";
import { smallZone } from "../zones.ts";

export const NODE = "192.0.2.253";
export const CLUSTER = "192.0.2.254";

export interface Sent {
  at: number;
  address: string;
  protocol: "udp" | "tcp";
  name: string;
  query: Message;
}

/** The messages that a server sends for one query, and how long they take. */
export type Script = (sent: Sent) => { messages: Buffer[]; ms?: number };

type Parts = Partial<Record<SectionName, string[]>> & { rcode?: number; flags?: number; ms?: number };

/** Records are "owner type data", and `@` is the name that was asked. The reply has AA unless `flags` is given. */
export function replies({ rcode, flags = FLAG.AA, ms, answer = [], authority = [], additional = [] }: Parts): Script {
  return ({ name, query: { id, question } }) => {
    const parse = (lines: string[]) => lines.map((line) => parseLine(line.replace("@", name).replace(" ", " 60 IN ")));
    const sections = { answer: parse(answer), authority: parse(authority), additional: parse(additional) };
    return { messages: [buildMessage({ id, flags: FLAG.QR | flags, rcode, question }, sections)], ms };
  };
}

export const soa = (zone: string) => `${zone} SOA ns. root. 1 1 1 1 60`;
export const silence: Script = () => ({ messages: [] });

class TurnedClock implements Clock {
  #now = 0;
  readonly timers = new Set<{ at: number; call(): void }>();

  now(): number {
    return this.#now;
  }

  after(ms: number, call: () => void): () => void {
    const timer = { at: this.#now + Math.max(0, ms), call };
    this.timers.add(timer);
    return () => this.timers.delete(timer);
  }

  /** Goes from timer to timer. */
  async runUntil(done: () => boolean): Promise<void> {
    for (await settle(); !done(); await settle()) {
      if (this.timers.size === 0) throw new Error("something waits, and no timer is set");
      this.#now = [...this.timers].reduce((soonest, { at }) => Math.min(soonest, at), Number.POSITIVE_INFINITY);
      for (const timer of this.timers) if (timer.at <= this.#now && this.timers.delete(timer)) timer.call();
    }
  }
}

export class Simulation {
  readonly clock = new TurnedClock();
  readonly table = new ZoneTable();
  readonly sent: Sent[] = [];
  /** "cut: cause", or "cut: ok". */
  readonly events: string[] = [];
  readonly resolver: Resolver;
  failures = 0;
  shed = 0;
  openChannels = 0;

  /** A server that has no script is silent. */
  private constructor(
    readonly servers: Record<string, Script>,
    upstreams: string[],
  ) {
    this.resolver = new Resolver({
      lookUp: (question, dnssecOk, size) => lookUp(this.table, question, dnssecOk, size),
      upstreams: upstreams.map((address) => ({ address, port: 53 })),
      delegationPort: 53,
      onDelegation: ({ cut, failure }) => this.events.push(`${nameKey(cut)}: ${failure ?? "ok"}`),
      onFailure: () => this.failures++,
      onShed: () => this.shed++,
      clock: this.clock,
      transport: this.#transport,
    });
    this.resolver.setClusterResolvers([{ address: CLUSTER, port: 53 }]);
  }

  /** Holds corp.test with these lines. Unless told otherwise, both resolvers know no name. */
  static async of(lines: string[], servers: Record<string, Script> = {}, upstreams = [NODE]): Promise<Simulation> {
    const denies = replies({ rcode: 3, flags: FLAG.RA, authority: [soa(".")] });
    const simulation = new Simulation({ [NODE]: denies, [CLUSTER]: denies, ...servers }, upstreams);
    await simulation.hold("corp.test", lines);
    return simulation;
  }

  async hold(origin: string, lines: string[]): Promise<void> {
    const draft = await draftOf(origin, smallZone(origin, lines));
    this.table.set({ origin: draft.origin, data: await loadZone(draft) });
  }

  /** Asks, and leaves the clock where it is. `value` is the last record's data, or else the RCODE. */
  async start(name: string, { type = TYPE.A as number, ...rest }: { type?: number } & Partial<Request> = {}) {
    const question: Question = { name: parseName(name), type, class: CLASS.IN };
    const since = this.clock.now();
    const request = { question, dnssecOk: false, relayed: false, ...rest };
    const answer = await this.resolver.finish(request, lookUp(this.table, question, request.dnssecOk));
    const last = answer.rcode === 0 ? answer.answer.at(-1) : undefined;
    const value = last ? formatLine(last).split(" ").at(-1) : rcodeName(answer.rcode);
    return { ...answer, value, ms: this.clock.now() - since };
  }

  ask(...args: Parameters<Simulation["start"]>) {
    return this.finish(this.start(...args));
  }

  async finish<T>(work: Promise<T>): Promise<T> {
    let done = false;
    const end = () => {
      done = true;
    };
    work.then(end, end);
    await this.clock.runUntil(() => done);
    return await work;
  }

  pass(ms: number): Promise<void> {
    return this.finish(new Promise((resolve) => this.clock.after(ms, resolve)));
  }

  sentTo(address: string): Sent[] {
    return this.sent.filter((sent) => sent.address === address);
  }

  readonly #transport: Transport = ({ address }, protocol, receiver) => {
    const deliveries: (() => void)[] = [];
    this.openChannels++;
    return {
      send: (bytes) => {
        const query = parseMessage(bytes);
        const name = query.question ? nameKey(query.question.name) : "";
        const sent = { at: this.clock.now(), address, protocol, name, query };
        this.sent.push(sent);
        const { messages, ms = 1 } = (this.servers[address] ?? silence)(sent);
        for (const message of messages) deliveries.push(this.clock.after(ms, () => receiver.message(message)));
      },
      close: () => {
        this.openChannels--;
        for (const cancel of deliveries) cancel();
      },
    };
  };
}

/** Delegates `cut` to one server at each address. */
export function delegation(cut: string, addresses: readonly string[]): string[] {
  return addresses.flatMap((address, index) => [
    `${cut} NS ns${index}.${cut}`,
    `ns${index}.${cut} ${address.includes(":") ? "AAAA" : "A"} ${address}`,
  ]);
}
