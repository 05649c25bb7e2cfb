import { Checker } from "./checker.ts";
import { MovingModel, type ZoneModel } from "./model.ts";
import { FAILOVER_MS, type Replica } from "./replica.ts";

/** The checkers of one zone: one that asks cluster DNS as a pod does, and one for each DNS port and each loader. */
export class Clients {
  readonly pod: Checker;
  readonly ofCoreDns: Checker[];
  readonly ofLoaders: Checker[];

  constructor(model: ZoneModel, clusterDnsPort: number, replicas: readonly Replica[]) {
    const oldest = () => this.oldestServed;
    this.pod = new Checker(model, { name: "cluster DNS", port: clusterDnsPort, wasMixed: () => true }, oldest);
    this.ofCoreDns = replicas.map(({ name, dnsPort, outages, coredns }) => {
      const wasDown = (start: number) => outages.coredns.since(start);
      if (!coredns) return new Checker(model, { name: `the DNS port of ${name}`, port: dnsPort, wasDown });
      // CoreDNS asks the peer while its own loader is out, and when that takes too long.
      const wasMixed = (start: number, slowestMs: number) => outages.loader.since(start) || slowestMs >= FAILOVER_MS;
      return new Checker(model, { name: `the CoreDNS of ${name}`, port: dnsPort, wasDown, wasMixed }, oldest);
    });
    this.ofLoaders = replicas.map(({ name, answerPort, outages }) => {
      const wasDown = (start: number) => outages.loader.since(start);
      return new Checker(model, { name: `the loader of ${name}`, port: answerPort, wasDown });
    });
  }

  get all(): Checker[] {
    return [this.pod, ...this.ofCoreDns, ...this.ofLoaders];
  }

  /** Every CoreDNS and every loader has been seen to serve this serial, or a later one. */
  get oldestServed(): number {
    return Math.min(...[...this.ofCoreDns, ...this.ofLoaders].map(({ serial }) => serial));
  }

  async run(pauseMs: number, goOn: () => boolean): Promise<void> {
    await Promise.all(this.all.map((it) => it.run(this.ofLoaders.includes(it) ? 3 * pauseMs : pauseMs, goOn)));
  }
}

export function total(checkers: readonly Checker[], count: keyof Checker["counts"]): number {
  return checkers.reduce((sum, { counts }) => sum + counts[count], 0);
}

/** A run in which a zone that should move did not, on each replica and in each direction, shows nothing about moves. */
export function tooFewMoves(checkers: readonly Pick<Checker, "model" | "counts">[], wanted: number): string[] {
  return checkers.flatMap(({ model, counts: { toLoader, toCoreDns } }) =>
    model instanceof MovingModel && Math.min(toLoader, toCoreDns) < wanted
      ? [`${model.origin} moved ${toLoader} times to a loader and ${toCoreDns} to its CoreDNS, not ${wanted} each way`]
      : [],
  );
}
