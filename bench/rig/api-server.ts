// What the API server and etcd cost by themselves. None of zonesync's own client code takes part.
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { get, type IncomingMessage } from "node:http";
import { Agent, request } from "node:https";
import { createInterface } from "node:readline";
import { text } from "node:stream/consumers";
import type { Cluster } from "../../test/support/cluster.ts";
import { now } from "./clock.ts";
import { scoped } from "./scope.ts";

/** About what one change takes. */
const SMALL_CONFIG_MAP_BYTES = 400;

/** The keys and values of all that etcd has been given, by its own count. */
export async function etcdBytes({ etcd }: Cluster): Promise<number> {
  const url = etcd.args.find((arg) => arg.startsWith("--listen-client-urls="))?.split("=")[1];
  const [response] = await once(get(`${url}/metrics`, { agent: false }), "response");
  const count = /^etcd_\w*mvcc_total_put_size_in_bytes (\S+)$/m.exec(await text(response))?.[1];
  if (!count) throw new Error("etcd has no metric of the bytes put into it");
  return Number(count);
}

/** From the request that creates a small ConfigMap, on a kept connection, until a watch shows it. */
export function timeWatch(cluster: Cluster, samples: number, pause: () => Promise<unknown>) {
  return scoped(async (defer): Promise<number[]> => {
    const { certFile, token } = cluster.credentials;
    const agent = new Agent({ keepAlive: true, noDelay: true, ca: readFileSync(certFile) });
    defer(() => agent.destroy());
    const headers = { authorization: `Bearer ${token}`, "content-type": "application/json" };
    const send = async (method: string, query: string, body?: object): Promise<IncomingMessage> => {
      const url = `https://127.0.0.1:${cluster.port}/api/v1/namespaces/default/configmaps${query}`;
      const [response] = await once(request(url, { method, agent, headers }).end(JSON.stringify(body)), "response");
      if (response.statusCode >= 300) throw new Error(`the API server answered ${method} with ${response.statusCode}`);
      return response;
    };
    const run = randomUUID();
    const watch = await send("GET", `?watch=1&labelSelector=run=${run}`);
    const lines = createInterface(watch).on("error", () => {});
    const samplesMs: number[] = [];
    // The first opens the connection, and is dropped.
    while (samplesMs.length <= samples) {
      const metadata = { generateName: "bench-", labels: { run } };
      const startedAt = now();
      const [seenAt] = await Promise.all([
        once(lines, "line", { signal: AbortSignal.timeout(30_000) }).then(now),
        send("POST", "", { metadata, data: { change: "x".repeat(SMALL_CONFIG_MAP_BYTES) } }).then(text),
      ]);
      samplesMs.push(seenAt - startedAt);
      await pause();
    }
    return samplesMs.slice(1);
  });
}
