import { setTimeout as sleep } from "node:timers/promises";
import type { Stage } from "../contenders/contender.ts";
import type { Idle } from "../results.ts";
import { now } from "../rig/clock.ts";
import type { ContenderName } from "../settings.ts";
import { growth } from "../statistics.ts";
import { Entrant } from "./entrant.ts";

/** Node collects the garbage of its start some seconds after it has fallen idle. */
const SETTLE_MS = 15_000;

/** An operator and a replica with some small zones, which nobody changes or asks for. */
export async function measureIdle(name: ContenderName, stage: Stage, zones: number, seconds: number): Promise<Idle> {
  const origins = stage.source.smallOrigins.slice(0, zones);
  const entrant = await Entrant.prepare(name, { ...stage, origins });
  await entrant.load();
  for (const origin of origins) {
    await entrant.zonesync?.untilAnsweredBy(origin, name === "zonesync" ? "coredns" : "loader");
  }
  await sleep(SETTLE_MS);
  const { meter } = entrant;
  const [since, before] = [now(), meter.cpuMs()];
  await sleep(seconds * 1000);
  return { seconds, coreShare: growth(before, meter.cpuMs(), now() - since), rss: meter.rss() };
}
