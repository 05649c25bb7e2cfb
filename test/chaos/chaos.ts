import { mkdtempSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Random } from "../fuzz/random.ts";
import { verifyEnding } from "./ending.ts";
import { chaosModels, drawFaults, type Fault, LEASE_SECONDS } from "./faults.ts";
import { processesOf, type Rig, startRig, untilFresh } from "./rig.ts";

const CHANGES_PER_SECOND = 3;

export interface ChaosOptions {
  seed: number;
  /** How many faults must hit. */
  faults: number;
  /** Gives each group of faults, in place of the seed. */
  draw?: () => Fault[];
  say?: (line: string) => void;
}

export interface ChaosReport {
  /** Empty if every promise held. */
  problems: string[];
  hits: Record<string, number>;
  /** From the end of each group of faults until a version made after it was served, sorted. */
  recoveryMs: number[];
  changes: number;
  versionsSeen: number;
  queries: number;
  retried: number;
}

/** What no fault excuses: a wrong answer, a program that ended by itself, an error that the product did not expect. */
export function problemsOf(rig: Rig): string[] {
  const violations = rig.zones.flatMap(({ checker }) => checker.violations);
  const ended = processesOf(rig).filter(({ running }) => !running);
  const logs = [...rig.operators, rig.replica].flatMap(
    ({ process }) => process.log.match(/.*"level":"error".*/g) ?? [],
  );
  return [...violations.map((it) => `${it.kind}: ${it.detail}`), ...ended.map(({ name }) => `${name} ended`), ...logs];
}

export function keepLogs(rig: Rig): string {
  const dir = mkdtempSync(join(tmpdir(), "zonesync-logs-"));
  for (const [index, { name, log }] of processesOf(rig).entries()) writeFileSync(join(dir, `${index}-${name}`), log);
  return `the logs are in ${dir}`;
}

export async function runChaos({ seed, faults, draw, say = () => {} }: ChaosOptions): Promise<ChaosReport> {
  const operatorArgs = ["--leader-elect", "--lease-seconds", LEASE_SECONDS, "--grace-seconds", 2];
  const rig = await startRig({ models: chaosModels(), operators: 2, operatorArgs });
  const random = new Random(seed);
  const [hits, recoveryMs, problems]: [Record<string, number>, number[], string[]] = [{}, [], []];
  const going = { changing: true, checking: true };
  const changing = Promise.all(rig.zones.map(({ changer }) => changer.run(CHANGES_PER_SECOND, () => going.changing)));
  const checking = Promise.all(rig.zones.map(({ checker }) => checker.run(80, () => going.checking)));
  try {
    await untilFresh(rig);
    for (let done = 0, missed = 0; done < faults; ) {
      const group = draw?.() ?? drawFaults(random);
      say(`${new Date().toISOString()} ${done}/${faults} ${group.map(({ name }) => name).join(" + ")}`);
      const strikes = group.map(async ({ name, strike }) => {
        const own = random.fork();
        await sleep(own.below(600));
        if (await strike(rig, own)) {
          hits[name] = (hits[name] ?? 0) + 1;
          done++;
        } else if (++missed > faults) throw new Error(`"${name}" and others keep finding nothing to hit`);
      });
      for (const result of await Promise.allSettled(strikes)) if (result.status === "rejected") throw result.reason;
      const start = performance.now();
      await untilFresh(rig);
      recoveryMs.push(Math.round(performance.now() - start));
      if (problemsOf(rig).length > 0) break;
    }
    Object.assign(going, { changing: false, checking: false });
    await Promise.all([changing, checking]);
    await Promise.all(rig.zones.map((zone) => verifyEnding(rig, zone)));
  } catch (error) {
    problems.push((error as Error).message);
  }
  Object.assign(going, { changing: false, checking: false });
  await Promise.all([changing, checking]);
  problems.push(...problemsOf(rig));
  if (problems.length > 0) problems.push(keepLogs(rig));
  await rig.stop();
  const total = (count: (zone: Rig["zones"][number]) => number) => rig.zones.reduce((sum, it) => sum + count(it), 0);
  return {
    problems,
    hits,
    recoveryMs: recoveryMs.sort((left, right) => left - right),
    changes: total(({ changer }) => changer.changes),
    versionsSeen: total(({ checker }) => checker.counts.versions),
    queries: total(({ checker }) => checker.counts.queries),
    retried: total(({ checker }) => checker.counts.retried),
  };
}
