import { setTimeout as sleep } from "node:timers/promises";
import { WRITE_BUDGET } from "../../src/operator/storage/write-budget.ts";
import { keepLogs, problemsOf } from "./chaos.ts";
import { tooFewMoves, total } from "./clients.ts";
import { verifyEnding } from "./ending.ts";
import { MovingModel, ZoneModel } from "./model.ts";
import { type Rig, startRig } from "./rig.ts";
import { PROBE_ENV, type Sample, takeSample } from "./samples.ts";

/** The budget lets a write start while there is any room, so one may go over. This is more than any of the zones. */
const ONE_WRITE_BYTES = 512 * 1024;

export interface SoakOptions {
  /** For each of the three zones. */
  changes: number;
  perSecond: number;
  /** How many, at even steps. */
  samples: number;
}

export interface SoakReport {
  /** Other than growth, which `growthIn` judges from the samples. */
  problems: string[];
  samples: Sample[];
  seconds: number;
  zones: { origin: string; changes: number; writes: number; bytes: number; queries: number; moves: number }[];
  statusWrites: number;
}

function overBudget({ origin, writes, bytes }: SoakReport["zones"][number], seconds: number): string[] {
  const { zoneBurstBytes, zoneBytesPerSecond, minWriteBytes } = WRITE_BUDGET;
  const allowed = Math.round(zoneBurstBytes + zoneBytesPerSecond * seconds + ONE_WRITE_BYTES);
  // Folds and segments have a budget of their own.
  const isOver = Math.max(bytes / 2, writes * minWriteBytes) > allowed;
  return isOver ? [`${origin} took ${bytes} bytes in ${writes} writes, and its budget is ${allowed} bytes`] : [];
}

async function sampleUntilDone(rig: Rig, { changes, samples: count }: SoakOptions, samples: Sample[]): Promise<void> {
  const done = () => Math.min(...rig.zones.map(({ changer }) => changer.changes));
  for (let index = 1; index <= count; index++) {
    while (done() < (changes * index) / count) {
      if (problemsOf(rig).length > 0) return;
      await sleep(250);
    }
    samples.push(await takeSample(rig));
  }
}

/** Changes a plain zone, one in parts and one that moves, with no pause and no fault, and measures what that costs. */
export async function runSoak(options: SoakOptions): Promise<SoakReport> {
  const { changes, perSecond } = options;
  // The second zone's parts are large enough, gzipped, for its bytes to be what the budget limits.
  const models = [
    new ZoneModel("inline.soak.test", 50),
    new ZoneModel("parts.soak.test", 3000, 40),
    new MovingModel("moving.soak.test", perSecond),
  ];
  const rig = await startRig({ models, operators: 1, operatorArgs: ["--grace-seconds", 2], env: PROBE_ENV });
  const [samples, problems]: [Sample[], string[]] = [[], []];
  rig.gate.written.clear();
  const start = performance.now();
  let going = true;
  const changing = rig.zones.map(async ({ changer, clients }) => {
    await changer.run(perSecond, () => going, changes);
    // On a busy machine, the clients of a short run can miss each of its few moves.
    await changer.run(perSecond, () => going && tooFewMoves(clients.ofCoreDns, 1).length > 0, 10 * changes);
  });
  const loops = [...changing, ...rig.zones.map(({ clients }) => clients.run(250, () => going))];
  let seconds = 0;
  try {
    await sampleUntilDone(rig, options, samples)
      .then(() => Promise.all(problemsOf(rig).length > 0 ? [] : changing))
      .finally(() => {
        going = false;
        return Promise.all(loops);
      });
    seconds = (performance.now() - start) / 1000;
    await Promise.all(rig.zones.map((zone) => verifyEnding(rig, zone)));
  } catch (error) {
    problems.push((error as Error).message);
  }
  const zones = rig.zones.map(({ model: { origin }, changer, clients }) => {
    const { writes = 0, bytes = 0, lastAt = start } = rig.gate.written.get(origin) ?? {};
    const moves = total(clients.ofCoreDns, "toLoader") + total(clients.ofCoreDns, "toCoreDns");
    const zone = { origin, changes: changer.changes, writes, bytes, queries: total(clients.all, "queries"), moves };
    problems.push(...overBudget(zone, (lastAt - start) / 1000), ...tooFewMoves(clients.ofCoreDns, 1));
    return zone;
  });
  problems.push(...problemsOf(rig));
  if (problems.length > 0) problems.push(keepLogs(rig));
  await rig.stop();
  return { problems, samples, seconds, zones, statusWrites: rig.gate.statusWrites };
}
