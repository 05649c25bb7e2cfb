import type { Stage } from "../contenders/contender.ts";
import type { Churn } from "../results.ts";
import { etcdBytes } from "../rig/api-server.ts";
import { atRate, now } from "../rig/clock.ts";
import { probeName, Source } from "../rig/source.ts";
import { addressQuery, serialIn } from "../rig/wire.ts";
import { CHANGES_PER_SECOND, type ContenderName, patienceMs } from "../settings.ts";
import { delays, growth, type Sighting, spread } from "../statistics.ts";
import { Entrant } from "./entrant.ts";

const LOOKS_PER_SECOND = 250;

/** One record changes all the time, with a NOTIFY for each change, while a client watches how far the answers lag. */
export async function measureChurn(name: ContenderName, stage: Stage, seconds: number): Promise<Churn> {
  const entrant = await Entrant.prepare(name, stage);
  const { contender, client, meter, zonesync } = entrant;
  await entrant.load();
  await meter.untilQuiet();
  const cluster = zonesync?.site.cluster;
  const etcdBefore = cluster ? await etcdBytes(cluster) : 0;
  const cpuBefore = meter.cpuMs();

  const changes: Sighting[] = [];
  const answers: Sighting[] = [];
  const newest = (sightings: Sighting[]) => sightings.at(-1)?.serial ?? 0;
  const query = addressQuery(probeName(Source.origin));
  const start = now();
  const end = start + seconds * 1000;
  let isChanging = true;

  const change = async () => {
    const made = await stage.source.change(Source.origin, 0);
    changes.push({ serial: made.serial, at: await contender.announce(made) });
  };
  const look = () =>
    void client.ask(query).then((reply) => {
      const serial = reply && serialIn(reply.bytes);
      if (reply && serial && serial > newest(answers)) answers.push({ serial, at: reply.at });
    });
  const hasCaughtUp = () => !isChanging && newest(answers) >= newest(changes);
  await Promise.all([
    atRate(CHANGES_PER_SECOND, () => now() > end, change).finally(() => {
      isChanging = false;
    }),
    atRate(LOOKS_PER_SECOND, () => hasCaughtUp() || now() > end + patienceMs(stage.source.records), look),
  ]);

  const elapsedMs = now() - start;
  const coreShare = growth(cpuBefore, meter.cpuMs(), elapsedMs);
  return {
    changesPerSecond: changes.length / seconds,
    delayMs: spread(delays(changes, answers)),
    versionsPerSecond: (1000 * answers.filter(({ serial }) => serial >= changes[0].serial).length) / elapsedMs,
    coreShare,
    etcdBytesPerSecond: cluster && (1000 * ((await etcdBytes(cluster)) - etcdBefore)) / elapsedMs,
  };
}
