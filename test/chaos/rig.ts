import { setTimeout as sleep } from "node:timers/promises";
import { type Cluster, startCluster } from "../support/cluster.ts";
import { querySerial } from "../support/dig.ts";
import { freePort } from "../support/ports.ts";
import { type Primary, startPrimary } from "../support/primary.ts";
import type { Process } from "../support/process.ts";
import { type Daemon, Site } from "../support/zonesync.ts";
import { Changer } from "./changer.ts";
import { Checker } from "./checker.ts";
import { FIRST_SERIAL, type ZoneModel } from "./model.ts";
import { startTransferRelay, type TransferRelay } from "./transfer-relay.ts";
import { WriteGate } from "./write-gate.ts";

/** Far longer than anything takes, so that only a system that is stuck fails, and not one that is busy. */
const PATIENCE_MS = 120_000;

export interface RigZone {
  model: ZoneModel;
  changer: Changer;
  checker: Checker;
}

export interface Rig {
  cluster: Cluster;
  site: Site;
  primary: Primary;
  relay: TransferRelay;
  gate: WriteGate;
  operators: Daemon[];
  replica: Daemon & { dir: string; coredns: Process };
  zones: RigZone[];
  stop(): Promise<void>;
}

export interface RigOptions {
  models: readonly ZoneModel[];
  operators: number;
  operatorArgs: readonly (string | number)[];
  /** For the operators and the loader. */
  env?: NodeJS.ProcessEnv;
}

/** Waits until `problem` gives nothing, or throws with the last thing that it gave or threw. */
export async function until(problem: () => Promise<string | undefined> | string | undefined): Promise<void> {
  const deadline = performance.now() + PATIENCE_MS;
  for (;;) {
    const text = await (async () => problem())().catch((error: Error) => error.message);
    if (text === undefined) return;
    if (performance.now() > deadline) throw new Error(`after ${PATIENCE_MS / 1000} s, ${text}`);
    await sleep(100);
  }
}

/** BIND, etcd, the API server, operators, a loader and CoreDNS, with the first version of each zone served. */
export async function startRig({ models, operators: count, operatorArgs, env }: RigOptions): Promise<Rig> {
  const notifyPort = await freePort();
  const [cluster, primary] = await Promise.all([
    startCluster(),
    startPrimary("bind", {
      zones: models.map((model) => ({ origin: model.origin, text: model.text(FIRST_SERIAL) })),
      // To one operator only, as a Service would send it. That one is often the follower.
      notify: [{ port: notifyPort }],
    }),
  ]);
  const site = await Site.create(cluster);
  const relay = await startTransferRelay(primary.port);
  const gate = new WriteGate(cluster);
  const stop = async () => {
    await Promise.all([site.stop(), primary.process.kill(), cluster.stop()]);
    relay.stop();
    gate.stop();
  };
  try {
    for (const { origin } of models) {
      await site.applyZone(origin, {
        primaries: [{ address: "127.0.0.1", port: relay.port }],
        timers: { minRetrySeconds: 1 },
        timeouts: { connectSeconds: 3, idleSeconds: 3 },
        // It makes the operator keep a journal, which is more to write and to collect.
        allowTransfer: [{ network: "127.0.0.1/32" }],
      });
    }
    const kubeconfigs: string[] = [];
    while (kubeconfigs.length < count) kubeconfigs.push(await gate.open());
    const [replica, ...operators] = await Promise.all([
      site.startReplica({ env }),
      ...kubeconfigs.map((kubeconfig, index) =>
        site.startOperator({ kubeconfig, env, args: operatorArgs, dnsPort: index === 0 ? notifyPort : undefined }),
      ),
    ]);
    for (const { origin } of models) {
      await until(async () => ((await querySerial(replica.dnsPort, origin)) ? undefined : `${origin} is not served`));
    }
    const zones = models.map((model) => ({
      model,
      changer: new Changer(model, primary.port),
      checker: new Checker(model, replica.dnsPort),
    }));
    return { cluster, site, primary, relay, gate, operators, replica, zones, stop };
  } catch (error) {
    await stop();
    throw error;
  }
}

/** Waits until clients see, of every zone, a version that the primary did not have when this was called. */
export async function untilFresh({ zones }: Rig): Promise<void> {
  const marks = zones.map(({ model }) => model.offered);
  await until(() => {
    const late = zones.find(({ checker }, index) => checker.serial <= marks[index]);
    return (
      late && `${late.model.origin} is at serial ${late.checker.serial}, and the primary at ${late.changer.serial}`
    );
  });
}

export function processesOf({ operators, replica, primary, cluster }: Rig): Process[] {
  const daemons = [...operators, replica, primary].map((daemon) => daemon.process);
  return [...daemons, replica.coredns, cluster.apiserver, cluster.etcd];
}
