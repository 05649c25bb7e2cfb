import { parseName } from "../../src/dns/name-text.ts";
import { ZONES } from "../../src/kube/types.ts";
import { headName } from "../../src/store/head.ts";
import type { ServedReport } from "../../src/store/served.ts";
import { installDnsService } from "../../test/support/dns-service.ts";
import { freePort } from "../../test/support/ports.ts";
import type { Process } from "../../test/support/process.ts";
import { absolute } from "../../test/support/zones.ts";
import { at, type Daemon, Site } from "../../test/support/zonesync.ts";
import { MIB } from "../report/format.ts";
import type { Split } from "../results.ts";
import { Client } from "../rig/client.ts";
import { startRefuser } from "../rig/relay.ts";
import { type Change, Source } from "../rig/source.ts";
import { patienceMs } from "../settings.ts";
import { type Contender, type Stage, sendNotify } from "./contender.ts";

const DEBUG = ["--log-level", "debug"];
const KEY_SECRET = "transfer-key";
const PARALLEL_CREATES = 8;

export type Replica = Daemon & { coredns?: Process; answerPort: number };

interface LogLine {
  zone: string;
  serial?: number;
  at?: number;
}

/** The version of a zone that a log line must be about. With no serial, any will do. */
interface Version {
  origin?: string;
  serial?: number;
}

/** Of the zone's last lines that have one serial, the first: a fold shows the loader a version again. */
function lastLine({ log }: Process, message: string, origin: string): LogLine | undefined {
  let first: LogLine | undefined;
  for (let end = log.length; ; ) {
    const found = log.lastIndexOf(`"msg":"${message}"}\n`, end);
    if (found < 0) return first;
    end = log.lastIndexOf("\n", found) + 1;
    const line: LogLine = JSON.parse(log.slice(end, log.indexOf("\n", found)));
    if (absolute(line.zone) !== absolute(origin)) continue;
    if (first && first.serial !== line.serial) return first;
    first = line;
  }
}

export interface ReplicaChoice {
  hasCoreDns?: boolean;
  /** In place of a resolver that refuses everything. */
  upstreamPort?: number;
  args?: readonly (string | number)[];
}

/** A loader and its CoreDNS as the chart runs them, ready. */
export async function startReplica(
  { defer, replica, isUntraced }: Stage,
  site: Site,
  choice: ReplicaChoice = {},
): Promise<Replica> {
  const { hasCoreDns = true, upstreamPort = await startRefuser(defer) } = choice;
  const answerPort = await freePort();
  const args = [
    ...replica.loaderArgs,
    ...(isUntraced ? [] : DEBUG),
    ...(choice.args ?? []),
    ...["--upstream", `127.0.0.1:${upstreamPort}`],
    ...["--answer-port", answerPort, "--metrics-port", await freePort()],
  ];
  if (!hasCoreDns) return { ...(await site.startStandalone({ args, env: replica.loaderEnv })), answerPort };
  // Each ignores the other's variables.
  return { ...(await site.startReplica({ args, env: { ...replica.loaderEnv, ...replica.corednsEnv } })), answerPort };
}

/** An operator as the chart runs it: it holds a Lease, follows the replica, and keeps cluster DNS's Corefile. */
export async function startOperator(stage: Stage, site: Site, replica: Replica): Promise<Daemon> {
  const following = await installDnsService(site, replica.httpPort);
  const operator = await site.startOperator({
    args: ["--leader-elect", ...following, ...(stage.isUntraced ? [] : DEBUG)],
    // In a container, Node takes half of the memory limit as that of its heap. Here it would go by the machine's memory.
    env: {
      NODE_OPTIONS: `${process.env.NODE_OPTIONS ?? ""} --max-old-space-size=${stage.replica.memoryLimits.operator / 2 / MIB}`,
    },
  });
  await operator.process.waitFor(/became the leader/);
  return operator;
}

/** A namespace whose Zones are deleted afterwards, since every later operator would see them. */
export async function createSite({ defer, cluster }: Stage): Promise<Site> {
  const site = await Site.create(await cluster());
  defer(async () => {
    await site.stop();
    await site.cluster.kubectl(["delete", "--raw", `/apis/${ZONES.apiVersion}/${ZONES.plural}`]);
  });
  return site;
}

/** An operator, a loader and its CoreDNS, running before the clock starts. The first load is the creation of a Zone. */
export class Zonesync implements Contender {
  private constructor(
    private readonly stage: Stage,
    readonly site: Site,
    private readonly operator: Daemon,
    private readonly replica: Replica,
    private readonly notifier: Client,
  ) {}

  static async prepare(stage: Stage, hasCoreDns = true): Promise<Zonesync> {
    const site = await createSite(stage);
    await site.applyKey(KEY_SECRET, stage.source.key);
    const replica = await startReplica(stage, site, { hasCoreDns });
    const operator = await startOperator(stage, site, replica);
    const notifier = await Client.open(operator.dnsPort);
    stage.defer(() => notifier.close());
    return new Zonesync(stage, site, operator, replica, notifier);
  }

  get port(): number {
    return this.replica.dnsPort;
  }

  programs(): Record<string, Process> {
    const { process: loader, coredns } = this.replica;
    return { operator: this.operator.process, loader, ...(coredns && { coredns }) };
  }

  async load(origins = this.stage.origins ?? [Source.origin]): Promise<void> {
    const spec = {
      primaries: [at({ port: this.stage.via ?? this.stage.source.port })],
      tsig: { secretName: KEY_SECRET },
    };
    const names = origins.values();
    const create = async () => {
      for (const name of names) await this.site.zones.create({ metadata: { name }, spec });
    };
    await Promise.all(Array.from({ length: PARALLEL_CREATES }, create));
  }

  async announce(change: Change): Promise<number> {
    return sendNotify(this.notifier, change, this.stage.source.key);
  }

  /** Until the loader has its own proof. */
  async rest({ serial }: Change): Promise<void> {
    await this.#logged(this.replica, "serving the zone", { serial });
  }

  /** When the operator last stored a version. */
  async storedAt(version: Version = {}): Promise<number> {
    return await this.#timeOf(this.operator, "wrote the ConfigMaps", version);
  }

  /** Who answers a zone, by the loader's own report. Undefined if nobody does. */
  async answeredBy(origin: string): Promise<ServedReport["answeredBy"]> {
    const head = headName(parseName(absolute(origin)));
    const lines = (await this.replica.http("/zones")).text.split("\n").filter(Boolean);
    return lines.map((line): ServedReport => JSON.parse(line)).find((report) => report.head === head)?.answeredBy;
  }

  async untilAnsweredBy(origin: string, who: ServedReport["answeredBy"]): Promise<void> {
    const isSo = async () => (await this.answeredBy(origin)) === who;
    await this.replica.process.waitFor(isSo, patienceMs(this.stage.source.records)).catch((cause: unknown) => {
      throw new Error(`${origin} did not come to be answered by ${who ?? "nobody"}`, { cause });
    });
  }

  /** The watch can be quicker than the reply to the write, so `watch` may be below zero. */
  async split({ serial }: Change, notifiedAt: number, answeredAt: number): Promise<Split> {
    const received = await this.#timeOf(this.operator, "received a version", { serial });
    const stored = await this.storedAt({ serial });
    const seen = await this.#timeOf(this.replica, "saw a version", { serial });
    const loaded = await this.#timeOf(this.replica, "loaded a version", { serial });
    return {
      transfer: received - notifiedAt,
      store: stored - received,
      watch: seen - stored,
      load: loaded - seen,
      answer: answeredAt - loaded,
    };
  }

  async #timeOf(daemon: Daemon, message: string, version: Version): Promise<number> {
    const time = (await this.#logged(daemon, message, version))?.at;
    if (time === undefined) throw new Error(`the log line "${message}" has no time`);
    return time;
  }

  async #logged({ process }: Daemon, message: string, version: Version): Promise<LogLine | undefined> {
    const { origin = Source.origin, serial } = version;
    const isThere = () => {
      const line = lastLine(process, message, origin);
      return line && (serial === undefined || line.serial === serial);
    };
    await process.waitFor(isThere, patienceMs(this.stage.source.records)).catch((cause: unknown) => {
      throw new Error(`the ${process.name} did not log "${message}"`, { cause });
    });
    return lastLine(process, message, origin);
  }
}
