import { query } from "../support/dig.ts";
import { freePort } from "../support/ports.ts";
import type { Process } from "../support/process.ts";
import type { Daemon, Site } from "../support/zonesync.ts";
import { until } from "./until.ts";

/** As the chart sets it. */
export const FAILOVER_MS = 1000;

/** When a program is out of action by our doing. */
export class Outage {
  #endedAt = Number.NEGATIVE_INFINITY;

  async during<T>(fault: () => Promise<T>): Promise<T> {
    this.#endedAt = Number.POSITIVE_INFINITY;
    try {
      return await fault();
    } finally {
      this.#endedAt = performance.now();
    }
  }

  /** Whether there was one at any time from `start` until now. */
  since(start: number): boolean {
    return this.#endedAt >= start;
  }
}

/** A loader, its CoreDNS if it has one, and their outages. */
export interface Replica extends Daemon {
  name: string;
  dir: string;
  coredns?: Process;
  answerPort: number;
  outages: { loader: Outage; coredns: Outage };
}

export interface ReplicaOptions {
  hasCoreDns: boolean;
  /** The port of the node's resolver and of delegated servers, none of which answers. */
  silentPort: number;
  env?: NodeJS.ProcessEnv;
}

/** Two replicas, each the other's peer. */
export async function startReplicas(site: Site, { hasCoreDns, silentPort, env }: ReplicaOptions): Promise<Replica[]> {
  const ports = [await freePort(), await freePort()];
  return await Promise.all(
    ports.map(async (answerPort, index) => {
      const args = [
        ...["--answer-port", answerPort, "--peer", `127.0.0.1:${ports[1 - index]}`, "--failover-ms", FAILOVER_MS],
        ...["--upstream", `127.0.0.1:${silentPort}`, "--delegation-port", silentPort],
        // Or no zone would move: all are busy.
        ...(hasCoreDns ? ["--keep-busy-files"] : []),
      ];
      const loader = new Outage();
      // With no CoreDNS, the replica's DNS port is out whenever its loader is.
      const outages = { loader, coredns: hasCoreDns ? new Outage() : loader };
      const started = await (hasCoreDns ? site.startReplica({ env, args }) : site.startStandalone({ env, args }));
      return { ...started, name: `replica ${index}`, answerPort, outages };
    }),
  );
}

/** Waits until the replica is ready, and its CoreDNS is seen to forward to its own loader and not to the peer. */
export function untilRejoined({ name, dnsPort, http }: Replica): Promise<void> {
  const failures = async () =>
    /^zonesync_loader_queries_total\{zone="",rcode="SERVFAIL"\} (\d+)$/m.exec((await http("/metrics")).text)?.[1];
  return until(async () => {
    const { status, text } = await http("/readyz");
    if (status !== 200) return `${name} is not ready: ${text}`;
    const before = await failures();
    await query(dnsPort, "in-no-zone.test", "TXT");
    return (await failures()) === before ? `the CoreDNS of ${name} does not ask its own loader` : undefined;
  });
}
