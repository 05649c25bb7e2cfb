import type { Logger } from "pino";
import { connect, type KubeClient } from "../kube/client.ts";
import { createLogger } from "./daemon.ts";

/** Runs a command that changes the cluster and ends. SIGTERM or SIGINT makes it fail. */
export async function runJob(
  logLevel: string,
  work: (client: KubeClient, log: Logger, signal: AbortSignal) => Promise<void>,
): Promise<void> {
  const stop = new AbortController();
  for (const name of ["SIGTERM", "SIGINT"]) {
    process.once(name, () => stop.abort(new Error(`stopped by ${name} before it had finished: run it again`)));
  }
  const log = createLogger(logLevel);
  const client = await connect();
  try {
    await work(client, log, stop.signal);
    log.info("finished");
  } finally {
    client.close();
  }
}
