import { readdirSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { startCluster } from "../../test/support/cluster.ts";
import { installDnsService } from "../../test/support/dns-service.ts";
import { startPrimary } from "../../test/support/primary.ts";
import { Process } from "../../test/support/process.ts";
import { smallZone } from "../../test/support/zones.ts";
import { at, type Daemon, Site } from "../../test/support/zonesync.ts";
import { type Stage, sendNotify } from "../contenders/contender.ts";
import { startReplica } from "../contenders/zonesync.ts";
import type { ByProgram } from "../results.ts";
import { Client } from "../rig/client.ts";
import { now } from "../rig/clock.ts";
import { Meter } from "../rig/meter.ts";
import { probeName } from "../rig/source.ts";
import { addressQuery, serialIn } from "../rig/wire.ts";

const CATALOG = "catalog.example.org";
const TIMEOUT_MS = 600_000;
const BUSY_LOOPS = 4;

/** Between counts of the open files. */
const SAMPLE_MS = 100;

export interface Restart {
  /** From the start of the process until it takes NOTIFY. */
  readyMs: number;
  /** From then, when a NOTIFY is sent, until its change is answered. */
  changeMs: number;
  /** From the start of the process until it has refreshed every zone. */
  settledMs: number;
  mostOpenFiles: number;
}

export interface CatalogFigures {
  /** From the creation of the catalog's Zone until every member is answered, and until every one is Ready. */
  answeredMs: number;
  readyMs: number;
  restart: Restart;
  /** The same beside four busy loops. */
  busyRestart: Restart;
  lostLeases: number;
  /** The highest of all three runs of the operator. */
  peak: ByProgram;
}

/** The catalog has a primary of its own, and a group that leads its members to the source. */
async function startCatalog({ defer, source }: Stage, origins: readonly string[]) {
  const members = origins.flatMap((origin, id) => [`m${id}.zones PTR ${origin}.`, `group.m${id}.zones TXT "teams"`]);
  const text = smallZone(CATALOG, ['version TXT "2"', ...members]);
  const primary = await startPrimary("bind", { zones: [{ origin: CATALOG, text }] });
  defer(() => primary.process.kill());
  const groups = [{ name: "teams", primaries: [at(source)] }];
  return { primaries: [at(primary)], catalog: { allow: ["example.net"], groups } };
}

/** It pauses for a hundredth of the time so far, which bounds the error and leaves the processor to the load. */
async function untilAllAnswered(client: Client, origins: readonly string[], startedAt: number): Promise<void> {
  for (const origin of origins) {
    const query = addressQuery(probeName(origin));
    for (let reply = await client.ask(query); !reply || !serialIn(reply.bytes); reply = await client.ask(query)) {
      if (now() - startedAt > TIMEOUT_MS) throw new Error(`${origin} was not answered in ${TIMEOUT_MS / 1000} s`);
      await sleep((now() - startedAt) / 100);
    }
  }
}

async function besideBusyLoops<Result>(work: () => Promise<Result>): Promise<Result> {
  const loops = Array.from({ length: BUSY_LOOPS }, () => new Process("sh", ["-c", "while :; do :; done"]));
  try {
    for (const loop of loops) await loop.start();
    return await work();
  } finally {
    await Promise.all(loops.map((loop) => loop.kill()));
  }
}

/** Restarts the operator, and tells it of a change to `origin` as soon as it listens. */
async function restart({ source }: Stage, operator: Daemon, client: Client, origin: string): Promise<Restart> {
  const { process } = operator;
  await process.stop();
  const change = await source.changeSmall(origin);
  const notifier = await Client.open(operator.dnsPort);
  const startedAt = now();
  await process.start();
  const readyAt = now();
  let mostOpenFiles = 0;
  const timer = setInterval(() => {
    if (process.running) mostOpenFiles = Math.max(mostOpenFiles, readdirSync(`/proc/${process.pid}/fd`).length);
  }, SAMPLE_MS);
  try {
    sendNotify(notifier, change);
    const [answeredAt, settledAt] = await Promise.all([
      client.untilAnswered(change.name, change.serial, TIMEOUT_MS),
      process.waitFor(/every Zone has been reconciled/, TIMEOUT_MS).then(now),
    ]);
    return {
      readyMs: readyAt - startedAt,
      changeMs: answeredAt - readyAt,
      settledMs: settledAt - startedAt,
      mostOpenFiles,
    };
  } finally {
    clearInterval(timer);
    notifier.close();
  }
}

/** The first `size` of the source's small zones, as members of one catalog, with the operator run as the chart does. */
export async function measureCatalog(stage: Stage, size: number): Promise<CatalogFigures> {
  const { defer, source } = stage;
  const origins = source.smallOrigins.slice(0, size);
  // Its own, since so many Zones would slow every later scenario.
  const cluster = await startCluster();
  defer(() => cluster.stop());
  const site = await Site.create(cluster);
  defer(() => site.stop());
  const spec = await startCatalog(stage, origins);
  const replica = await startReplica(stage, site);
  const operator = await site.startOperator({
    args: ["--leader-elect", ...(await installDnsService(site, replica.httpPort))],
  });
  const client = await Client.open(replica.dnsPort);
  defer(() => client.close());
  const meter = new Meter(() => ({ operator: operator.process, loader: replica.process }));
  await meter.untilQuiet();

  let lostLeases = 0;
  let operatorPeak = 0;
  /** Call as each run of the operator ends. Its memory includes that of a scrape. */
  const tally = async () => {
    await operator.http("/metrics");
    const { log } = operator.process;
    lostLeases += log.slice(log.lastIndexOf('"msg":"started"') + 1).split("stopped leading").length - 1;
    operatorPeak = Math.max(operatorPeak, meter.peak().operator);
  };

  const startedAt = now();
  await site.applyZone(CATALOG, spec);
  await untilAllAnswered(client, origins, startedAt);
  const answeredAt = now();
  await operator.process.waitFor(async () => (await site.status(CATALOG)).catalog?.ready === size, TIMEOUT_MS);
  const readyAt = now();
  await meter.untilQuiet(30_000);
  await tally();

  // The last by name are the last that a new leader would come to by itself.
  const [first, second] = origins.toSorted().slice(-2);
  const quiet = await restart(stage, operator, client, first);
  await sleep(1000);
  await tally();
  const busyRestart = await besideBusyLoops(() => restart(stage, operator, client, second));
  await tally();
  return {
    answeredMs: answeredAt - startedAt,
    readyMs: readyAt - startedAt,
    restart: quiet,
    busyRestart,
    lostLeases,
    peak: { ...meter.peak(), operator: operatorPeak },
  };
}
