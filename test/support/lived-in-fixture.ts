import { expect } from "vitest";
import { CONFIG_MAPS, type ConfigMap, SERVICES, type Service } from "../../src/kube/types.ts";
import { endpointSlice, installDnsService } from "./dns-service.ts";
import { LivedInDns } from "./lived-in.ts";
import { freePort } from "./ports.ts";
import type { useSites } from "./site-fixture.ts";
import { at } from "./zonesync.ts";

export interface LivedInOptions {
  /** The master files of the Zones, by origin. */
  zones: Record<string, string>;
  /** The port of the nodes' resolver. */
  resolver: number;
  search?: string;
  /** More servers that a Corefile may name. */
  servers?: Record<string, number>;
}

/** A real operator and replica that sync these zones from BIND, and the objects of a cluster DNS that is yet to start. */
export async function startLivedIn(sites: ReturnType<typeof useSites>, options: LivedInOptions) {
  const site = await sites.site();
  const { cluster, client, namespace } = site;
  const zones = Object.entries(options.zones).map(([origin, text]) => ({ origin, text }));
  const [port, dnsPort] = [await freePort(), await freePort()];
  const startReplica = () => site.startReplica({ dnsPort, args: ["--upstream", `127.0.0.1:${options.resolver}`] });
  const [primary, replica] = await Promise.all([sites.primary("bind", { zones }), startReplica()]);
  const resolvConf = `search ${options.search ?? "."}\nnameserver 127.0.0.1:${port}\noptions ndots:5\n`;
  const args = await installDnsService(site, replica.httpPort, { resolvConf });
  await cluster.apply(endpointSlice("kube-system", "kube-dns", "coredns-0", port));
  const ours = (await client.resource<Service>(SERVICES, namespace).get("dns"))?.spec?.clusterIP ?? "";
  const servers = { "/etc/resolv.conf": options.resolver, [ours]: dnsPort, ...options.servers };
  const around = { kubeconfig: cluster.kubeconfig, servers };
  const system = client.resource<ConfigMap>(CONFIG_MAPS, "kube-system");

  /** What the kubelet would mount. */
  async function files(): Promise<Record<string, string>> {
    const [main, custom] = await Promise.all([system.get("coredns"), system.get("coredns-custom")]);
    const keys = Object.entries(custom?.data ?? {}).map(([key, text]) => [`custom/${key}`, text]);
    return { ...main?.data, ...Object.fromEntries(keys) };
  }

  return {
    site,
    port,
    around,
    replica,
    startReplica,
    files,
    system,
    clusterDns: new LivedInDns(port, around),
    startOperator: (...more: string[]) =>
      site.startOperator({ args: [...args.map((it) => (it === "coredns" ? "auto" : it)), ...more] }),
    applyZone: (name: string, more: object = {}) => site.applyZone(name, { primaries: [at(primary)], ...more }),

    /** Replaces cluster DNS's configuration, as its owner's tool does, and waits until our blocks have `key`. */
    async configure(owners: Record<string, string>, key: string): Promise<Record<string, string>> {
      const entries = Object.entries(owners);
      const custom = entries.flatMap(([path, text]) => (path.startsWith("custom/") ? [[path.slice(7), text]] : []));
      const data = Object.fromEntries(entries.filter(([path]) => !path.startsWith("custom/")));
      // With no Corefile in between, the operator never sees half of the change.
      await system.delete("coredns");
      await system.delete("coredns-custom");
      if (custom.length > 0)
        await system.create({ metadata: { name: "coredns-custom" }, data: Object.fromEntries(custom) });
      await system.create({ metadata: { name: "coredns" }, data });
      const written = async () => (await system.get(custom.length > 0 ? "coredns-custom" : "coredns"))?.data ?? {};
      await expect.poll(async () => Object.values(await written()).join("\n")).toContain(`\n${key}`);
      return await files();
    },

    async warnings(zone: string): Promise<string[]> {
      const selector = `--field-selector=involvedObject.name=${zone},type=Warning`;
      const text = await cluster.kubectl(["-n", "default", "get", "events", selector, "-o=json"]);
      return JSON.parse(text).items.map(({ reason, message }: Record<string, string>) => `${reason}: ${message}`);
    },
  };
}
