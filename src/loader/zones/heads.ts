import type { Logger } from "pino";
import type { Name } from "../../dns/name.ts";
import type { KubeClient } from "../../kube/client.ts";
import { Informer } from "../../kube/informer.ts";
import { CONFIG_MAPS, type ConfigMap } from "../../kube/types.ts";
import { headName, LABEL, originOfHead } from "../../store/head.ts";
import { headNameOfTail, TAIL_ROLE, tailName } from "../../store/log/tail.ts";
import { SETTINGS } from "../../store/served.ts";
import { untilOwnerIsGone } from "./owner.ts";
import type { Settings } from "./state-folder.ts";
import { readHead } from "./wanted.ts";
import type { ZoneSet } from "./zone-set.ts";

export interface HeadsOptions {
  client: KubeClient;
  namespace: string;
  log: Logger;
  zones: ZoneSet;
  /** The data of the ConfigMap through which the operator tells loaders about the cluster. */
  onSettings(settings: Settings): void;
  /** A zone is known to be deleted or withdrawn. */
  onWithdraw(origin: Name): void;
  /** A head cannot be read and does not tell its origin, or, with no message, that is over. */
  onStray(head: string, message: string | undefined): void;
}

/** Follows the heads and tails of a namespace, and tells each zone what is wanted of it. */
export class Heads {
  /** Resolves once every zone has been told of the first list. */
  readonly listed: Promise<void>;
  isListed = false;
  readonly #informer: Informer<ConfigMap>;
  /** The waits for the Zones of missing heads to go. */
  readonly #headless = new Map<string, AbortController>();

  constructor(private readonly options: HeadsOptions) {
    const { client, namespace, log } = options;
    this.#informer = new Informer(
      client.resource<ConfigMap>(CONFIG_MAPS, namespace),
      { labelSelector: `${LABEL.role} in (head,${TAIL_ROLE},${SETTINGS.role})` },
      { log, onChange: (object) => this.#changed(object), onDelete: (object) => this.#deleted(object) },
    );
    this.listed = this.#informer.synced.then(() => {
      this.isListed = true;
      const names = options.zones.all().map(({ origin }) => headName(origin));
      for (const name of names) if (!this.#informer.objects.has(name)) this.#missing(name);
    });
  }

  async run(signal: AbortSignal): Promise<void> {
    await this.#informer.run(signal);
    for (const wait of this.#headless.values()) wait.abort();
  }

  #changed(object: ConfigMap): void {
    const { zones, onSettings, onStray } = this.options;
    const { name, labels } = object.metadata;
    if (labels?.[LABEL.role] === SETTINGS.role) {
      onSettings(object.data ?? {});
      return;
    }
    if (labels?.[LABEL.role] === TAIL_ROLE) {
      zones.get(headNameOfTail(name))?.follow(object);
      return;
    }
    this.#headless.get(name)?.abort();
    try {
      const head = readHead(object);
      if (!zones.get(name)) onStray(name, undefined);
      const { origin } = head.version;
      if (head.state.withdrawn) this.#withdraw(origin);
      else zones.ensure(origin).want(head, this.#informer.objects.get(tailName(origin)));
    } catch (error) {
      const { message } = error as Error;
      const origin = zones.get(name)?.origin ?? originOfHead(name);
      if (origin) zones.ensure(origin).distrust(message);
      else onStray(name, message);
    }
  }

  #deleted({ metadata: { name, labels } }: ConfigMap): void {
    if (labels?.[LABEL.role] === TAIL_ROLE) this.options.zones.get(headNameOfTail(name))?.follow(undefined);
    else this.#missing(name);
  }

  #missing(name: string): void {
    const { client, zones, onStray } = this.options;
    this.#headless.get(name)?.abort();
    const zone = zones.get(name);
    const owner = zone?.head?.state.owner;
    if (!zone) onStray(name, undefined);
    else if (!owner) this.#withdraw(zone.origin);
    if (!zone || !owner) return;
    const wait = new AbortController();
    this.#headless.set(name, wait);
    void untilOwnerIsGone(client, owner, wait.signal).then((gone) => {
      if (this.#headless.get(name) === wait) this.#headless.delete(name);
      if (gone && !wait.signal.aborted) this.#withdraw(zone.origin);
    });
  }

  #withdraw(origin: Name): void {
    this.options.onWithdraw(origin);
    this.options.zones.get(headName(origin))?.withdraw();
  }
}
