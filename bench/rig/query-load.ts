import type { QueryPhase } from "../results.ts";
import { QUERIES_PER_SECOND } from "../settings.ts";
import { spread } from "../statistics.ts";
import { Client } from "./client.ts";
import { atRate, now } from "./clock.ts";
import { scoped } from "./scope.ts";
import { PROBES, probeName } from "./source.ts";
import { addressQuery, serialIn } from "./wire.ts";

/**
 * Does each piece of work in turn, under one unbroken stream of queries for the probes of these zones. Queries go out
 * at a fixed rate and are not retried, so a stall shows as latency and a drop as a loss.
 */
export function underLoad(
  port: number,
  origins: readonly string[],
  work: Record<string, () => Promise<unknown>>,
  perSecond = QUERIES_PER_SECOND,
): Promise<QueryPhase[]> {
  return scoped(async (defer) => {
    const client = await Client.open(port);
    defer(() => client.close());
    const queries = Array.from({ length: PROBES }, (_, index) =>
      origins.map((origin) => addressQuery(probeName(origin, index))),
    ).flat();
    const phases = Object.keys(work).map((name) => ({ name, sent: 0, lost: 0, wrong: 0, latencies: [] as number[] }));
    let current = 0;
    const ask = async (phase: (typeof phases)[number]) => {
      const sentAt = now();
      const reply = await client.ask(queries[phase.sent++ % queries.length]);
      if (!reply) phase.lost++;
      else if (serialIn(reply.bytes) === undefined) phase.wrong++;
      else phase.latencies.push(reply.at - sentAt);
    };
    const asked: Promise<void>[] = [];
    const asking = atRate(
      perSecond,
      () => current === phases.length,
      () => current < phases.length && asked.push(ask(phases[current])),
    );
    try {
      for (; current < phases.length; current++) await work[phases[current].name]();
    } finally {
      current = phases.length;
      await asking;
    }
    await Promise.all(asked);
    return phases.map(({ latencies, ...phase }) => ({
      ...phase,
      latencyMs: latencies.length > 0 ? spread(latencies) : undefined,
    }));
  });
}
