import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, onTestFinished } from "vitest";
import { CONFIG_MAPS, type ConfigMap, SERVICES, type Service } from "../../src/kube/types.ts";
import { ClusterDns, type ClusterDnsOptions } from "../../src/operator/cluster-dns/cluster-dns.ts";
import { type UnwireOptions, unwireClusterDns } from "../../src/operator/cluster-dns/unwire.ts";
import { type Cluster, startCluster } from "./cluster.ts";
import { startCoreDns } from "./coredns.ts";
import { clientFor, inBackground, quiet } from "./kube-fixture.ts";
import { freePort } from "./ports.ts";
import { type Process, tempDir } from "./process.ts";

export const OUR_ADDRESS = "10.96.7.7";
const CONFIG_MAP_NAMES = ["coredns", "coredns-custom", "rke2-coredns-rke2-coredns", "kube-dns", "node-local-dns"];

/** Answers every TXT and PTR query with its own name, so that a test can tell who was asked. */
async function startAnswerer(name: string): Promise<{ port: number; process: Process }> {
  const [port, file] = [await freePort(), join(tempDir("answerer"), "Corefile")];
  const templates = ["TXT", "PTR"].map((type) => `template IN ${type} {\nanswer "answer. 300 IN ${type} ${name}"\n}`);
  writeFileSync(file, `.:${port} {\nbind 127.0.0.1\n${templates.join("\n")}\n}\n`);
  return { port, process: await startCoreDns(file) };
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
  });
  afterAll(() => Promise.all([cluster?.stop(), ours?.process.kill(), outside?.process.kill()]));

  return async () => {
    const client = await clientFor(cluster.kubeconfig);
    const system = client.resource<ConfigMap>(CONFIG_MAPS, "kube-system");
    const services = client.resource<Service>(SERVICES, "default");
    for (const name of CONFIG_MAP_NAMES) await system.delete(name);
    await services.delete("zonesync-dns");
    const spec = { clusterIP: OUR_ADDRESS, ports: [{ port: 53, protocol: "UDP" }] };
    await services.create({ metadata: { name: "zonesync-dns" }, spec });
    const port = await freePort();
    const dir = tempDir("cluster-dns");
    const data = async (name: string) => (await system.get(name))?.data;
    const common = { namespace: "default", service: "zonesync-dns", clusterDomain: "cluster.local.", log: quiet };

    /** Does the kubelet's part. Our Service's address becomes a loopback one, and no other may be forwarded to. */
    async function mount(name: string): Promise<void> {
      mkdirSync(join(dir, "custom"), { recursive: true });
      const custom = Object.entries((await data("coredns-custom")) ?? {}).map(([key, text]) => [`custom/${key}`, text]);
      for (const [path, text] of [...custom, ["Corefile", (await data(name))?.Corefile ?? ""]]) {
        const local = text.replaceAll(OUR_ADDRESS, `127.0.0.1:${ours.port}`).replaceAll("/etc/coredns", dir);
        if (/^\s*forward \S+ (?!127\.0\.0\.1:\d+( \{)?$)/m.test(local))
          throw new Error(`${path} forwards off loopback`);
        writeFileSync(join(dir, path), local);
      }
    }

    return {
      cluster,
      system,
      services,
      port,
      data,
      mount,
      outside: `127.0.0.1:${outside.port}`,
      /** A Corefile like kubeadm's, on a port of its own. */
      corefile: ({ inside = "", after = "", key = `.:${port}` } = {}) => `${key} {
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
    reload 2s 1s
}${after}`,
      put: (name: string, data: ConfigMap["data"]) => system.create({ metadata: { name }, data }),

      /** Starts a real CoreDNS on the configuration as it is now, which is when a bad one is fatal. */
      async serve(name = "coredns"): Promise<Process> {
        await mount(name);
        const coredns = await startCoreDns(join(dir, "Corefile"));
        onTestFinished(async () => void (await coredns.kill()));
        return coredns;
      },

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
