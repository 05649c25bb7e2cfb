// The built product, run as its users run it.

import { randomBytes } from "node:crypto";
import { get, type IncomingMessage } from "node:http";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { fileURLToPath } from "node:url";
import type { ZoneSpecInput } from "../../src/api/spec.ts";
import type { Condition, ZoneStatus } from "../../src/api/status.ts";
import { connect, type KubeClient, type Resource } from "../../src/kube/client.ts";
import { CONFIG_MAPS, type ConfigMap, SECRETS, type Secret, ZONES } from "../../src/kube/types.ts";
import type { Zone } from "../../src/operator/cache/zones.ts";
import { ask, overTcp, rcodeOf } from "./asker.ts";
import type { Cluster } from "./cluster.ts";
import { startCoreDns } from "./coredns.ts";
import type { Key } from "./keys.ts";
import { freePort } from "./ports.ts";
import { capture, Process, tempDir } from "./process.ts";

export const MAIN = fileURLToPath(new URL("../../dist/cli/main.js", import.meta.url));

export function zonesync(...args: (string | number)[]) {
  return capture(process.execPath, [MAIN, ...args.map(String)]);
}

/** An operator or a loader. */
export interface Daemon {
  process: Process;
  dnsPort: number;
  httpPort: number;
  http(path: string): Promise<{ status: number; text: string }>;
}

export interface DaemonOptions {
  args?: readonly (string | number)[];
  dnsPort?: number;
  kubeconfig?: string;
  /** A command that runs it, such as `prlimit` with its flags. */
  wrapper?: readonly string[];
  /** A loader's folder. */
  dir?: string;
  env?: NodeJS.ProcessEnv;
}

/** One installation: a namespace of its own, and what runs for it. */
export class Site {
  readonly zones: Resource<Zone>;
  readonly configMaps: Resource<ConfigMap>;
  readonly secrets: Resource<Secret>;
  readonly #processes: Process[] = [];

  constructor(
    readonly cluster: Cluster,
    readonly client: KubeClient,
    readonly namespace: string,
  ) {
    this.zones = client.resource(ZONES);
    this.configMaps = client.resource(CONFIG_MAPS, namespace);
    this.secrets = client.resource(SECRETS, namespace);
  }

  static async create(cluster: Cluster, namespace = `site-${randomBytes(3).toString("hex")}`): Promise<Site> {
    const client = await connect({ env: { KUBECONFIG: cluster.kubeconfig } });
    await client
      .resource({ apiVersion: "v1", kind: "Namespace", plural: "namespaces" })
      .create({ metadata: { name: namespace } });
    return new Site(cluster, client, namespace);
  }

  async startOperator(options: DaemonOptions = {}): Promise<Daemon> {
    return await this.#start("operator", "/readyz", options);
  }

  /** A loader that has started, and written its Corefile. */
  async startLoader(options: DaemonOptions = {}): Promise<Daemon & { dir: string }> {
    const { dir = tempDir("loader") } = options;
    return {
      ...(await this.#start("loader", "/healthz", { ...options, args: ["--dir", dir, ...(options.args ?? [])] })),
      dir,
    };
  }

  /** A loader and its CoreDNS, ready. */
  async startReplica(options: DaemonOptions = {}): Promise<Daemon & { dir: string; coredns: Process }> {
    const loader = await this.startLoader(options);
    const coredns = await startCoreDns(join(loader.dir, "Corefile"), options.env);
    this.#processes.push(coredns);
    await loader.process.waitFor(async () => (await loader.http("/readyz")).status === 200);
    return { ...loader, coredns };
  }

  /** A loader that answers on its DNS port itself, ready. */
  async startStandalone(options: DaemonOptions = {}): Promise<Daemon & { dir: string }> {
    const loader = await this.startLoader({ ...options, args: ["--no-coredns", ...(options.args ?? [])] });
    await loader.process.waitFor(async () => (await loader.http("/readyz")).status === 200);
    return loader;
  }

  /** Creates a Zone, or merges these fields into it. */
  async applyZone(name: string, spec: Partial<ZoneSpecInput>, metadata: object = {}): Promise<void> {
    if (await this.zones.get(name)) await this.zones.patch(name, { metadata, spec });
    else await this.zones.create({ metadata: { name, ...metadata }, spec });
  }

  async applySecret(name: string, stringData: Record<string, string>): Promise<void> {
    if (await this.secrets.get(name)) await this.secrets.patch(name, { stringData });
    else await this.secrets.create({ metadata: { name }, stringData });
  }

  async applyKey(secretName: string, { name, algorithm, secret }: Key): Promise<{ secretName: string }> {
    await this.applySecret(secretName, { name, algorithm, secret });
    return { secretName };
  }

  async status(name: string): Promise<ZoneStatus> {
    return (await this.zones.get(name))?.status ?? {};
  }

  async condition(name: string, type: string): Promise<Condition | undefined> {
    return (await this.status(name)).conditions?.find((condition) => condition.type === type);
  }

  /** The metadata of a Zone's ConfigMaps. */
  async stored(name: string): Promise<ConfigMap[]> {
    return (await this.configMaps.list({ labelSelector: `zonesync.dev/zone=${name}`, metadataOnly: true })).items;
  }

  async stop(): Promise<void> {
    await Promise.all(this.#processes.map((running) => running.kill()));
    this.client.close();
  }

  async #start(command: string, readyPath: string, options: DaemonOptions): Promise<Daemon> {
    const [dnsPort, httpPort] = [options.dnsPort ?? (await freePort()), await freePort()];
    const http = (path: string) => httpGet(httpPort, path);
    const flags = [
      "--namespace",
      this.namespace,
      "--dns-port",
      dnsPort,
      "--http-port",
      httpPort,
      "--listen-address",
      "127.0.0.1",
    ];
    const { wrapper = [], args = [] } = options;
    const [program, ...words] = [...wrapper, process.execPath, MAIN, command, ...flags, ...args].map(String);
    const running = new Process(program, words, {
      name: command,
      env: { KUBECONFIG: options.kubeconfig ?? this.cluster.kubeconfig, ...options.env },
      ready: async () => (await http(readyPath)).status === 200,
    });
    this.#processes.push(running);
    await running.start();
    return { process: running, dnsPort, httpPort, http };
  }
}

/** Each request has its own connection: the server may close a kept one just as it is used again. */
async function httpGet(port: number, path: string): Promise<{ status: number; text: string }> {
  const options = { host: "127.0.0.1", port, path, agent: false, signal: AbortSignal.timeout(20_000) };
  const response = await new Promise<IncomingMessage>((resolve, reject) => get(options, resolve).on("error", reject));
  return { status: response.statusCode ?? 0, text: await text(response) };
}

/** Until an operator's watch has brought it the Zone, it turns a NOTIFY down, and the sender does not try again. */
export function untilKnown({ process, dnsPort }: Daemon, origin: string): Promise<void> {
  // No Zone lists this address, so the request starts no transfer.
  return process.waitFor(async () => rcodeOf((await overTcp(dnsPort, ask.axfr(origin), "127.0.9.9"))[0]) === "REFUSED");
}

/** A started primary, as a Zone lists it. */
export function at({ address = "127.0.0.1", port }: { address?: string; port: number }) {
  return { address, port };
}
