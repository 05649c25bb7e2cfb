// What clients see: how many queries a server takes, and what becomes of them while it is busy.
import { setTimeout as sleep } from "node:timers/promises";
import type { Stage } from "../contenders/contender.ts";
import type { QueryPhase, Throughput } from "../results.ts";
import { now } from "../rig/clock.ts";
import { startClusterDns } from "../rig/cluster-dns.ts";
import { dnsperf } from "../rig/dnsperf.ts";
import { underLoad } from "../rig/query-load.ts";
import { Source } from "../rig/source.ts";
import { type ContenderName, RATE_RUNS } from "../settings.ts";
import { median } from "../statistics.ts";
import { Entrant } from "./entrant.ts";

const WARM_UP_SECONDS = 1;
const RESTING_MS = 2000;
const CHANGING_MS = 2000;
const ROUND_TRIPS = 5;
/** Keeps the moves within the write budget, and lets queries meet each state. */
const DWELL_MS = 200;

/** Asks the server itself over UDP, or else cluster DNS in front of it, which asks over TCP. */
export async function measureThroughput(
  name: ContenderName,
  stage: Stage,
  seconds: number,
  path: "direct" | "cluster DNS",
): Promise<Throughput> {
  const entrant = await Entrant.prepare(name, stage);
  await entrant.load();
  await entrant.meter.untilQuiet();
  const { port: own } = entrant.contender;
  const port = path === "direct" ? own : await startClusterDns(stage.defer, own);
  await dnsperf(port, stage.source.questions, WARM_UP_SECONDS);
  const runs: Throughput[] = [];
  while (runs.length < RATE_RUNS) runs.push(await dnsperf(port, stage.source.questions, seconds / RATE_RUNS));
  return {
    perSecond: median(runs.map(({ perSecond }) => perSecond)),
    meanMs: median(runs.map(({ meanMs }) => meanMs)),
    lost: runs.reduce((sum, { lost }) => sum + lost, 0),
    answeredBy: await entrant.zonesync?.answeredBy(Source.origin),
  };
}

/** Half of the queries are for the large zone, and half for a small one, which `fallthrough` moves to the loader. */
export async function measureZoneMoves(stage: Stage): Promise<QueryPhase[]> {
  const [mover, ...others] = stage.source.smallOrigins;
  const origins = [Source.origin, mover];
  const { entrant, zonesync } = await Entrant.ours({ ...stage, origins });
  await entrant.load();
  await zonesync.untilAnsweredBy(mover, "coredns");
  await entrant.meter.untilQuiet();

  return await underLoad(zonesync.port, origins, {
    "at rest": () => sleep(RESTING_MS),
    async "the large zone changes"() {
      for (const end = now() + CHANGING_MS; now() < end; ) await entrant.change();
    },
    async [`${others.length} zones are added`]() {
      for (const origin of others) {
        await zonesync.load([origin]);
        await zonesync.untilAnsweredBy(origin, "coredns");
        await sleep(DWELL_MS);
      }
    },
    async [`the small zone moves to the loader and back, ${ROUND_TRIPS} times`]() {
      for (let move = 0; move < 2 * ROUND_TRIPS; move++) {
        const fallthrough = move % 2 === 0;
        await zonesync.site.applyZone(mover, { fallthrough });
        await zonesync.untilAnsweredBy(mover, fallthrough ? "loader" : "coredns");
        await sleep(DWELL_MS);
      }
    },
    async [`${others.length} zones are removed`]() {
      for (const origin of others) {
        await zonesync.site.zones.delete(origin);
        await zonesync.untilAnsweredBy(origin, undefined);
        await sleep(DWELL_MS);
      }
    },
  });
}

/** The loader's part is a phase of its own, or the seconds of the transfer would thin out its slow answers. */
export async function measureBusyLoader(stage: Stage): Promise<QueryPhase[]> {
  const { entrant, zonesync } = await Entrant.ours(stage);
  await entrant.load();
  await zonesync.untilAnsweredBy(Source.origin, "loader");
  await entrant.meter.untilQuiet();
  const origin = Source.twinOrigin;
  return await underLoad(zonesync.port, [Source.origin], {
    "at rest": () => sleep(RESTING_MS),
    "the operator stores the other zone": () => zonesync.load([origin]).then(() => zonesync.storedAt({ origin })),
    "the loader loads it": () => zonesync.untilAnsweredBy(origin, "loader").then(() => entrant.untilAnswered(origin)),
  });
}
