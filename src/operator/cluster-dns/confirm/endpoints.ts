import { isIP } from "node:net";
import type { Logger } from "pino";
import { unlessAborted } from "../../../async/wait.ts";
import { hostAndPort } from "../../../dns/networks.ts";
import type { KubeClient, Resource } from "../../../kube/client.ts";
import { hasStatus } from "../../../kube/errors.ts";
import { Informer } from "../../../kube/informer.ts";
import { ENDPOINT_SLICES, type EndpointSlice } from "../../../kube/types.ts";

const SERVICE_NAME = "kubernetes.io/service-name";
/** Cluster DNS's Service on RKE2, on most platforms, and with Kubespray. */
const SERVICES: readonly string[] = ["rke2-coredns-rke2-coredns", "kube-dns", "coredns"];
const QUERY = { labelSelector: `${SERVICE_NAME} in (${SERVICES.join(",")})` };
const ASK_AGAIN_MS = 60_000;

/** A ready replica of cluster DNS. */
export interface DnsEndpoint {
  /** Its address, with its port unless that is 53. */
  server: string;
  pod?: string;
}

function readyIn({ endpoints, ports }: EndpointSlice): DnsEndpoint[] {
  const port = ports?.find(({ protocol }) => protocol === "UDP")?.port;
  return (endpoints ?? []).flatMap(({ addresses: [address], conditions, targetRef }) => {
    if (!port || !isIP(address) || conditions?.ready === false || conditions?.terminating) return [];
    return {
      server: hostAndPort(address, port),
      pod: (targetRef?.kind ?? "Pod") === "Pod" ? targetRef?.name : undefined,
    };
  });
}

/** Those of the first Service that has any. A pod with two addresses counts once, by its IPv4 one. */
export function endpointsIn(slices: readonly EndpointSlice[]): DnsEndpoint[] {
  const ipv4Last = slices.toSorted((left, right) => right.addressType.localeCompare(left.addressType));
  const byService = SERVICES.map((name) =>
    ipv4Last.filter(({ metadata }) => metadata.labels?.[SERVICE_NAME] === name).flatMap(readyIn),
  );
  const ready = byService.find(({ length }) => length > 0) ?? [];
  const distinct = new Map(ready.map((endpoint) => [endpoint.pod ?? endpoint.server, endpoint]));
  return [...distinct.values()].sort((left, right) => left.server.localeCompare(right.server));
}

function slicesOf(client: KubeClient): Resource<EndpointSlice> {
  return client.resource<EndpointSlice>(ENDPOINT_SLICES, "kube-system");
}

/** Undefined if this account may not list them. */
export async function listEndpoints(client: KubeClient, signal: AbortSignal): Promise<DnsEndpoint[] | undefined> {
  try {
    return endpointsIn((await slicesOf(client).list(QUERY, signal)).items);
  } catch (error) {
    if (hasStatus(error, 403)) return undefined;
    throw error;
  }
}

/** Cluster DNS's endpoints, watched from the first time that they are needed and may be listed. */
export class DnsEndpoints {
  readonly #informer: Informer<EndpointSlice>;
  #isWatching = false;
  #refusedAt = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly client: KubeClient,
    log: Logger,
    onChange: () => void,
  ) {
    this.#informer = new Informer(slicesOf(client), QUERY, { log, onChange, onDelete: onChange });
  }

  /** Undefined if this account may not list them. The watch ends with `signal`. */
  async current(signal: AbortSignal): Promise<DnsEndpoint[] | undefined> {
    if (!this.#isWatching) {
      if (performance.now() - this.#refusedAt < ASK_AGAIN_MS) return undefined;
      if (!(await listEndpoints(this.client, signal))) {
        this.#refusedAt = performance.now();
        return undefined;
      }
      this.#isWatching = true;
      void this.#informer.run(signal);
    }
    await unlessAborted(this.#informer.synced, signal);
    return endpointsIn([...this.#informer.objects.values()]);
  }
}
