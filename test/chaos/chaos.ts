import { mkdtempSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Random } from "../fuzz/random.ts";
import { tooFewMoves, total } from "./clients.ts";
import { verifyEnding } from "./ending.ts";
import { chaosModels, drawFaults, type Fault, LEASE_SECONDS } from "./faults.ts";
import { processesOf, type Rig, startRig, untilFresh } from "./rig.ts";

const CHANGES_PER_SECOND = 3;
/** Each replica must move the moving zone both ways once for this many faults. */
const FAULTS_PER_MOVE = 10;
/** A run goes on past its first problem, to show whether that is rare. */
const MAX_PROBLEMS = 20;

export interface ChaosOptions {
  seed: number;
  /** How many faults must hit. */
  faults: number;
  hasCoreDns?: boolean;
  /** Gives each group of faults, in place of the seed. */
  draw?: () => Fault[];
  say?: (line: string) => void;
}

export interface ChaosReport {
  /** Empty if every promise held. */
  problems: string[];
  hits: Record<string, number>;
  /** From the end of each group of faults until each replica served a version made after it, sorted. */
  recoveryMs: number[];
  changes: number;
  /** By a client of one replica's CoreDNS. */
  versionsSeen: number;
  /** Between a CoreDNS and its loader, as clients saw them on both replicas. */
  moves: number;
  queries: number;
  /** Of the queries, those through cluster DNS, and those that were judged one by one, which includes them. */
  throughClusterDns: number;
  mixed: number;
  retried: number;
}

/** What no fault excuses: a wrong answer, a program that ended by itself, an error that the product did not expect. */
export function problemsOf(rig: Rig): string[] {
  const violations = rig.zones.flatMap(({ clients }) => clients.all).flatMap((checker) => checker.violations);
  const ended = processesOf(rig).filter(({ running }) => !running);
  const logs = [...rig.operators, ...rig.replicas].flatMap(
    ({ process }) => process.log.match(/.*"level":"error".*/g) ?? [],
  );
  return [...violations.map((it) => `${it.kind}: ${it.detail}`), ...ended.map(({ name }) => `${name} ended`), ...logs];
}

export function keepLogs(rig: Rig): string {
  const dir = mkdtempSync(join(tmpdir(), "zonesync-logs-"));
  for (const [index, { name, log }] of processesOf(rig).entries()) writeFileSync(join(dir, `${index}-${name}`), log);
  return `the logs are in ${dir}`;
}

export async function runChaos({
  seed,
  faults,
  hasCoreDns = true,
  draw,
  say = () => {},
}: ChaosOptions): Promise<ChaosReport> {
  const operatorArgs = ["--leader-elect", "--lease-seconds", LEASE_SECONDS, "--grace-seconds", 2];
  const rig = await startRig({ models: chaosModels(), operators: 2, operatorArgs, hasCoreDns });
  const random = new Random(seed);
  const [hits, recoveryMs, problems]: [Record<string, number>, number[], string[]] = [{}, [], []];
  const going = { changing: true, checking: true };
  const changing = Promise.all(rig.zones.map(({ changer }) => changer.run(CHANGES_PER_SECOND, () => going.changing)));
  const checking = Promise.all(rig.zones.map(({ clients }) => clients.run(200, () => going.checking)));
  try {
    await untilFresh(rig);
    for (let done = 0, missed = 0; done < faults; ) {
      const group = draw?.() ?? drawFaults(random, hasCoreDns);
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
      const found = problemsOf(rig);
      if (found.length > 0) say(`${found.length} problems so far, among them: ${found[0]}`);
      if (found.length >= MAX_PROBLEMS) break;
    }
    Object.assign(going, { changing: false, checking: false });
    await Promise.all([changing, checking]);
    await Promise.all(rig.zones.map((zone) => verifyEnding(rig, zone)));
  } catch (error) {
    problems.push((error as Error).message);
  }
  Object.assign(going, { changing: false, checking: false });
  await Promise.all([changing, checking]);
  const checkers = rig.zones.flatMap(({ clients }) => clients.all);
  const ofCoreDns = rig.zones.flatMap(({ clients }) => clients.ofCoreDns);
  problems.push(...problemsOf(rig));
  if (problems.length === 0 && hasCoreDns)
    problems.push(...tooFewMoves(ofCoreDns, Math.ceil(faults / FAULTS_PER_MOVE)));
  if (problems.length > 0) problems.push(keepLogs(rig));
  await rig.stop();
  return {
    problems,
    hits,
    recoveryMs: recoveryMs.sort((left, right) => left - right),
    changes: rig.zones.reduce((sum, { changer }) => sum + changer.changes, 0),
    versionsSeen: total(
      rig.zones.map(({ clients }) => clients.ofCoreDns[0]),
      "versions",
    ),
    moves: total(ofCoreDns, "toLoader") + total(ofCoreDns, "toCoreDns"),
    queries: total(checkers, "queries"),
    throughClusterDns: total(
      rig.zones.map(({ clients }) => clients.pod),
      "queries",
    ),
    mixed: total(checkers, "mixed"),
    retried: total(checkers, "retried"),
  };
}
