import { mkdirSync, readdirSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, onTestFinished } from "vitest";
import { Informer } from "../../src/kube/informer.ts";
import {
  CONFIG_MAPS,
  type ConfigMap,
  ENDPOINT_SLICES,
  type EndpointSlice,
  type KubeObject,
  PODS,
  SERVICES,
  type Service,
} from "../../src/kube/types.ts";
import { ClusterDns, type ClusterDnsOptions } from "../../src/operator/cluster-dns/cluster-dns.ts";
import { DNS_CONFIG_MAPS } from "../../src/operator/cluster-dns/platforms/objects.ts";
import { parseResolvConf } from "../../src/operator/cluster-dns/pod-resolver.ts";
import { type UnwireOptions, unwireClusterDns } from "../../src/operator/cluster-dns/unwire.ts";
import { type Cluster, startCluster } from "./cluster.ts";
import { startCoreDns } from "./coredns.ts";
import { helmTemplate } from "./helm.ts";
import { clientFor, inBackground, quiet } from "./kube-fixture.ts";
import { freePort } from "./ports.ts";
import { type Process, startProcess, tempDir } from "./process.ts";
import { ensurePrograms, programPath } from "./programs.ts";

export const OUR_ADDRESS = "10.96.7.7";

type CoreDnsProgram = "coredns" | "coredns-old";

interface ReplicaOptions {
  configMap?: string;
  service?: string;
  program?: CoreDnsProgram;
}

/** What a pod's resolv.conf says, if it names a server of the test's on this port. */
export function resolverAt(port: number) {
  return parseResolvConf(`search default.svc.cluster.local svc.cluster.local\nnameserver 127.0.0.1:${port}\n`);
}

/** Answers every TXT and PTR query with its own name, so that a test can tell who was asked. */
async function startAnswerer(name: string): Promise<{ port: number; process: Process }> {
  const [port, file] = [await freePort(), join(tempDir("answerer"), "Corefile")];
  const templates = ["TXT", "PTR"].map((type) => `template IN ${type} {\nanswer "answer. 300 IN ${type} ${name}"\n}`);
  writeFileSync(file, `.:${port} {\nbind 127.0.0.1\n${templates.join("\n")}\n}\n`);
  return { port, process: await startCoreDns(file) };
}

/** Installs the chart's roles for these values, and gives kubeconfigs of the accounts that its pods run as. */
export async function chartAccounts(cluster: Cluster, clusterDns: object): Promise<string[]> {
  const objects = await helmTemplate("zonesync", "default", { clusterDns });
  const access = objects.filter(({ kind }) => /Role|ServiceAccount/.test(kind));
  await cluster.apply(access);
  const list = JSON.stringify({ apiVersion: "v1", kind: "List", items: access });
  onTestFinished(async () => void (await cluster.kubectl(["delete", "--wait=false", "-f", "-"], list)));
  return await Promise.all(
    ["operator", "hooks"].map(async (name) => {
      const token = (await cluster.kubectl(["create", "token", `zonesync-${name}`])).trim();
      return cluster.kubeconfigFor({ user: { token } });
    }),
  );
}

/** One API server for the file. Each test gets an empty kube-system, our Service, and ways to act on them. */
export function useClusterDns() {
  let cluster: Cluster;
  let ours: Awaited<ReturnType<typeof startAnswerer>>;
  let outside: typeof ours;
  beforeAll(async () => {
    [cluster, ours, outside] = await Promise.all([
      startCluster({ crds: false }),
      startAnswerer("zonesync."),
      startAnswerer("outside."),
    ]);
    // No controller makes it, and no pod is admitted without it.
    await cluster.kubectl(["-n", "kube-system", "create", "serviceaccount", "default"]);
  });
  afterAll(() => Promise.all([cluster?.stop(), ours?.process.kill(), outside?.process.kill()]));

  return async () => {
    const client = await clientFor(cluster.kubeconfig);
    const system = client.resource<ConfigMap>(CONFIG_MAPS, "kube-system");
    const services = client.resource<Service>(SERVICES, "default");
    for (const { name } of DNS_CONFIG_MAPS) await system.delete(name);
    const slices = client.resource<EndpointSlice>(ENDPOINT_SLICES, "kube-system");
    const pods = client.resource<KubeObject & { spec?: object }>(PODS, "kube-system");
    for (const resource of [slices, pods]) {
      for (const { metadata } of (await resource.list()).items) await resource.delete(metadata.name);
    }
    await services.delete("zonesync-dns");
    const ports = [
      { name: "dns-udp", port: 53, protocol: "UDP" },
      { name: "retry-1", port: 5301, protocol: "TCP" },
    ];
    const spec = { clusterIP: OUR_ADDRESS, ports };
    await services.create({ metadata: { name: "zonesync-dns" }, spec });
    const port = await freePort();
    const dir = tempDir("cluster-dns");
    const data = async (name: string) => (await system.get(name))?.data;
    const common = { namespace: "default", service: "zonesync-dns", clusterDomain: "cluster.local.", log: quiet };

    /** Does the kubelet's part. Our Service's address becomes a loopback one, and no other may be forwarded to. */
    async function mount(name: string, into = { dir, port }): Promise<void> {
      mkdirSync(join(into.dir, "custom"), { recursive: true });
      const custom = Object.entries((await data("coredns-custom")) ?? {}).map(([key, text]) => [`custom/${key}`, text]);
      for (const path of readdirSync(join(into.dir, "custom")).map((key) => `custom/${key}`)) {
        if (!custom.some(([kept]) => kept === path)) rmSync(join(into.dir, path));
      }
      for (const [path, text] of [...custom, ["Corefile", (await data(name))?.Corefile ?? ""]]) {
        const local = text
          .replaceAll(`:${port}`, `:${into.port}`)
          .replaceAll(`${OUR_ADDRESS}:5301`, OUR_ADDRESS)
          .replaceAll(OUR_ADDRESS, `127.0.0.1:${ours.port}`)
          .replaceAll("/etc/coredns", into.dir);
        if (/^\s*forward \S+(?!( 127\.0\.0\.1:\d+)+( \{)?$) /m.test(local))
          throw new Error(`${path} forwards off loopback`);
        writeFileSync(join(into.dir, `${path}.new`), local);
        renameSync(join(into.dir, `${path}.new`), join(into.dir, path));
      }
    }

    /** Starts a real CoreDNS on the configuration as it is now, which is when a bad one is fatal. */
    async function serve(
      name = "coredns",
      into = { dir, port },
      program: CoreDnsProgram = "coredns",
    ): Promise<Process> {
      await mount(name, into);
      await ensurePrograms([program]);
      const args = ["-conf", join(into.dir, "Corefile")];
      const coredns = await startProcess(programPath(program), args, { ready: /^CoreDNS-\d/m });
      onTestFinished(async () => void (await coredns.kill()));
      return coredns;
    }

    /** A replica of cluster DNS: a CoreDNS on a port of its own, its Pod, and an EndpointSlice. No kubelet serves it. */
    async function replica(
      name: string,
      { configMap = "coredns", service = "kube-dns", program }: ReplicaOptions = {},
    ) {
      const own = { dir: tempDir("replica"), port: await freePort() };
      const coredns = await serve(configMap, own, program);
      await pods.create({ metadata: { name }, spec: { containers: [{ name: "coredns", image: "coredns" }] } });
      await slices.create({
        metadata: { name, labels: { "kubernetes.io/service-name": service } },
        // The API server takes a loopback address only as a name.
        addressType: "FQDN",
        endpoints: [{ addresses: ["127.0.0.1"], targetRef: { kind: "Pod", name } }],
        ports: [{ name: "dns", protocol: "UDP", port: own.port }],
      });
      const refresh = () => mount(configMap, own);
      return {
        port: own.port,
        coredns,
        refresh,
        annotations: async () => (await pods.get(name))?.metadata.annotations,
        /** Refreshes its volume at each change to its Pod, and at no other time. Gives a count of those changes. */
        async startKubelet(): Promise<() => number> {
          let [changes, refreshing] = [-1, Promise.resolve()];
          const onChange = () => {
            if (++changes > 0) refreshing = refreshing.then(refresh);
          };
          const query = { fieldSelector: `metadata.name=${name}` };
          const informer = new Informer(pods, query, { log: quiet, onChange, onDelete: () => {} });
          inBackground((signal) => informer.run(signal).then(() => refreshing));
          await informer.synced;
          return () => changes;
        },
      };
    }

    return {
      cluster,
      system,
      services,
      port,
      data,
      mount,
      serve,
      replica,
      slices,
      outside: `127.0.0.1:${outside.port}`,
      /** A Corefile like kubeadm's, on a port of its own. */
      corefile: ({ inside = "", after = "", key = `.:${port}`, reload = "reload 2s 1s" } = {}) => `${key} {
    bind 127.0.0.1
    errors
    kubernetes cluster.local in-addr.arpa ip6.arpa {
        kubeconfig ${cluster.kubeconfig}
        pods insecure
        fallthrough in-addr.arpa ip6.arpa
    }
    ${inside}
    forward . 127.0.0.1:${outside.port}
    cache 30
    ${reload}
}${after}`,
      put: (name: string, data: ConfigMap["data"]) => system.create({ metadata: { name }, data }),

      async operate(origins: string[] | undefined, options: Partial<ClusterDnsOptions> & { kubeconfig?: string } = {}) {
        let wanted = origins;
        const changed: string[] = [];
        const dns = new ClusterDns(options.kubeconfig ? await clientFor(options.kubeconfig) : client, {
          ...{ ...common, platform: "auto", shard: "", ...options },
          wanted: () => wanted,
          onChange: (origin) => changed.push(origin),
        });
        const stop = inBackground((signal) => dns.run(signal));
        const want = (next: string[]) => {
          wanted = next;
          dns.poke();
        };
        const until = (origin: string, reason = "Wired") => expect.poll(() => dns.stateOf(origin).reason).toBe(reason);
        return { dns, changed, stop, want, until };
      },

      async unwire({ kubeconfig, ...options }: Partial<UnwireOptions> & { kubeconfig?: string } = {}) {
        const defaults = { platform: "auto", resolver: `127.0.0.1:${port}`, settleMs: 0, timeoutMs: 60_000 } as const;
        const account = kubeconfig ? await clientFor(kubeconfig) : client;
        await unwireClusterDns(account, { ...common, ...defaults, ...options }, new AbortController().signal);
      },
    };
  };
}
