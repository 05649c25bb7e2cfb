// How soon something new is served: a zone by a replica that runs, and a stored zone by a replica that starts.
import { setTimeout as sleep } from "node:timers/promises";
import type { Stage } from "../contenders/contender.ts";
import { startReplica } from "../contenders/zonesync.ts";
import type { NewReplica, NewZones } from "../results.ts";
import { Client } from "../rig/client.ts";
import { now } from "../rig/clock.ts";
import { writeLongestLog } from "../rig/long-log.ts";
import { probeName, Source } from "../rig/source.ts";
import { addressQuery, serialIn } from "../rig/wire.ts";
import { Entrant } from "./entrant.ts";

const GAP_MS = 200;
const REPLICAS = 3;

/** Small zones, one at a time, beginning with the first that the installation has. */
export async function measureNewZones(stage: Stage): Promise<NewZones> {
  const { entrant, zonesync } = await Entrant.ours(stage);
  const figures: NewZones = { createdMs: [], storedMs: [] };
  for (const origin of stage.source.smallOrigins) {
    const createdAt = now();
    const [answeredAt] = await Promise.all([entrant.untilAnswered(origin), zonesync.load([origin])]);
    figures.createdMs.push(answeredAt - createdAt);
    figures.storedMs.push(answeredAt - (await zonesync.storedAt({ origin })));
    await sleep(GAP_MS);
  }
  return figures;
}

/** From the start of a loader with an empty folder, until /readyz passes and its CoreDNS has answered. */
export async function measureNewReplica(stage: Stage): Promise<NewReplica> {
  const { entrant, zonesync } = await Entrant.ours(stage);
  await entrant.load();
  await entrant.meter.untilQuiet();
  const { operator, loader, coredns } = zonesync.programs();
  await Promise.all([operator.kill(), loader.kill(), coredns.kill()]);
  const time = async ({ name, serial }: { name: string; serial: number }): Promise<number[]> => {
    const samplesMs: number[] = [];
    while (samplesMs.length < REPLICAS) {
      const startedAt = now();
      const replica = await startReplica(stage, zonesync.site);
      const client = await Client.open(replica.dnsPort);
      const reply = await client.ask(addressQuery(name));
      client.close();
      if (!reply || (serialIn(reply.bytes) ?? 0) < serial) throw new Error(`a ready replica did not answer ${name}`);
      samplesMs.push(reply.at - startedAt);
      await Promise.all([replica.process.kill(), replica.coredns?.kill()]);
    }
    return samplesMs;
  };
  const samplesMs = await time({ name: probeName(Source.origin), serial: 1 });
  return { samplesMs, withLogMs: await time(await writeLongestLog(zonesync.site, Source.origin)) };
}
