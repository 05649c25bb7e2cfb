import { setTimeout as sleep } from "node:timers/promises";
import type { Stage } from "../contenders/contender.ts";
import type { BusyZones } from "../results.ts";
import { etcdBytes } from "../rig/api-server.ts";
import { atRate, now } from "../rig/clock.ts";
import { type ContenderName, MANY_ZONES_PATIENCE_MS } from "../settings.ts";
import { growth, spread } from "../statistics.ts";
import { Entrant } from "./entrant.ts";

/** Time for what follows the last change, such as the status and the Event. */
const AFTERMATH_MS = 2000;

/** Each zone gains a name about once a second, as from DHCP, whether or not its last one is answered yet. */
export async function measureBusyZones(name: ContenderName, stage: Stage, seconds: number): Promise<BusyZones> {
  const { source } = stage;
  const origins = source.busyOrigins;
  const entrant = await Entrant.prepare(name, { ...stage, origins });
  const { contender, client, meter } = entrant;
  const cluster = entrant.zonesync?.site.cluster;
  await entrant.load(MANY_ZONES_PATIENCE_MS);
  await meter.untilQuiet();
  await sleep(cluster ? AFTERMATH_MS : 0);
  const [bytesBefore, cpuBefore, start] = [cluster && (await etcdBytes(cluster)), meter.cpuMs(), now()];

  const timed: Promise<number>[] = [];
  const time = async (origin: string): Promise<number> => {
    // Evenly spaced changes would never meet.
    await sleep(Math.random() * 500);
    const change = await source.addName(origin);
    const startedAt = await contender.announce(change);
    return (await client.untilAnswered(change.name, change.serial, MANY_ZONES_PATIENCE_MS)) - startedAt;
  };
  const begin = () => {
    const delay = time(origins[timed.length % origins.length]);
    // It is awaited below.
    delay.catch(() => {});
    timed.push(delay);
  };
  await atRate(origins.length, () => timed.length >= seconds * origins.length, begin);
  const delayMs = spread(await Promise.all(timed));
  const coreShare = growth(cpuBefore, meter.cpuMs(), now() - start);
  await sleep(cluster ? AFTERMATH_MS : 0);
  const etcdBytesPerChange = cluster && ((await etcdBytes(cluster)) - (bytesBefore ?? 0)) / timed.length;
  return { seconds, delayMs, coreShare, etcdBytesPerChange };
}
