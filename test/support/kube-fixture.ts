import { randomUUID } from "node:crypto";
import { pino } from "pino";
import { afterAll, beforeAll, onTestFinished } from "vitest";
import { type ConnectOptions, connect } from "../../src/kube/client.ts";
import { CONFIG_MAPS, type ConfigMap, type KubeObject, type ResourceType } from "../../src/kube/types.ts";
import { startApiProxy } from "./api-proxy.ts";
import { type Cluster, startCluster } from "./cluster.ts";

export const quiet = pino({ level: "silent" });

export const WIDGETS: ResourceType = { apiVersion: "test.example/v1", kind: "Widget", plural: "widgets" };

export interface Widget extends KubeObject {
  status?: object;
}

/** For the tests of src/kube: one cluster for the file, and a function that gives each test its own corner of it. */
export function useCluster() {
  let cluster: Cluster;
  beforeAll(async () => {
    cluster = await startCluster({ crds: false });
  });
  afterAll(() => cluster?.stop());

  return async (options?: ConnectOptions) => {
    const proxy = await startApiProxy(cluster);
    onTestFinished(() => proxy.stop());
    const admin = await clientFor(cluster.kubeconfig);
    const client = await clientFor(proxy.kubeconfig, options);
    const namespaces = admin.resource({ apiVersion: "v1", kind: "Namespace", plural: "namespaces" });
    const { name: namespace } = await namespaces.create({ metadata: { name: randomUUID() } });
    const direct = admin.resource<ConfigMap>(CONFIG_MAPS, namespace);
    const proxied = client.resource<ConfigMap>(CONFIG_MAPS, namespace);
    return { cluster, namespace, proxy, admin, client, direct, proxied };
  };
}

export async function clientFor(kubeconfig: string, options?: ConnectOptions) {
  const client = await connect({ env: { KUBECONFIG: kubeconfig }, ...options });
  onTestFinished(() => client.close());
  return client;
}

/** Runs something until the test ends, or until the function that it gives is called. */
export function inBackground(run: (signal: AbortSignal) => Promise<void>): () => Promise<void> {
  const controller = new AbortController();
  const running = run(controller.signal);
  const stop = () => {
    controller.abort();
    return running;
  };
  onTestFinished(stop);
  return stop;
}

/** Installs a cluster-scoped type with a status subresource. */
export async function installWidgets(cluster: Cluster): Promise<void> {
  const status = { type: "object", properties: { size: { type: "integer" }, note: { type: "string" } } };
  const schema = { openAPIV3Schema: { type: "object", properties: { status } } };
  await cluster.apply({
    apiVersion: "apiextensions.k8s.io/v1",
    kind: "CustomResourceDefinition",
    metadata: { name: "widgets.test.example" },
    spec: {
      group: "test.example",
      scope: "Cluster",
      names: { kind: "Widget", plural: "widgets" },
      versions: [{ name: "v1", served: true, storage: true, subresources: { status: {} }, schema }],
    },
  });
  await cluster.apiserver.waitFor(() => cluster.kubectl(["get", "widgets"]).then(() => true));
}
