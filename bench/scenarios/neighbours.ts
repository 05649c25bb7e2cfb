// What becomes of the queries for a quiet zone, through cluster DNS, while other zones and clients are at their worst.
import { setTimeout as sleep } from "node:timers/promises";
import { inParallel } from "../../src/async/parallel.ts";
import { reportsOf } from "../../test/support/answers/replica.ts";
import { signerFor } from "../../test/support/answers/signing.ts";
import { draftOf, storeIn } from "../../test/support/drafts.ts";
import {
  addressesAt,
  askWithoutReading,
  LONG_TEXT,
  randomName,
  SILENT_DELEGATION,
  startSilentServer,
} from "../../test/support/noise.ts";
import { startPrimary } from "../../test/support/primary.ts";
import { startProcess } from "../../test/support/process.ts";
import { generateZone, smallZone } from "../../test/support/zones.ts";
import type { Daemon, Site } from "../../test/support/zonesync.ts";
import type { Stage } from "../contenders/contender.ts";
import { createSite, startReplica } from "../contenders/zonesync.ts";
import type { Noisy, QueryPhase } from "../results.ts";
import { now } from "../rig/clock.ts";
import { startClusterDns } from "../rig/cluster-dns.ts";
import { flood, pipeline } from "../rig/dnsperf.ts";
import { Meter } from "../rig/meter.ts";
import { underLoad } from "../rig/query-load.ts";
import { zoneOf } from "../rig/source.ts";
import { type ContenderName, MANY_ZONES_PATIENCE_MS, MEDIUM, NOISY_RECORDS } from "../settings.ts";

const [QUIET, NOISY, SIGNED] = ["quiet.test", "noisy.test", "signed.test"];
/** A server that the noisy zone delegates to, and that answers. */
const CHILD = { origin: `child.${NOISY}`, address: "127.0.0.3" };
const CHILD_DELEGATION = ["child NS ns.child", `ns.child A ${CHILD.address}`];
const QUIET_PER_SECOND = 200;
const BUSY_LOOPS = 6;
const PROBE_EVERY_MS = 200;
const RESTING_MS = 2000;

/** It is too large for CoreDNS, so its queries go to the loader with all the others. */
async function storeQuietZone(site: Site): Promise<void> {
  await storeIn(site, await draftOf(QUIET, zoneOf(QUIET, MEDIUM, 1).text));
}

async function besideBusyLoops(work: () => Promise<void>): Promise<void> {
  const spin = () => startProcess("sh", ["-c", "while :; do :; done"]);
  const loops = await Promise.all(Array.from({ length: BUSY_LOOPS }, spin));
  await work().finally(() => Promise.all(loops.map((loop) => loop.kill())));
}

async function sendZeros(port: number, seconds: number): Promise<void> {
  const sender = await startProcess("bash", ["-c", `exec cat /dev/zero >/dev/tcp/127.0.0.1/${port}`]);
  await sleep(seconds * 1000).finally(() => sender.kill());
}

async function slowestProbe(replica: Daemon, isDone: () => boolean): Promise<number> {
  let slowestMs = 0;
  for (; !isDone(); await sleep(PROBE_EVERY_MS)) {
    const askedAt = now();
    const { status } = await replica.http("/readyz");
    if (status !== 200) throw new Error("the replica turned unready");
    slowestMs = Math.max(slowestMs, now() - askedAt);
  }
  return slowestMs;
}

export async function measureNoisy(name: ContenderName, stage: Stage, seconds: number): Promise<Noisy> {
  const [site, silent, signer] = await Promise.all([createSite(stage), startSilentServer(), signerFor(SIGNED)]);
  stage.defer(silent.stop);
  const zones = [{ origin: CHILD.origin, text: smallZone(CHILD.origin, addressesAt("wide", 4000)) }];
  const child = await startPrimary("knot", { address: CHILD.address, port: silent.port, zones });
  stage.defer(() => child.stop());
  const lines = [...SILENT_DELEGATION, ...CHILD_DELEGATION, LONG_TEXT, ...addressesAt("wide", NOISY_RECORDS)];
  await storeQuietZone(site);
  await storeIn(site, await draftOf(NOISY, smallZone(NOISY, lines)));
  await storeIn(site, await draftOf(SIGNED, await signer.sign(generateZone(SIGNED, 1000), "NSEC3", 100)));
  const choice = {
    hasCoreDns: name === "zonesync",
    upstreamPort: silent.port,
    args: ["--delegation-port", silent.port],
  };
  const replica = await startReplica(stage, site, choice);
  const port = await startClusterDns(stage.defer, replica.dnsPort);
  const randomly = (parent: string, perSecond: number, dnssec = false) => {
    const questions = Array.from({ length: perSecond * seconds }, () => `${randomName(parent)} A`);
    return () => flood(port, questions, { perSecond, seconds, dnssec });
  };
  const belowSilent = randomly(`silent.${NOISY}`, 500);

  let isDone = false;
  const asking = underLoad(
    port,
    [QUIET],
    {
      "at rest": () => sleep(RESTING_MS),
      [`500 random names a second below a silent delegation, beside ${BUSY_LOOPS} busy loops`]: () =>
        besideBusyLoops(belowSilent),
      "100 queries a second for a name with 60,000 records": () =>
        flood(port, [`wide.${NOISY} A`], { perSecond: 100, seconds }),
      async "12 connections to the loader that ask for 63 kB and never read"() {
        const clients = askWithoutReading(replica.answerPort, `long.${NOISY}`, "TXT", 12);
        await sleep(seconds * 1000).finally(clients.stop);
      },
      "3,000 random names a second, NSEC3 with 100 iterations": randomly(SIGNED, 3000, true),
      "200 queries a second for a name with 4,000 records below a delegation": () =>
        flood(port, [`wide.${CHILD.origin} A`], { perSecond: 200, seconds }),
      "250 connections to the loader that pipeline all that it takes": () =>
        pipeline(replica.answerPort, `ns.${NOISY} A`, 250, seconds),
      "a connection to the loader that sends zeros": () => sendZeros(replica.answerPort, seconds),
    },
    QUIET_PER_SECOND,
  ).finally(() => {
    isDone = true;
  });
  const [phases, slowestProbeMs] = await Promise.all([asking, slowestProbe(replica, () => isDone)]);
  return { phases, slowestProbeMs, peak: new Meter(() => ({ loader: replica.process })).peak().loader };
}

export async function measureDeletions(stage: Stage, zones: number): Promise<QueryPhase[]> {
  const site = await createSite(stage);
  const origins = Array.from({ length: zones }, (_, index) => `member-${index}.test`);
  await storeQuietZone(site);
  await inParallel(origins, async (origin) => storeIn(site, await draftOf(origin, smallZone(origin))));
  const replica = await startReplica(stage, site);
  await new Meter(() => ({ loader: replica.process })).untilQuiet();
  const remove = async (from: number, to: number) => {
    await inParallel(origins.slice(from, to), (origin) => site.configMaps.delete(`zone-${origin}`), 2);
    const isOver = () => replica.process.log.split("withdrawing the zone").length > to;
    await replica.process.waitFor(isOver, MANY_ZONES_PATIENCE_MS);
    await sleep(RESTING_MS / 2);
  };
  const tenth = Math.ceil(zones / 10);
  const work = {
    "at rest": () => sleep(RESTING_MS),
    async "/metrics and /zones are read without pause"() {
      const end = now() + 2 * RESTING_MS;
      await inParallel(["/metrics", "/zones"], async (path) => {
        while (now() < end) await replica.http(path);
      });
    },
    "one zone is deleted": () => remove(0, 1),
    "a tenth of the zones are deleted": () => remove(1, tenth),
  };
  const phases = await underLoad(await startClusterDns(stage.defer, replica.dnsPort), [QUIET], work, QUIET_PER_SECOND);
  const left = (await reportsOf(replica)).length - 1;
  if (left !== zones - tenth) throw new Error(`the replica has ${left} zones left, not ${zones - tenth}`);
  return phases;
}
