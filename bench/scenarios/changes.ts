import type { Stage } from "../contenders/contender.ts";
import type { Bytes, Changes, Split } from "../results.ts";
import { etcdBytes, timeWatch } from "../rig/api-server.ts";
import { now } from "../rig/clock.ts";
import { startRelay } from "../rig/relay.ts";
import { Source } from "../rig/source.ts";
import { dnssecQuery, typesIn } from "../rig/wire.ts";
import type { ContenderName, Sampling } from "../settings.ts";
import { growth } from "../statistics.ts";
import { Entrant, gap } from "./entrant.ts";

const COUNTED_CHANGES = 3;
/** A median needs fewer samples than a 99th percentile. */
const MOST_WATCH_SAMPLES = 50;

/** The first load, then lone changes. No sample is dropped as a warm-up. */
async function timeChanges(entrant: Entrant, sampling: Sampling): Promise<Changes> {
  const { meter, zonesync } = entrant;
  const cpuBefore = zonesync ? meter.cpuMs() : {};
  const site = zonesync?.site;
  const etcdBefore = site ? await etcdBytes(site.cluster) : 0;
  const first = await entrant.load();
  const firstStoredMs = zonesync && (await zonesync.storedAt()) - first.startedAt;
  await meter.untilQuiet();
  const firstEtcdBytes = site && (await etcdBytes(site.cluster)) - etcdBefore;
  const cpuLoaded = meter.cpuMs();

  const samplesMs: number[] = [];
  const splits: Split[] = [];
  const deadline = now() + sampling.seconds * 1000;
  let cpu = cpuLoaded;
  while (samplesMs.length < sampling.most && (samplesMs.length < sampling.least || now() < deadline)) {
    const { change, startedAt, answeredAt } = await entrant.change();
    samplesMs.push(answeredAt - startedAt);
    if (zonesync) splits.push(await zonesync.split(change, startedAt, answeredAt));
    // Read each time, since NSD's processes last for one change.
    cpu = meter.cpuMs();
  }
  return {
    firstLoadMs: first.answeredAt - first.startedAt,
    firstLoadCpuMs: growth(cpuBefore, cpuLoaded, 1),
    samplesMs,
    cpuMsPerChange: growth(cpuLoaded, cpu, samplesMs.length),
    pss: meter.pss(),
    rss: meter.rss(),
    peak: meter.peak(),
    ...(site && {
      firstStoredMs,
      firstEtcdBytes,
      splits,
      watchMs: await timeWatch(site.cluster, Math.min(sampling.most, MOST_WATCH_SAMPLES), gap),
    }),
  };
}

export async function measureChanges(name: ContenderName, stage: Stage, sampling: Sampling): Promise<Changes> {
  // The timed changes come so close together that a plain zone would count as busy, and leave CoreDNS.
  const replica = { ...stage.replica, loaderArgs: [...stage.replica.loaderArgs, "--keep-busy-files"] };
  return await timeChanges(await Entrant.prepare(name, { ...stage, replica }), sampling);
}

/** The figures count only if a changed record comes with its signature, and a denial with its proof. */
export async function measureSigned(name: ContenderName, stage: Stage, sampling: Sampling): Promise<Changes> {
  const entrant = await Entrant.prepare(name, stage);
  const figures = await timeChanges(entrant, sampling);
  const { change } = await entrant.change();
  for (const [owner, type] of [
    [change.name, "RRSIG A"],
    [`absent.${Source.origin}`, "RRSIG NSEC3"],
  ]) {
    const reply = await entrant.client.ask(dnssecQuery(owner));
    if (!reply || !typesIn(reply.bytes).includes(type)) throw new Error(`the reply for ${owner} has no ${type}`);
  }
  return figures;
}

/** A pass of its own, so that no relay is in the way of a timed change. */
export async function measureBytes(name: ContenderName, stage: Stage): Promise<Bytes> {
  const relay = await startRelay(stage.defer, stage.source.port);
  const entrant = await Entrant.prepare(name, { ...stage, via: relay.port });
  const count = async (step: () => Promise<unknown>) => {
    const before = relay.fromServer;
    await step();
    return relay.fromServer - before;
  };
  const firstLoad = await count(() => entrant.load().then(() => entrant.meter.untilQuiet()));
  const perChange: number[] = [];
  while (perChange.length < COUNTED_CHANGES) perChange.push(await count(() => entrant.change()));
  return { firstLoad, perChange };
}
