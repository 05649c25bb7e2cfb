import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { parseCorefile } from "../../src/operator/cluster-dns/corefile/parse.ts";
import { planBlocks } from "../../src/operator/cluster-dns/corefile/plan.ts";
import { startCoreDns } from "../support/coredns.ts";
import { freePort } from "../support/ports.ts";
import { type Process, tempDir } from "../support/process.ts";
import { absolute } from "../support/zones.ts";
import { startService } from "./service.ts";

/** As in the chart: port 53, and three for retries. */
const SERVICE_PORTS = 4;

export interface ClusterDns {
  port: number;
  process: Process;
  stop(): Promise<void>;
}

/** A CoreDNS with the very block that the operator writes, and a Service of the replicas behind it. */
export async function startClusterDns(zones: readonly string[], replicaPorts: readonly number[]): Promise<ClusterDns> {
  const port = await freePort();
  const services = await Promise.all(Array.from({ length: SERVICE_PORTS }, () => startService(replicaPorts)));
  const [upstream, ...retries] = services.map((service) => `127.0.0.1:${service.port}`);
  const stopServices = () => {
    for (const service of services) service.stop();
  };
  const desired = {
    owner: { service: "zonesync/zonesync-dns", shard: "" },
    origins: zones.map(absolute),
    upstream,
    retries,
    clusterDomain: "cluster.local.",
    guardedDomains: [],
    networks: [],
    copyDirectives: true,
    searchNames: [],
  };
  const [main] = parseCorefile(`.:${port} {\n  bind 127.0.0.1\n}\n`, "Corefile");
  const corefile = join(tempDir("cluster-dns"), "Corefile");
  writeFileSync(corefile, planBlocks(desired, [{ ...main, where: "Corefile" }], "Corefile").blocks.join("\n"));
  const process = await startCoreDns(corefile).catch((error) => {
    stopServices();
    throw error;
  });
  return { port, process, stop: () => process.kill().then(stopServices) };
}
