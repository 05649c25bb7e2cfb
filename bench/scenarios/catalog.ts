import { readdirSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { startCluster } from "../../test/support/cluster.ts";
import { startPrimary } from "../../test/support/primary.ts";
import { Process } from "../../test/support/process.ts";
import { smallZone } from "../../test/support/zones.ts";
import { at, type Daemon, Site } from "../../test/support/zonesync.ts";
import { type Stage, sendNotify } from "../contenders/contender.ts";
import { startOperator, startReplica } from "../contenders/zonesync.ts";
import type { Catalog, Restart } from "../results.ts";
import { Client } from "../rig/client.ts";
import { now } from "../rig/clock.ts";
import { Meter } from "../rig/meter.ts";
import { probeName } from "../rig/source.ts";
import { addressQuery, serialIn } from "../rig/wire.ts";

const CATALOG = "catalog.example.org";
const TIMEOUT_MS = 600_000;
const BUSY_LOOPS = 4;
/** Beside them, a restart is watched for three times the length of the Lease. */
const BUSY_MS = 45_000;
const LOSS = "stopped leading";

/** Between looks at the open files, and at the log, of which only the end is kept. */
const SAMPLE_MS = 500;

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
async function restart(
  { source }: Stage,
  operator: Daemon,
  client: Client,
  origin: string,
  watchMs: number,
): Promise<Restart> {
  const { process } = operator;
  await process.stop();
  const change = await source.change(origin);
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
      process.waitFor(/every Zone has been reconciled/, watchMs).then(now, () => undefined),
    ]);
    return {
      readyMs: readyAt - startedAt,
      changeMs: answeredAt - readyAt,
      settledMs: settledAt && settledAt - startedAt,
      mostOpenFiles,
    };
  } finally {
    clearInterval(timer);
    notifier.close();
  }
}

/** The first `size` of the source's small zones, as members of one catalog, with the operator run as the chart does. */
export async function measureCatalog(stage: Stage, size: number, hasRestarts: boolean): Promise<Catalog> {
  const { defer, source } = stage;
  const origins = source.smallOrigins.slice(0, size);
  // Its own, since so many Zones would slow every later scenario.
  const cluster = await startCluster();
  defer(() => cluster.stop());
  const site = await Site.create(cluster);
  defer(() => site.stop());
  const spec = await startCatalog(stage, origins);
  const untraced = { ...stage, isUntraced: true };
  const replica = await startReplica(untraced, site);
  const operator = await startOperator(untraced, site, replica);
  const client = await Client.open(replica.dnsPort);
  defer(() => client.close());
  const meter = new Meter(() => ({
    operator: operator.process,
    loader: replica.process,
    ...(replica.coredns && { coredns: replica.coredns }),
  }));
  await meter.untilQuiet();

  const losses = new Set<string>();
  const noteLosses = () => {
    const { log } = operator.process;
    for (let at = log.indexOf(LOSS); at >= 0; at = log.indexOf(LOSS, at + 1))
      losses.add(log.slice(log.lastIndexOf("\n", at), at));
  };
  const timer = setInterval(noteLosses, SAMPLE_MS);
  defer(() => clearInterval(timer));
  let operatorPeak = 0;
  /** Call as each run of the operator ends. Its memory includes that of a scrape. */
  const tally = async () => {
    await operator.http("/metrics");
    noteLosses();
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
  const [first, second = first] = origins.toSorted().slice(-2);
  const restartWith = async (origin: string, watchMs: number): Promise<Restart> => {
    const figures = await restart(stage, operator, client, origin, watchMs);
    await tally();
    return figures;
  };
  const restarts = hasRestarts
    ? { quiet: await restartWith(first, TIMEOUT_MS), busy: await besideBusyLoops(() => restartWith(second, BUSY_MS)) }
    : undefined;
  return {
    answeredMs: answeredAt - startedAt,
    readyMs: readyAt - startedAt,
    restarts,
    lostLeases: losses.size,
    peak: { ...meter.peak(), operator: operatorPeak },
    memoryLimits: stage.replica.memoryLimits,
  };
}
