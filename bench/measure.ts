import { loadavg } from "node:os";
import { startCluster } from "../test/support/cluster.ts";
import { run } from "../test/support/process.ts";
import { ensurePrograms } from "../test/support/programs.ts";
import { chartSettings } from "./contenders/chart-settings.ts";
import type { Options } from "./options.ts";
import { plan } from "./plan.ts";
import { count, duration, failureText } from "./report/format.ts";
import type { Results, Run } from "./results.ts";
import { now } from "./rig/clock.ts";
import { describeMachine, ROOT } from "./rig/machine.ts";
import { scoped } from "./rig/scope.ts";
import { Source } from "./rig/source.ts";
import { CONTENDERS } from "./settings.ts";
import { median } from "./statistics.ts";

function outcome({ figures }: Run): string {
  if (!figures) return "FAILED";
  if ("perSecond" in figures) return `${count(figures.perSecond)} queries a second`;
  if (!("firstLoadMs" in figures)) return "done";
  const { firstLoadMs, samplesMs } = figures;
  return `first load ${duration(firstLoadMs)}, change ${duration(median(samplesMs))} (${samplesMs.length} samples)`;
}

/** Sets up, and takes each step of the plan. `save` gets the results so far after every step. */
export async function measure(options: Options, save: (results: Results) => void): Promise<Results> {
  const [loadAverage] = loadavg();
  console.error("Setting up.");
  await ensurePrograms([
    "named",
    "knotd",
    "nsd",
    "dig",
    "dnssec-signzone",
    "dnsperf",
    "coredns",
    "etcd",
    "kube-apiserver",
  ]);
  if (!options["no-build"]) await run("npm", ["run", "--silent", "build"], { cwd: ROOT });
  const start = now();
  const results: Results = {
    startedAt: new Date().toISOString(),
    seconds: 0,
    finished: false,
    machine: await describeMachine(loadAverage),
    replica: await chartSettings(),
    runs: [],
  };
  const rounds = plan(options);
  const steps = rounds.flatMap((round) => round.steps).length;

  await scoped(async (deferToEnd) => {
    // It idles beside every contender, so that all have the same machine. If it cannot start, zonesync's steps fail.
    const starting = options.contenders.some((name) => name === "zonesync" || name === "standalone")
      ? startCluster()
      : undefined;
    const started = await starting?.catch(() => undefined);
    deferToEnd(() => started?.stop());
    const cluster = () => starting ?? Promise.reject(new Error("no cluster was started"));

    for (const round of rounds) {
      await scoped(async (deferToRound) => {
        console.error(`Starting the primary: ${count(round.records)} records, ${count(round.smallZones)} small zones.`);
        const source = await Source.start(deferToRound, round);
        for (const { measure: take, ...step } of round.steps) {
          const progress = `[${results.runs.length + 1}/${steps}, ${count((now() - start) / 1000)} s]`;
          process.stderr.write(`${progress} ${step.scenario}, ${count(step.size)}, ${CONTENDERS[step.contender]}: `);
          const result: Run = await scoped((defer) => take({ defer, source, cluster, replica: results.replica })).then(
            (figures) => ({ ...step, figures }),
            (error: unknown) => {
              console.error(error);
              return { ...step, failure: failureText(error) };
            },
          );
          console.error(outcome(result));
          results.runs.push(result);
          results.seconds = (now() - start) / 1000;
          save(results);
        }
      });
    }
  });
  return { ...results, finished: true };
}
