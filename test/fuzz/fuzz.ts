import { Worker } from "node:worker_threads";
import { MAX_INPUT_BYTES } from "./mutate.ts";

const HEAP_MIB = 192;
/** Buffers lie outside the heap, so the growth of the whole process is watched too. */
const GROWTH_BYTES = 640 * 2 ** 20;
/** A promise that never settles uses no processor time. */
const STALL_MS = 60_000;

/** The words at the start of the shared memory. The current input follows them, for when the worker cannot tell. */
export const SHARED = { progress: 0, length: 1, words: 2 } as const;

export interface FuzzOptions {
  /** The URL of a module that exports `TARGETS`, and which of those to run. */
  module: string;
  names: readonly string[];
  seed: number;
  /** Each target ends at this many inputs or after this long. By count, a seed always gives the same inputs. */
  count?: number;
  msPerTarget?: number;
  /** The processor time that one input may take. Unlike the clock's, it does not grow on a busy machine. */
  hangMs?: number;
}

export type Job = Required<Omit<FuzzOptions, "hangMs">> & { shared: SharedArrayBuffer };

export interface Finding {
  target: string;
  problem: string;
  /** In base64. */
  input: string;
}

export interface Tally {
  target: string;
  inputs: number;
  accepted: number;
}

export interface WorkerNews {
  starting?: string;
  finding?: Finding;
  tally?: Tally;
}

function cpuMs(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

function startWorker(job: Job): Worker {
  // A worker does not inherit the loader that lets this thread read TypeScript.
  const main = new URL("worker.ts", import.meta.url).href;
  const code = `import("tsx/esm/api").then((tsx) => tsx.register()).then(() => import(${JSON.stringify(main)}));`;
  const resourceLimits = { maxOldGenerationSizeMb: HEAP_MIB };
  return new Worker(code, { eval: true, execArgv: [], workerData: job, resourceLimits });
}

/** Feeds mutated inputs to each target, in a worker that is ended if it hangs or takes too much memory. */
export async function fuzz(options: FuzzOptions): Promise<{ findings: Finding[]; tallies: Tally[] }> {
  const { hangMs = 3000, count = Number.POSITIVE_INFINITY, msPerTarget = Number.POSITIVE_INFINITY } = options;
  const [findings, tallies]: [Finding[], Tally[]] = [[], []];
  for (let names = options.names; names.length > 0; ) {
    const shared = new SharedArrayBuffer(SHARED.words * 4 + MAX_INPUT_BYTES);
    const state = new Int32Array(shared, 0, SHARED.words);
    const baseline = process.memoryUsage.rss();
    const worker = startWorker({ ...options, names, count, msPerTarget, shared });
    let target = names[0];
    let problem: string | undefined;
    let last = { progress: 0, cpu: 0, at: 0 };
    const watchdog = setInterval(() => {
      const progress = Atomics.load(state, SHARED.progress);
      if (progress !== last.progress || progress === 0) last = { progress, cpu: cpuMs(), at: performance.now() };
      if (process.memoryUsage.rss() - baseline > GROWTH_BYTES) problem ??= "it ran out of memory";
      if (cpuMs() - last.cpu > hangMs || performance.now() - last.at > STALL_MS) problem ??= "it hangs";
      if (problem) void worker.terminate();
    }, 50);
    worker.on("message", ({ starting, finding, tally }: WorkerNews) => {
      target = starting ?? target;
      if (finding) findings.push(finding);
      if (tally) tallies.push(tally);
    });
    worker.on("error", (error: NodeJS.ErrnoException) => {
      problem ??= error.code === "ERR_WORKER_OUT_OF_MEMORY" ? "it ran out of memory" : error.stack;
    });
    await new Promise((resolve) => worker.on("exit", resolve));
    clearInterval(watchdog);
    if (tallies.at(-1)?.target !== target) problem ??= "it never finished";
    const input = Buffer.from(shared, SHARED.words * 4, state[SHARED.length]).toString("base64");
    if (problem) findings.push({ target, problem, input });
    names = names.slice(names.indexOf(target) + 1);
  }
  return { findings, tallies };
}
