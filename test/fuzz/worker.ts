import { parentPort, workerData } from "node:worker_threads";
import { type Job, SHARED, type WorkerNews } from "./fuzz.ts";
import { mutate } from "./mutate.ts";
import { Random } from "./random.ts";
import type { Target } from "./target.ts";

const MAX_POOL = 2000;
const MAX_POOLED_BYTES = 4096;

const { module, names, seed, count, msPerTarget, shared }: Job = workerData;
const { TARGETS }: { TARGETS: Record<string, Target> } = await import(module);
const state = new Int32Array(shared, 0, SHARED.words);
const current = Buffer.from(shared, SHARED.words * 4);
const tell = (news: WorkerNews) => parentPort?.postMessage(news);

/** An error's message without what it quotes of the input. */
function kindOf(error: unknown): string {
  return String(error)
    .replace(/".*"|\d+/gs, "")
    .slice(0, 60);
}

for (const name of names) {
  const target = TARGETS[name];
  const random = new Random(seed);
  const pool = [target.seed(random)];
  const seen = new Set<string>();
  const tally = { inputs: 0, accepted: 0 };
  const end = performance.now() + msPerTarget;
  const parent = () => (random.oneIn(2) ? target.seed(random) : random.pick(pool));
  tell({ starting: name });
  for (; tally.inputs < count && performance.now() < end; tally.inputs++) {
    const input = mutate(parent(), parent(), random);
    state[SHARED.length] = input.copy(current);
    Atomics.add(state, SHARED.progress, 1);
    // With no coverage to steer by, an input is bred from if it was accepted, or refused in a new way.
    let isFruitful = true;
    try {
      await target.run(input);
      tally.accepted++;
    } catch (error) {
      isFruitful = !seen.has(kindOf(error));
      seen.add(kindOf(error));
      if (isFruitful && !target.declared.some((type) => error instanceof type)) {
        tell({ finding: { target: name, problem: (error as Error).stack ?? "", input: input.toString("base64") } });
      }
    }
    if (isFruitful && input.length <= MAX_POOLED_BYTES) pool[Math.min(pool.length, random.below(MAX_POOL))] = input;
  }
  tell({ tally: { target: name, ...tally } });
}
