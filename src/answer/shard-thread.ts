import { Worker } from "node:worker_threads";
import type { Name } from "../dns/name.ts";
import { editsIn } from "../store/overlay.ts";
import type { Range } from "../store/ranges.ts";
import type { OwnerEdit, Snapshot } from "../store/version.ts";
import { Shard, type ShardArrays } from "./shard.ts";

/** Long enough to span the gaps of one load, so that the thread and its memory are there only while zones load. */
const IDLE_MS = 1000;

export interface ShardJob {
  id: number;
  origin: Name;
  range: Range;
  /** For each of the range's parts. */
  gzipped: Uint8Array[];
  edits: OwnerEdit[];
}

export interface ShardReply {
  id: number;
  arrays?: ShardArrays;
}

/** Unpacks and parses parts on a second thread, while the first fetches more of them and answers questions. */
export class ShardThread {
  readonly #waiting = new Map<number, (arrays?: ShardArrays) => void>();
  #worker: Worker | undefined;
  #idle: NodeJS.Timeout | undefined;
  #isBroken = false;
  #nextId = 0;

  constructor(private readonly onBroken: (error: Error) => void) {}

  /** Gives nothing if the parts are damaged or the thread is broken: the caller's own try then tells which. */
  async read({ origin, fetch, overlay }: Snapshot, range: Range): Promise<Shard | undefined> {
    const gzipped: Buffer[] = [];
    for (const part of range.parts) gzipped.push(await fetch(part));
    if (this.#isBroken) return undefined;
    const job: ShardJob = { id: this.#nextId++, origin, range, gzipped, edits: editsIn(overlay, range) };
    const arrays = await new Promise<ShardArrays | undefined>((resolve) => {
      this.#waiting.set(job.id, resolve);
      clearTimeout(this.#idle);
      try {
        this.#worker ??= this.#start();
        this.#worker.ref();
        this.#worker.postMessage(job);
      } catch (error) {
        this.#break(error as Error);
      }
    });
    return arrays && Shard.of(arrays);
  }

  #start(): Worker {
    return new Worker(new URL("./shard-worker.js", import.meta.url))
      .on("message", (reply: ShardReply) => this.#settle(reply))
      .on("error", (error) => this.#break(error));
  }

  #settle({ id, arrays }: ShardReply): void {
    this.#waiting.get(id)?.(arrays);
    this.#waiting.delete(id);
    if (this.#waiting.size > 0) return;
    this.#worker?.unref();
    this.#idle = setTimeout(() => {
      void this.#worker?.terminate();
      this.#worker = undefined;
    }, IDLE_MS).unref();
  }

  #break(error: Error): void {
    this.#isBroken = true;
    this.onBroken(error);
    for (const id of this.#waiting.keys()) this.#settle({ id });
  }
}
