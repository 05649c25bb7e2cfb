import { setTimeout as sleep } from "node:timers/promises";
import type { Stage } from "../contenders/contender.ts";
import type { QueryPhase } from "../results.ts";
import { Client } from "../rig/client.ts";
import { atRate, now } from "../rig/clock.ts";
import { PROBES, probeName, Source } from "../rig/source.ts";
import { addressQuery, serialIn } from "../rig/wire.ts";
import { patienceMs, QUERIES_PER_SECOND } from "../settings.ts";
import { spread } from "../statistics.ts";
import { Entrant } from "./entrant.ts";

const RESTING_MS = 2000;
const RELOADING_MS = 4000;
/** The old server closes its sockets after the new one has begun to answer. */
const HANDOVER_MS = 500;

/** Queries go out at a fixed rate and are not retried, so a stall shows as latency and a drop as a loss. */
async function underLoad(name: string, clients: readonly Client[], work: () => Promise<unknown>): Promise<QueryPhase> {
  const queries = clients.map((_, index) => addressQuery(probeName(Source.origin, index)));
  const phase = { name, sent: 0, lost: 0, wrong: 0 };
  const latencies: number[] = [];
  const asked: Promise<void>[] = [];
  const ask = async () => {
    const index = phase.sent++ % clients.length;
    const sentAt = now();
    const reply = await clients[index].ask(queries[index]);
    if (!reply) phase.lost++;
    else if (serialIn(reply.bytes) === undefined) phase.wrong++;
    else latencies.push(reply.at - sentAt);
  };
  let isDone = false;
  await Promise.all([
    atRate(
      QUERIES_PER_SECOND,
      () => isDone,
      () => asked.push(ask()),
    ),
    work().finally(() => {
      isDone = true;
    }),
  ]);
  await Promise.all(asked);
  return { ...phase, latencyMs: latencies.length > 0 ? spread(latencies) : undefined };
}

/** What clients of zonesync's CoreDNS see while it reloads their zone, and while other zones are added. */
export async function measureReloads(stage: Stage): Promise<QueryPhase[]> {
  const entrant = await Entrant.prepare("zonesync", stage);
  await entrant.load();
  await entrant.meter.untilQuiet();
  // During a Corefile change two sockets share the port, and the kernel chooses between them by the client's port.
  const clients = await Promise.all(Array.from({ length: PROBES }, () => Client.open(entrant.contender.port)));
  for (const client of clients) stage.defer(() => client.close());

  const changeZone = async () => {
    for (const end = now() + RELOADING_MS; now() < end; ) await entrant.change();
  };
  const addZones = async () => {
    for (const origin of stage.source.smallOrigins) {
      await entrant.zonesync?.load([origin]);
      await entrant.client.untilAnswered(probeName(origin), 1, patienceMs(stage.source.records));
      await sleep(HANDOVER_MS);
    }
  };
  return [
    await underLoad("at rest", clients, () => sleep(RESTING_MS)),
    await underLoad("zone reloads", clients, changeZone),
    await underLoad(`${stage.source.smallOrigins.length} Corefile changes`, clients, addZones),
  ];
}
