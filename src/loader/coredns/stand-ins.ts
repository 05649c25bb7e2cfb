import type { Logger } from "pino";
import { backoff } from "../../async/backoff.ts";
import { pause } from "../../async/wait.ts";
import { hasStatus } from "../../kube/errors.ts";
import type { Resource } from "../../kube/resource.ts";
import type { Service } from "../../kube/types.ts";
import type { Server } from "../../net/server.ts";

export const MAX_PEERS = 3;
/** With the loader itself and its peers, this stays within the 15 addresses that `forward` takes. */
const MAX_PORTS = 8;
/** A Service and a Role that are applied with the pod may take a moment longer than it. */
const GRACE_MS = 3000;

/**
 * The addresses at which a Service leads to the loaders' port. Each try may come back to the loader that has just
 * failed, and CoreDNS counts tries by address, so a Service has several.
 */
export function standInsOf({ spec }: Service, answerPort: number): Server[] {
  const address = spec?.clusterIP;
  if (!address || address === "None") return [];
  const ports = spec.ports?.filter(({ port, targetPort = port }) => targetPort === answerPort) ?? [];
  return [...new Set(ports.map(({ port }) => port))].slice(0, MAX_PORTS).map((port) => ({ address, port }));
}

export interface StandInOptions {
  services: Pick<Resource<Service>, "get">;
  name: string;
  answerPort: number;
  log: Logger;
  graceMs?: number;
}

/** Waits for the API server, without which a new pod has no zones either. */
export async function findStandIns(options: StandInOptions, signal: AbortSignal): Promise<Server[]> {
  const { services, name, answerPort, log, graceMs = GRACE_MS } = options;
  const due = performance.now() + graceMs;
  for (let failures = 1; ; failures++) {
    let fault: string | undefined;
    try {
      const service = await services.get(name, signal);
      const found = service ? standInsOf(service, answerPort) : [];
      if (found.length > 0) return found;
      fault = service ? `needs a cluster IP, and a port that leads to ${answerPort}` : "does not exist";
    } catch (error) {
      signal.throwIfAborted();
      if (hasStatus(error, 403)) fault = "may not be read: give the loader `get` on it";
      else if (failures === 1) log.warn(`waiting for Service ${name}: ${(error as Error).message}`);
    }
    if (fault && performance.now() >= due) {
      log.warn(`while this pod lives, no other loader will stand in for this one, since Service ${name} ${fault}`);
      return [];
    }
    await pause(backoff(failures, 100, 2000), signal);
  }
}
