import { type Cluster, startCluster } from "../support/cluster.ts";
import { querySerial } from "../support/dig.ts";
import { startSilentServer } from "../support/noise.ts";
import { freePort } from "../support/ports.ts";
import { type Primary, startPrimary } from "../support/primary.ts";
import type { Process } from "../support/process.ts";
import { type Daemon, Site } from "../support/zonesync.ts";
import { Changer } from "./changer.ts";
import { Clients } from "./clients.ts";
import { type ClusterDns, startClusterDns } from "./cluster-dns.ts";
import { FIRST_SERIAL, type ZoneModel } from "./model.ts";
import { NOISY_ZONE } from "./noisy-client.ts";
import { type Replica, startReplicas } from "./replica.ts";
import { startTransferRelay, type TransferRelay } from "./transfer-relay.ts";
import { until } from "./until.ts";
import { WriteGate } from "./write-gate.ts";

export interface RigZone {
  model: ZoneModel;
  changer: Changer;
  clients: Clients;
}

export interface Rig {
  cluster: Cluster;
  site: Site;
  primary: Primary;
  relay: TransferRelay;
  gate: WriteGate;
  operators: Daemon[];
  replicas: Replica[];
  clusterDns: ClusterDns;
  zones: RigZone[];
  stop(): Promise<void>;
}

export interface RigOptions {
  models: readonly ZoneModel[];
  operators: number;
  operatorArgs: readonly (string | number)[];
  /** For the operators and the loaders. */
  env?: NodeJS.ProcessEnv;
  hasCoreDns?: boolean;
}

/** BIND, etcd, the API server, operators, two replicas and cluster DNS, with the first version of each zone served. */
export async function startRig({
  models,
  operators: count,
  operatorArgs,
  env,
  hasCoreDns = true,
}: RigOptions): Promise<Rig> {
  const notifyPort = await freePort();
  const [cluster, primary] = await Promise.all([
    startCluster(),
    startPrimary("bind", {
      zones: [...models.map((model) => ({ origin: model.origin, text: model.text(FIRST_SERIAL) })), NOISY_ZONE],
      // To one operator only, as a Service would send it. That one is often the follower.
      notify: [{ port: notifyPort }],
    }),
  ]);
  const site = await Site.create(cluster);
  const relay = await startTransferRelay(primary.port);
  const silent = await startSilentServer();
  const gate = new WriteGate(cluster);
  let clusterDns: ClusterDns | undefined;
  const stop = async () => {
    await Promise.all([site.stop(), primary.process.kill(), cluster.stop(), clusterDns?.stop(), silent.stop()]);
    relay.stop();
    gate.stop();
  };
  try {
    for (const { origin } of models) {
      await site.applyZone(origin, {
        primaries: [{ address: "127.0.0.1", port: relay.port }],
        timers: { minRetrySeconds: 1 },
        timeouts: { connectSeconds: 3, idleSeconds: 3 },
        // So that history is pruned during the run.
        historySeconds: 30,
        allowTransfer: [{ network: "127.0.0.1/32" }],
      });
    }
    await site.applyZone(NOISY_ZONE.origin, { primaries: [{ address: "127.0.0.1", port: primary.port }] });
    const kubeconfigs: string[] = [];
    while (kubeconfigs.length < count) kubeconfigs.push(await gate.open());
    const [replicas, ...operators] = await Promise.all([
      startReplicas(site, { hasCoreDns, env, silentPort: silent.port }),
      ...kubeconfigs.map((kubeconfig, index) =>
        site.startOperator({ kubeconfig, env, args: operatorArgs, dnsPort: index === 0 ? notifyPort : undefined }),
      ),
    ]);
    const origins = [...models, NOISY_ZONE].map(({ origin }) => origin);
    for (const port of replicas.flatMap(({ answerPort, dnsPort }) => [answerPort, dnsPort])) {
      for (const origin of origins) {
        await until(async () => ((await querySerial(port, origin)) ? undefined : `${origin} is not served`));
      }
    }
    const dnsPorts = replicas.map(({ dnsPort }) => dnsPort);
    clusterDns = await startClusterDns(origins, dnsPorts);
    const { port } = clusterDns;
    const zones = models.map((model) => ({
      model,
      changer: new Changer(model, primary.port),
      clients: new Clients(model, port, replicas),
    }));
    return { cluster, site, primary, relay, gate, operators, replicas, clusterDns, zones, stop };
  } catch (error) {
    await stop();
    throw error;
  }
}

/** Waits until each replica serves, of every zone, a version that the primary did not have when this was called. */
export async function untilFresh({ zones }: Rig): Promise<void> {
  const marks = zones.map(({ model }) => model.offered);
  await until(() => {
    const late = zones.find(({ clients }, index) => clients.oldestServed <= marks[index]);
    return (
      late &&
      `${late.model.origin} is at serial ${late.clients.oldestServed}, and the primary at ${late.changer.serial}`
    );
  });
}

export function processesOf({ operators, replicas, clusterDns, primary, cluster }: Rig): Process[] {
  const daemons = [...operators, ...replicas, primary, clusterDns].map((daemon) => daemon.process);
  return [...daemons, ...replicas.flatMap(({ coredns }) => coredns ?? []), cluster.apiserver, cluster.etcd];
}
