import type { Logger } from "pino";
import { Signal } from "../../async/signal.ts";
import type { Server } from "../../net/server.ts";
import { REPLICA_DOMAIN } from "../replica-domain.ts";
import { type Probed, probe } from "./probe.ts";

const SILENCES_UNTIL_DOWN = 5;
const CHECK_MS = { up: 1000, down: 100 };

/** Knows whether CoreDNS runs our Corefile. It is believed only on its answers to queries. */
export class Monitor {
  isUp = false;
  readonly #wentDown = new Signal();

  constructor(
    private readonly server: Server,
    private readonly log: Logger,
    private readonly onChange: () => void,
  ) {}

  /** The serial of a zone that CoreDNS has loaded from a file. */
  async serial(origin: string, signal: AbortSignal): Promise<Probed<number | undefined>> {
    const answers = await probe(this.server, origin, "SOA", signal);
    if (answers === "down") this.#saw(false);
    return typeof answers === "string" ? answers : answers.find((answer) => answer.type === "SOA")?.data.serial;
  }

  async run(generation: string, signal: AbortSignal): Promise<void> {
    for (let silences = 0; !signal.aborted; ) {
      const answers = await probe(this.server, REPLICA_DOMAIN, "TXT", signal);
      silences = answers === "silent" ? silences + 1 : 0;
      if (typeof answers !== "string")
        this.#saw(answers.some((it) => it.type === "TXT" && `${it.data}` === generation));
      else if (answers === "down" || silences >= SILENCES_UNTIL_DOWN) this.#saw(false);
      await this.#wentDown.wait(signal, this.isUp ? CHECK_MS.up : CHECK_MS.down);
    }
  }

  #saw(isUp: boolean): void {
    if (isUp === this.isUp) return;
    this.isUp = isUp;
    this.log.info(isUp ? "CoreDNS answers" : "CoreDNS does not answer");
    if (!isUp) this.#wentDown.notify();
    this.onChange();
  }
}
