import { randomInt } from "node:crypto";
import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import type { Logger } from "pino";
import type { HeldZone, ZoneTable } from "../../answer/zone-table.ts";
import { pause } from "../../async/wait.ts";
import type { Name } from "../../dns/name.ts";
import { isFree } from "../../net/listener.ts";
import { localAddress, type Server } from "../../net/server.ts";
import { attempt, replaceFile, writeFailure } from "../files.ts";
import type { Endpoint, Frontend, Placement } from "../frontend.ts";
import { type CorefileOptions, loadersIn, renderCorefile } from "./corefile.ts";
import { Handover } from "./handover.ts";
import { Monitor } from "./monitor.ts";
import { findStandIns, type StandInOptions } from "./stand-ins.ts";
import { ZoneFiles } from "./zone-files.ts";

const WRITE_RETRY_MS = 1000;

export interface CoreDnsOptions {
  /** The folder that CoreDNS reads, under the same path. */
  dir: string;
  table: ZoneTable;
  log: Logger;
  corefile: CorefileOptions;
  /** Where CoreDNS and other replicas reach the loader. Without it, the loader takes a port for this pod alone. */
  answerPort?: number;
  /** The loaders that stand in for this one: these, and those behind the Service. */
  peers: readonly Server[];
  service?: Pick<StandInOptions, "services" | "name">;
  maxFiles: number;
  keepsBusyFiles?: boolean;
  /** How long a version whose file CoreDNS did not load is left with the loader. */
  retryMs: number;
}

/** Below the ports of outgoing connections: with the loader down, CoreDNS could get this one and answer itself. */
async function freePort(address: string, preferred: number | undefined): Promise<number> {
  let port = preferred;
  while (port === undefined || !(await isFree(address, port))) port = randomInt(2000, 8000);
  return port;
}

/** A stock CoreDNS in front of the loader. It serves plain zones from files, and forwards every other question. */
export class CoreDns implements Frontend {
  startupObstacle: string | undefined = "the Corefile is not written yet";
  readonly #path: string;
  readonly #filesDir: string;
  readonly #monitor: Monitor;
  readonly #files: ZoneFiles;
  readonly #handover: Handover;
  #corefile = { text: "", generation: "" };

  constructor(private readonly options: CoreDnsOptions) {
    const { dir, log, corefile } = options;
    this.#path = resolve(dir, "Corefile");
    this.#filesDir = resolve(dir, "plain");
    const server = { address: localAddress(corefile.bind), port: corefile.port };
    this.#monitor = new Monitor(server, log, () => this.#handover.review());
    this.#files = new ZoneFiles({ dir: this.#filesDir, coredns: this.#monitor, pollMs: corefile.pollMs });
    this.#handover = new Handover({ ...options, files: this.#files, coredns: this.#monitor });
  }

  get unreadiness(): string | undefined {
    return this.#monitor.isUp ? undefined : "CoreDNS does not answer";
  }

  async open(saved: readonly Name[], signal: AbortSignal): Promise<Endpoint[]> {
    const { corefile, answerPort, peers, service: named, log } = this.options;
    const text = attempt(() => readFileSync(this.#path, "utf8")) ?? "";
    const earlier = loadersIn(text);
    const address = localAddress(corefile.bind);
    const own = { address, port: answerPort ?? (await freePort(address, earlier.own?.port)) };
    const service = named && (earlier.service ?? (await findStandIns({ ...named, answerPort: own.port, log }, signal)));
    this.#corefile = renderCorefile(this.#filesDir, { own, peers, service }, corefile);
    const isSame = this.#corefile.text === text;
    this.#files.restore(isSame ? saved : []);
    if (isSame) this.startupObstacle = undefined;
    // CoreDNS must have dropped its files before it reloads.
    else if (text !== "") await pause(2 * corefile.pollMs, signal);
    return [{ host: answerPort ? corefile.bind : address, port: own.port }];
  }

  async run(wake: (origin: Name) => void, signal: AbortSignal): Promise<void> {
    await this.#writeCorefile(signal);
    await Promise.all([this.#monitor.run(this.#corefile.generation, signal), this.#handover.run(wake, signal)]);
  }

  place(zone: HeldZone, signal: AbortSignal): Promise<Placement | undefined> {
    return this.#handover.place(zone, signal);
  }

  withdraw(origin: Name, signal: AbortSignal): Promise<string | undefined> {
    return this.#handover.withdraw(origin, signal);
  }

  follows(name: Name): boolean {
    return this.#files.leadTo(name);
  }

  async #writeCorefile(signal: AbortSignal): Promise<void> {
    while (this.startupObstacle && !signal.aborted) {
      try {
        await replaceFile(this.#path, this.#corefile.text);
        this.startupObstacle = undefined;
      } catch (error) {
        const obstacle = `the Corefile is not written, since ${writeFailure(error)}`;
        if (obstacle !== this.startupObstacle) this.options.log.error(obstacle);
        this.startupObstacle = obstacle;
        await pause(WRITE_RETRY_MS, signal);
      }
    }
  }
}
