import { setTimeout as sleep } from "node:timers/promises";
import { query, type Reply } from "../support/dig.ts";
import { FIRST_SERIAL, type ModelRecord, type ZoneModel } from "./model.ts";

export interface Violation {
  kind: "failed" | "torn" | "went back" | "invented";
  detail: string;
}

/** The defaults of resolv.conf. */
const STUB = { attempts: 2, timeoutMs: 5000 };
const FILLERS_PER_ROUND = 4;

/** A client that holds each of CoreDNS's answers against the versions that the primary had. */
export class Checker {
  readonly violations: Violation[] = [];
  readonly counts = { queries: 0, retried: 0, versions: 0 };
  /** The last serial that was served. */
  serial = 0;
  #filler = 0;

  constructor(
    readonly model: ZoneModel,
    private readonly port: number,
  ) {}

  async run(pauseMs: number, goOn: () => boolean): Promise<void> {
    while (goOn()) {
      await this.round();
      await sleep(pauseMs);
    }
  }

  /**
   * A run of queries between two for the SOA. Each answer must be that of a version between the two serials, and of
   * none older than the answer before it. When the serials are equal, that leaves one version for all of them.
   */
  async round(fillers = FILLERS_PER_ROUND): Promise<void> {
    const { model } = this;
    const first = await this.#serial();
    if (first === undefined) return;
    const expectations: ((serial: number) => ModelRecord[])[] = [
      (serial) => model.chain(serial),
      ...model.slots(first).map((_, index) => (serial: number) => [model.slots(serial)[index]]),
      ...Array.from({ length: fillers }, () => {
        const record = model.filler(this.#filler++ % model.fillers);
        return () => [record];
      }),
    ];
    const replies: (Reply | undefined)[] = [];
    for (const expected of expectations) replies.push(await this.#ask(expected(first)[0].name, "TXT"));
    const last = await this.#serial();
    if (last === undefined) return;

    let oldest = first;
    for (const [index, reply] of replies.entries()) {
      if (!reply) continue;
      const expected = expectations[index];
      const got = `${reply.rcode} ${reply.values.join(" > ")}`;
      const textAt = (serial: number) => `NOERROR ${expected(serial).map(dataOf).join(" > ")}`;
      let serial = oldest;
      while (serial <= last && got !== textAt(serial)) serial++;
      if (serial <= last) oldest = serial;
      else this.#report("torn", `${expected(first)[0].name} gave "${got}" between serials ${oldest} and ${last}`);
    }
  }

  async #serial(): Promise<number | undefined> {
    const { origin } = this.model;
    const reply = await this.#ask(origin, "SOA");
    if (!reply) return undefined;
    const serial = reply.answers.find((answer) => answer.type === "SOA")?.data.serial;
    if (serial === undefined) return this.#report("failed", `${origin} has no SOA`);
    if (serial < FIRST_SERIAL || serial > this.model.offered) {
      return this.#report("invented", `the primary never had serial ${serial} of ${origin}`);
    }
    const before = this.serial;
    this.serial = serial;
    if (serial < before) return this.#report("went back", `${origin} went from serial ${before} to ${serial}`);
    if (serial > before) this.counts.versions++;
    return serial;
  }

  /** Only silence is retried. An error from CoreDNS is a failure at once. */
  async #ask(name: string, type: "SOA" | "TXT"): Promise<Reply | undefined> {
    this.counts.queries++;
    for (let attempt = 0; attempt < STUB.attempts; attempt++) {
      if (attempt > 0) this.counts.retried++;
      const reply = await query(this.port, name, type, { timeoutMs: STUB.timeoutMs }).catch(() => undefined);
      if (reply?.rcode === "NOERROR" || reply?.rcode === "NXDOMAIN") return reply;
      if (reply) return this.#report("failed", `${name} gave ${reply.rcode}`);
    }
    return this.#report("failed", `${name} got no answer`);
  }

  #report(kind: Violation["kind"], detail: string): undefined {
    this.violations.push({ kind, detail: `${new Date().toISOString()} ${detail}` });
  }
}

function dataOf({ data }: ModelRecord): string {
  return data;
}
