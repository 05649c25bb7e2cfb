import type { Logger } from "pino";
import { backoff } from "../../async/backoff.ts";
import { pause } from "../../async/wait.ts";
import type { KubeClient, Resource } from "../../kube/client.ts";
import { hasStatus } from "../../kube/errors.ts";
import { CONFIG_MAPS, type ConfigMap, SERVICES } from "../../kube/types.ts";
import { LABEL } from "../../store/head.ts";
import { SETTINGS } from "../../store/served.ts";
import type { PodResolver } from "./pod-resolver.ts";

export interface SettingsOptions {
  namespace: string;
  service: string;
  resolver?: PodResolver;
  log: Logger;
}

/** The ConfigMap by which loaders learn about cluster DNS, which their own pods do not use. */
export class LoaderSettings {
  readonly #configMaps: Resource<ConfigMap>;
  readonly #name: string;

  constructor(
    private readonly client: KubeClient,
    private readonly options: SettingsOptions,
  ) {
    this.#configMaps = client.resource<ConfigMap>(CONFIG_MAPS, options.namespace);
    this.#name = `${options.service}-settings`;
  }

  async read(key: string, signal: AbortSignal): Promise<string> {
    return (await this.#configMaps.get(this.#name, signal))?.data?.[key] ?? "";
  }

  /** Sets these keys, and the address of cluster DNS. Our own pod uses it, so our resolv.conf has it on any platform. */
  async write(keys: Record<string, string>, signal: AbortSignal): Promise<void> {
    const { namespace, service, resolver } = this.options;
    const wanted = { ...keys, [SETTINGS.resolversKey]: resolver?.servers.join(" ") ?? "" };
    const existing = await this.#configMaps.get(this.#name, signal);
    if (Object.entries(wanted).every(([key, text]) => existing?.data?.[key] === text)) return;
    const uid = (await this.client.resource(SERVICES, namespace).get(service, signal))?.metadata.uid;
    if (!uid) throw new Error(`Service ${service} does not exist`);
    const ownerReferences = [{ apiVersion: "v1", kind: "Service", name: service, uid }];
    const metadata = {
      ...existing?.metadata,
      name: this.#name,
      labels: { [LABEL.role]: SETTINGS.role },
      ownerReferences,
    };
    await this.#configMaps[existing ? "replace" : "create"](
      { metadata, data: { ...existing?.data, ...wanted } },
      signal,
    );
  }

  /** Tries until the loaders have been told where cluster DNS is. */
  async publish(signal: AbortSignal): Promise<void> {
    for (let failures = 1; !signal.aborted; failures++) {
      try {
        return await this.write({}, signal);
      } catch (error) {
        if (!signal.aborted && !hasStatus(error, 409))
          this.options.log.warn(`cannot tell the loaders where cluster DNS is: ${(error as Error).message}`);
        await pause(backoff(failures, 500, 60_000), signal);
      }
    }
  }
}
