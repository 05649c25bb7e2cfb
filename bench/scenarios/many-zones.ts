import { setTimeout as sleep } from "node:timers/promises";
import { pino } from "pino";
import { Informer } from "../../src/kube/informer.ts";
import type { Zone } from "../../src/operator/cache/zones.ts";
import type { Site } from "../../test/support/zonesync.ts";
import type { Stage } from "../contenders/contender.ts";
import type { ManyZones } from "../results.ts";
import { now } from "../rig/clock.ts";
import { startRelay } from "../rig/relay.ts";
import { type ContenderName, MANY_ZONES_PATIENCE_MS } from "../settings.ts";
import { growth } from "../statistics.ts";
import { Entrant } from "./entrant.ts";

const SETTLE_MS = 5000;

/** By a watch, since listing a thousand Zones again and again would slow the API server. */
async function untilReady(site: Site, zones: number, stage: Stage): Promise<number> {
  const stop = new AbortController();
  const timer = setTimeout(() => stop.abort(), MANY_ZONES_PATIENCE_MS);
  stage.defer(() => stop.abort());
  const ready = new Set<string>();
  let readyAt: number | undefined;
  const onChange = ({ metadata, status }: Zone) => {
    if (status?.conditions?.some((it) => it.type === "Ready" && it.status === "True")) ready.add(metadata.name);
    else ready.delete(metadata.name);
    if (ready.size < zones) return;
    readyAt ??= now();
    stop.abort();
  };
  await new Informer(site.zones, {}, { log: pino({ level: "silent" }), onChange, onDelete() {} }).run(stop.signal);
  clearTimeout(timer);
  if (readyAt === undefined) throw new Error(`only ${ready.size} of ${zones} Zones became Ready`);
  return readyAt;
}

async function versionsIn(site: Site): Promise<Map<string, string | undefined>> {
  const { items } = await site.configMaps.list({ metadataOnly: true });
  return new Map(items.map(({ metadata }) => [metadata.name, metadata.resourceVersion]));
}

/** All zones at once, then nothing. Their SOA refresh is an hour, so no check falls in the idle time. */
export async function measureManyZones(name: ContenderName, stage: Stage, seconds: number): Promise<ManyZones> {
  const origins = stage.source.smallOrigins;
  const relay = await startRelay(stage.defer, stage.source.port);
  const entrant = await Entrant.prepare(name, { ...stage, via: relay.port, origins, isUntraced: true });
  const { meter } = entrant;
  const site = entrant.zonesync?.site;
  const { startedAt, answeredAt } = await entrant.load(MANY_ZONES_PATIENCE_MS);
  // Only now, since one more watch would slow the load. Statuses wait for that to end.
  const readyAt = site && (await untilReady(site, origins.length, stage));
  if (site) await sleep(SETTLE_MS);
  await meter.untilQuiet();

  // Only zonesync has a target here, and timers slow enough to need a long look.
  const idleSeconds = site ? seconds : seconds / 5;
  const before = site && (await versionsIn(site));
  const [idleSince, cpuBefore] = [now(), meter.cpuMs()];
  await sleep(idleSeconds * 1000);
  const idleCoreShare = growth(cpuBefore, meter.cpuMs(), now() - idleSince);
  const after = site && (await versionsIn(site));
  const names = new Set([...(before?.keys() ?? []), ...(after?.keys() ?? [])]);
  return {
    answeredMs: answeredAt - startedAt,
    connections: relay.connections,
    mostConnections: relay.mostConnections,
    idleSeconds,
    idleCoreShare,
    pss: meter.pss(),
    peak: meter.peak(),
    readyMs: readyAt && readyAt - startedAt,
    idleWrites: site && [...names].filter((it) => before?.get(it) !== after?.get(it)).length,
  };
}
