import { readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { querySerial } from "../support/dig.ts";
import { limitFileSize } from "../support/full-disk.ts";
import type { Process } from "../support/process.ts";
import { type Replica, untilRejoined } from "./replica.ts";
import { type Rig, untilFresh } from "./rig.ts";
import { kill } from "./signals.ts";
import { until } from "./until.ts";

type Harm = (victim: Process) => Promise<boolean>;

/** The outage lasts until the replica's CoreDNS has come back from the peer. */
export function harmLoader(replica: Replica, harm: Harm): Promise<boolean> {
  return replica.outages.loader.during(async () => {
    const hit = await harm(replica.process);
    await untilRejoined(replica);
    return hit;
  });
}

export function harmCoreDns({ outages, coredns }: Replica, harm: Harm): Promise<boolean> {
  return coredns ? outages.coredns.during(() => harm(coredns)) : Promise.resolve(false);
}

/** Kills both programs. They start in a pod's order, and in a new pod with an empty folder. */
export function killPod(replica: Replica, downMs: number, isReplaced: boolean): Promise<boolean> {
  const { process: loader, coredns, dir } = replica;
  const harm = async () => {
    await Promise.all([loader.kill(), coredns?.kill()]);
    for (const name of isReplaced ? readdirSync(dir) : []) rmSync(join(dir, name), { recursive: true });
    await kill(loader, downMs);
    await coredns?.start();
    return true;
  };
  return harmLoader(replica, coredns ? () => harmCoreDns(replica, harm) : harm);
}

/** New versions must be served meanwhile. With `restarts`, the loader is killed while its folder is behind. */
export async function fillFolder(rig: Rig, replica: Replica, restarts: boolean): Promise<boolean> {
  const unsaved = async () =>
    Number(/^zonesync_loader_unsaved_zones (\d+)$/m.exec((await replica.http("/metrics")).text)?.[1]);
  await limitFileSize(replica.process, 0);
  await untilFresh(rig);
  await until(async () => ((await unsaved()) > 0 ? undefined : `${replica.name} does not say that its folder is full`));
  if (restarts) await harmLoader(replica, (loader) => kill(loader, 0));
  else await limitFileSize(replica.process, "unlimited");
  await until(async () => ((await unsaved()) === 0 ? undefined : `${replica.name} has not saved its zones again`));
  return true;
}

/** The API server comes back only once the loader is ready, and answers each zone from its folder. */
export async function restartLoaderAlone({ cluster, zones }: Rig, replica: Replica): Promise<boolean> {
  const serials = () => Promise.all(zones.map(({ model }) => querySerial(replica.answerPort, model.origin)));
  await cluster.apiserver.kill();
  const before = await serials();
  await harmLoader(replica, (loader) => kill(loader, 0));
  const after = await serials();
  if (!after.every((serial, index) => Number(serial) >= Number(before[index]))) {
    throw new Error(`the loader of ${replica.name} had serials ${before}, and ${after} after a restart`);
  }
  return await kill(cluster.apiserver, 0);
}
