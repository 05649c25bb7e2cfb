import { setTimeout as sleep } from "node:timers/promises";
import type { Contender, Stage } from "../contenders/contender.ts";
import { prepareFloor, prepareSecondary } from "../contenders/coredns.ts";
import { preparePeer } from "../contenders/peers.ts";
import { Zonesync } from "../contenders/zonesync.ts";
import { Client } from "../rig/client.ts";
import { now } from "../rig/clock.ts";
import { Meter } from "../rig/meter.ts";
import { type Change, probeName, Source } from "../rig/source.ts";
import { type ContenderName, patienceMs } from "../settings.ts";

const GAP_MS = 50;

/** The pause after a lone change. A fixed one would lock changes to one phase of CoreDNS's poll. */
export function gap(extraMs = 0): Promise<void> {
  return sleep(GAP_MS * (0.5 + Math.random()) + extraMs);
}

function prepare(name: ContenderName, stage: Stage): Promise<Contender> {
  if (name === "zonesync" || name === "standalone") return Zonesync.prepare(stage, name === "zonesync");
  if (name === "floor") return prepareFloor(stage);
  return name === "secondary" ? prepareSecondary(stage) : preparePeer(name, stage);
}

/** A contender with its instruments, and the timed steps that scenarios are made of. */
export class Entrant {
  readonly meter = new Meter(() => this.contender.programs());

  private constructor(
    readonly contender: Contender,
    readonly client: Client,
    private readonly stage: Stage,
  ) {}

  static async prepare(name: ContenderName, stage: Stage): Promise<Entrant> {
    const contender = await prepare(name, stage);
    const client = await Client.open(contender.port);
    stage.defer(() => client.close());
    const entrant = new Entrant(contender, client, stage);
    if (entrant.zonesync) await entrant.meter.untilQuiet();
    return entrant;
  }

  /** For the scenarios that only zonesync has. */
  static async ours(stage: Stage): Promise<{ entrant: Entrant; zonesync: Zonesync }> {
    const entrant = await Entrant.prepare("zonesync", stage);
    return { entrant, zonesync: entrant.contender as Zonesync };
  }

  /** For the figures that only zonesync has. */
  get zonesync(): Zonesync | undefined {
    return this.contender instanceof Zonesync ? this.contender : undefined;
  }

  async load(timeoutMs = patienceMs(this.stage.source.records)): Promise<{ startedAt: number; answeredAt: number }> {
    const startedAt = now();
    const answering = async () => {
      let answeredAt = startedAt;
      for (const origin of this.stage.origins ?? [Source.origin]) {
        answeredAt = await this.client.untilAnswered(probeName(origin), 1, timeoutMs, startedAt);
      }
      return answeredAt;
    };
    const [answeredAt] = await Promise.all([answering(), this.contender.load()]);
    return { startedAt, answeredAt };
  }

  /** The time of the first answer from a zone that is being loaded. */
  untilAnswered(origin: string): Promise<number> {
    return this.client.untilAnswered(probeName(origin), 1, patienceMs(this.stage.source.records));
  }

  /** One lone change, and the pause after it. */
  async change(): Promise<{ change: Change; startedAt: number; answeredAt: number }> {
    const { source } = this.stage;
    const change = await source.change();
    const startedAt = await this.contender.announce(change);
    const answeredAt = await this.client.untilAnswered(change.name, change.serial, patienceMs(source.records));
    await this.contender.rest?.(change);
    await gap((answeredAt - startedAt) / 20);
    return { change, startedAt, answeredAt };
  }
}
