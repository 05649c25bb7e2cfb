import type { Logger } from "pino";
import { lookUp } from "../../answer/look-up.ts";
import { type Query, readQuery, replySize, writeReply } from "../../answer/messages.ts";
import { shuffleRrsets } from "../../answer/order.ts";
import type { ZoneTable } from "../../answer/zone-table.ts";
import { TokenBucket } from "../../async/token-bucket.ts";
import { type Answer, failure } from "../../dns/answer.ts";
import { CLASS, RCODE, TYPE } from "../../dns/codes.ts";
import { EXTENDED_ERROR, type ExtendedError } from "../../dns/edns.ts";
import { FLAG, type Question } from "../../dns/message.ts";
import { isWithin, type Name } from "../../dns/name.ts";
import { nameKey, parseName } from "../../dns/name-text.ts";
import { plainAddress } from "../../dns/networks.ts";
import { WireRecord } from "../../dns/record.ts";
import type { Client, Responder } from "../../net/client.ts";
import type { Request, Resolver } from "../../resolver/resolver.ts";
import { REPLICA_DOMAIN } from "../replica-domain.ts";
import { FairQueue } from "./fair-queue.ts";
import type { LoaderMetrics } from "./metrics.ts";
import { Outbox } from "./outbox.ts";

const REPLICA = parseName(REPLICA_DOMAIN);
const REPLICA_TEXT = Buffer.from("\x06loader");
const OVERLOADED = failure(RCODE.SERVFAIL, { code: EXTENDED_ERROR.Other, text: "too many queries for this zone" });
/**
 * About what a query takes outside its jobs: to send its reply, for the sockets and timers of asking another server,
 * and for each record that the resolver then reads and passes on.
 */
const LATER_MS = { sending: 0.01, resolving: 0.3, record: 0.003 };

export interface ResponderOptions {
  table: ZoneTable;
  /** Without one, we are only authoritative. */
  resolver: Resolver | undefined;
  metrics: LoaderMetrics;
  log: Logger;
  /** Whether queries come from a forwarder in front, which tries UDP first whatever its own client used. */
  isForwarded?: boolean;
}

interface Job {
  query: Query;
  client: Client;
  receivedAt: number;
  /** For a query that the resolver has begun: lets that go on, and gives the time that it will take. */
  resume?(): number;
}

function replicaAnswer({ name, type }: Question): Answer {
  const answer = type === TYPE.TXT ? [WireRecord.of(name, type, CLASS.IN, 0, REPLICA_TEXT)] : [];
  return { rcode: RCODE.NOERROR, authoritative: true, answer, authority: [], additional: [] };
}

/** Answers from the zones, and has the resolver finish what they leave open. */
export function responder({ table, resolver, metrics, log, isForwarded }: ResponderOptions): Responder {
  const recursive = resolver !== undefined;
  const outbox = new Outbox();
  const complaints = new TokenBucket({ burst: 5, perSecond: 0.1 });
  const overloads = new TokenBucket({ burst: 1, perSecond: 0.1 });
  // A reply costs nearly as much as an answer, so a flood over UDP gets few. A forwarder would wait for one.
  const refusals = new TokenBucket({ burst: 5000, perSecond: 5000 });

  const send = ({ query, client }: Job, answer: Answer): void => {
    outbox.add(client, writeReply(query, answer, { tcp: client.tcp, recursive, isForwarded }));
  };
  const reply = (job: Job, answer: Answer, zone: Name | undefined, isResolved: boolean): void => {
    shuffleRrsets(answer);
    send(job, answer);
    metrics.answered(zone, answer.rcode, isResolved, (performance.now() - job.receivedAt) / 1000);
  };
  // One question must not end the process, and with it every zone.
  const onBug = (err: unknown): void => {
    if (complaints.take()) log.error({ err }, "a question could not be answered");
  };
  const fail = (job: Job, error: unknown): void => {
    onBug(error);
    send(job, failure());
  };

  const turnFor = (job: Job, records: number): Promise<ExtendedError | undefined> =>
    new Promise((resolve) => {
      const resume = (): number => {
        resolve(undefined);
        return records * LATER_MS.record;
      };
      if (queue.offer({ ...job, resume })) return;
      noteShed(job);
      resolve(OVERLOADED.error);
    });

  const answer = (job: Job): number => {
    const { query, client } = job;
    const { edns } = query;
    if (query.refusal) reply(job, query.refusal, undefined, false);
    else if (edns?.mark === "probe") send(job, failure(RCODE.REFUSED));
    else if (isWithin(REPLICA, query.question.name)) send(job, replicaAnswer(query.question));
    else {
      const { question } = query;
      const dnssecOk = edns?.dnssecOk ?? false;
      const size = replySize(query, client.tcp);
      const local = lookUp(table, question, dnssecOk, size);
      if (local.openEnd && resolver) {
        const request: Request = {
          question,
          dnssecOk,
          size,
          checkingDisabled: (query.flags & FLAG.CD) !== 0,
          relayed: edns?.mark === "relayed",
          turnFor: (records) => turnFor(job, records),
        };
        const finished = resolver.finish(request, local);
        finished.then((whole) => reply(job, whole, local.zone, true)).catch((error: unknown) => fail(job, error));
        return LATER_MS.resolving;
      }
      reply(job, local, local.zone, false);
    }
    return LATER_MS.sending;
  };

  const zoneOf = ({ query: { question } }: Job): Name | undefined => question && table.closest(question.name)?.origin;
  const queue = new FairQueue<Job>({
    clientOf: ({ client }) => client.address,
    zoneOf,
    afterSlice: () => outbox.flush(),
    run(job) {
      try {
        return job.resume?.() ?? answer(job);
      } catch (error) {
        fail(job, error);
        return LATER_MS.sending;
      }
    },
  });

  const noteShed = (job: Job): void => {
    const [zone, { client }] = [zoneOf(job), job];
    metrics.shed(zone, "cpu");
    if (overloads.take()) {
      const source = { zone: zone && nameKey(zone), client: plainAddress(client.address) };
      log.warn(source, "queries are shed, since they come faster than they can be answered");
    }
  };

  const respond: Responder = (message, client) => {
    let query: Query | undefined;
    try {
      query = readQuery(message);
    } catch (error) {
      onBug(error);
    }
    if (!query) return client.send();
    const job = { query, client, receivedAt: performance.now() };
    if (queue.offer(job)) return;
    noteShed(job);
    if (client.tcp || isForwarded || refusals.take()) send(job, OVERLOADED);
    else client.send();
  };
  respond.onConnection = () => queue.noteConnection();
  return respond;
}
