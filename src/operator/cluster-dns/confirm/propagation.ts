import { isDeepStrictEqual } from "node:util";
import type { Logger } from "pino";
import { Deadline } from "../../../async/deadline.ts";
import { pause } from "../../../async/wait.ts";
import type { KubeClient } from "../../../kube/client.ts";
import type { WrittenBlock } from "../desired-state.ts";
import { Annotator } from "./annotations.ts";
import { type DnsEndpoint, DnsEndpoints } from "./endpoints.ts";
import { type Answer, askMarker, lookUpThrough } from "./probe.ts";
import { type Evidence, type Observation, TIMEOUTS, type Timeouts } from "./verdict.ts";

export interface PropagationOptions {
  annotatePods: boolean;
  timeouts?: Timeouts;
  log: Logger;
  /** Called after each look at cluster DNS. */
  onObservation(): void;
}

/** Between looks: just after a change, while one is slow to arrive, and when all is as it should be. */
const EVERY_MS = { eager: 150, waiting: 1000, settled: 5000 } as const;
const EAGER_FOR_MS = 10_000;
const MAX_REVISIONS = 32;

interface Lasting<Value> {
  value: Value;
  since: number;
}

function lasting<Value>(last: Lasting<Value> | undefined, value: Value): Lasting<Value> {
  return last && isDeepStrictEqual(last.value, value) ? last : { value, since: performance.now() };
}

/** Speeds our block to each replica of cluster DNS, and finds out by query which revision of it each one runs. */
export class Propagation {
  readonly #endpoints: DnsEndpoints;
  readonly #annotator: Annotator | undefined;
  readonly #revisions = new Map<string, WrittenBlock>();
  #written: { block: WrittenBlock; resolvers: readonly string[] } | undefined;
  #replicas: Lasting<{ revision: string; replicas: Observation["replicas"] }> | undefined;
  #lookUp: Lasting<Answer["kind"] | undefined> | undefined;
  #wake = (): void => {};

  constructor(
    client: KubeClient,
    private readonly options: PropagationOptions,
  ) {
    this.#endpoints = new DnsEndpoints(client, options.log, () => this.#wake());
    this.#annotator = options.annotatePods ? new Annotator(client, options.log) : undefined;
  }

  /** Says which block is in cluster DNS's configuration now, and the resolvers through which it should be reached. */
  expect(block: WrittenBlock | undefined, resolvers: readonly string[]): void {
    this.#written = block && { block, resolvers };
    if (!block) {
      this.#replicas = this.#lookUp = undefined;
      return;
    }
    this.#revisions.delete(block.revision);
    this.#revisions.set(block.revision, block);
    for (const old of [...this.#revisions.keys()].slice(0, -MAX_REVISIONS)) this.#revisions.delete(old);
    this.#wake();
  }

  /** Undefined with no block, and until the first look. */
  get evidence(): Evidence | undefined {
    if (!this.#written || !this.#replicas || !this.#lookUp) return undefined;
    const now = performance.now();
    const lookUp = this.#lookUp.value && { kind: this.#lookUp.value, forMs: now - this.#lookUp.since };
    return {
      block: this.#written.block,
      revisions: this.#revisions,
      observation: { replicas: this.#replicas.value.replicas, forMs: now - this.#replicas.since, lookUp },
      timeouts: this.options.timeouts ?? TIMEOUTS,
    };
  }

  async run(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      const idle = new Deadline(2 ** 30, signal);
      this.#wake = () => idle.abort();
      const waitMs = await this.#look(signal).catch((error: Error) => {
        this.options.log.debug(`cannot look at cluster DNS: ${error.message}`);
        return EVERY_MS.waiting;
      });
      await pause(waitMs, idle.signal);
      idle.dispose();
    }
  }

  /** Gives the time until the next look. */
  async #look(signal: AbortSignal): Promise<number> {
    if (!this.#written) return EVERY_MS.settled;
    const { block, resolvers } = this.#written;
    const endpoints = await this.#endpoints.current(signal);
    // First by what was last seen, so that a silent replica does not delay the others.
    await this.#annotate(block, endpoints, signal);
    const replicas =
      endpoints &&
      (await Promise.all(
        endpoints.map(async ({ pod, server }) => ({
          name: pod ?? server,
          answer: await askMarker(block.marker, server, signal),
        })),
      ));
    const running = (replicas ?? []).map(({ answer }) => (answer.kind === "answered" ? answer.data : ""));
    const canLookUp = resolvers.length > 0 && running.every((revision) => this.#revisions.has(revision));
    const lookUp = canLookUp ? await lookUpThrough(resolvers, block.lookUpZone, signal) : undefined;
    if (signal.aborted || !this.#written) return 0;

    this.#replicas = lasting(this.#replicas, { revision: block.revision, replicas });
    this.#lookUp = lasting(this.#lookUp, lookUp);
    const since = Math.max(this.#replicas.since, this.#lookUp.since);
    this.options.onObservation();
    await this.#annotate(block, endpoints, signal);
    if (running.every((revision) => revision === block.revision) && lookUp !== "failed") return EVERY_MS.settled;
    return performance.now() - since < EAGER_FOR_MS ? EVERY_MS.eager : EVERY_MS.waiting;
  }

  async #annotate(block: WrittenBlock, endpoints: DnsEndpoint[] | undefined, signal: AbortSignal): Promise<void> {
    // With no `reload`, CoreDNS would not look at the new file.
    if (!block.reloads) return;
    const answers = new Map(this.#replicas?.value.replicas?.map(({ name, answer }) => [name, answer]));
    const pods = (endpoints ?? []).flatMap(({ pod = "" }) => {
      const answer = answers.get(pod);
      return answer ? [[pod, answer.kind === "answered" && answer.data === block.revision] as const] : [];
    });
    await this.#annotator?.review(block.revision, new Map(pods), signal);
  }
}
