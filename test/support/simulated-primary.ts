// A scripted primary with a history of versions, from which it answers SOA queries, IXFR and AXFR as a real one does.
import { onTestFinished } from "vitest";
import { type Request, type ScriptedOptions, type ScriptedPrimary, startScripted } from "./scripted-primary.ts";

export interface SimulatedVersion {
  serial: number;
  /** As a scripted primary writes them, without the SOA. */
  records: readonly string[];
}

export function versionOf(serial: number, ...names: string[]): SimulatedVersion {
  return { serial, records: ["@ NS ns", ...names.map((name) => `${name} TXT x`)] };
}

/** Too much for a head, in four messages. */
const PADDING = ["p", "q", "r", "s"]
  .map((prefix) => Array.from({ length: 600 }, (_, index) => `${prefix}${index} TXT ${"x".repeat(30)}`))
  .join("|");

/** The same in parts. */
export function padded(serial: number, ...names: string[]): SimulatedVersion {
  return { serial, records: [...versionOf(serial, ...names).records, PADDING] };
}

export class SimulatedPrimary {
  /** The kinds of request that get REFUSED. */
  refuses: readonly string[] = [];
  /** Runs before each answer, and may delay it. */
  beforeAnswer: (request: Request) => unknown = () => {};
  #server!: ScriptedPrimary;
  #isUp = true;
  #asked: string[] = [];

  /** Oldest first. */
  private constructor(
    public versions: readonly SimulatedVersion[],
    private readonly options: ScriptedOptions,
  ) {}

  static async start(versions: readonly SimulatedVersion[], options: ScriptedOptions = {}): Promise<SimulatedPrimary> {
    const primary = new SimulatedPrimary(versions, options);
    await primary.#listen(options.port);
    onTestFinished(() => primary.#server.stop());
    return primary;
  }

  get spec(): { address: string; port: number } {
    return { address: this.#server.address, port: this.#server.port };
  }

  get label(): string {
    return `${this.#server.address}:${this.#server.port}`;
  }

  get current(): SimulatedVersion {
    return this.versions[this.versions.length - 1];
  }

  get isUp(): boolean {
    return this.#isUp;
  }

  /** One more version for each name, which it adds. */
  add(...names: string[]): void {
    for (const name of names) {
      const { serial, records } = this.current;
      this.versions = [...this.versions, { serial: (serial + 1) >>> 0, records: [...records, `${name} TXT x`] }];
    }
  }

  /** The kinds of request since the last call. */
  takeRequests(): string[] {
    return this.#asked.splice(0);
  }

  async setUp(isUp: boolean): Promise<void> {
    if (isUp !== this.#isUp) await (isUp ? this.#listen(this.#server.port) : this.#server.stop());
    this.#isUp = isUp;
  }

  async #listen(port: number | undefined): Promise<void> {
    this.#server = await startScripted((request) => this.#answer(request), { ...this.options, port });
  }

  async #answer(request: Request): Promise<void> {
    this.#asked.push(request.kind);
    await this.beforeAnswer(request);
    if (this.refuses.includes(request.kind)) return request.fail("REFUSED");
    const { serial, records } = this.current;
    const soa = `S${serial}`;
    const isAhead = request.serial !== undefined && ((request.serial - serial) | 0) >= 0;
    if (request.kind === "SOA" || isAhead) return request.send(soa);
    const start = this.versions.findIndex((version) => version.serial === request.serial);
    if (start < 0) return request.send([soa, ...records, soa].join());
    const steps = this.versions.slice(start + 1).flatMap((to, index) => {
      const from = this.versions[start + index];
      const removed = from.records.filter((record) => !to.records.includes(record));
      const added = to.records.filter((record) => !from.records.includes(record));
      return [`S${from.serial}`, ...removed, `S${to.serial}`, ...added];
    });
    // Two long runs of records must not share a message.
    request.send([soa, ...steps, soa].reduce((text, it) => `${text}${it.includes("|") ? "|" : ","}${it}`));
  }
}
