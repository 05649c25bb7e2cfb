import type { Stage } from "./contenders/contender.ts";
import type { Options } from "./options.ts";
import type { Figures, Run } from "./results.ts";
import { measureBytes, measureChanges, measureSlowLink } from "./scenarios/changes.ts";
import { measureChurn } from "./scenarios/churn.ts";
import { measureManyZones } from "./scenarios/many-zones.ts";
import { measureReloads } from "./scenarios/reloads.ts";
import { measureTransferOut } from "./scenarios/transfer-out.ts";
import { type ContenderName, LARGE, type Scenario, SMALL } from "./settings.ts";

/** The zones that "reloads" adds, to make the Corefile change. */
const SPARE_ZONES = 3;

export interface Step extends Pick<Run, "scenario" | "contender" | "size"> {
  measure(stage: Stage): Promise<Figures[Scenario]>;
}

/** Steps that share one primary. */
export interface Round {
  records: number;
  smallZones: number;
  steps: Step[];
}

export function plan({ sizes, contenders, scenarios, zones, sampling }: Options): Round[] {
  // The floor has no primary.
  const secondaries = contenders.filter((name) => name !== "floor");
  const ours = contenders.filter((name) => name === "zonesync");
  const middle = sizes.findLast((size) => size <= LARGE) ?? sizes[0];
  const steps = <S extends Scenario>(
    scenario: S,
    size: number,
    names: readonly ContenderName[],
    measure: (name: ContenderName, stage: Stage) => Promise<Figures[S]>,
  ): Step[] =>
    (scenarios.includes(scenario) ? names : []).map((contender) => ({
      scenario,
      contender,
      size,
      measure: (stage) => measure(contender, stage),
    }));

  const rounds = sizes.map((size): Round => {
    // Small zones are where a 99th percentile can be had, though zonesync takes only four lone changes a second.
    const timed = { ...sampling, seconds: sampling.seconds * (size < LARGE ? 2.5 : 1) };
    const at = (wanted: number | undefined, names: ContenderName[]) => (size === wanted ? names : []);
    return {
      records: size,
      smallZones: SPARE_ZONES,
      steps: [
        ...steps("changes", size, contenders, (name, stage) => measureChanges(name, stage, timed)),
        ...steps("bytes", size, secondaries, measureBytes),
        ...steps("slow-link", size, at(middle, secondaries), (name, stage) => measureSlowLink(name, stage, sampling)),
        ...steps("churn", size, at(sizes[0], secondaries), (name, stage) =>
          measureChurn(name, stage, sampling.seconds / 2),
        ),
        ...steps("reloads", size, at(middle, ours), (_, stage) => measureReloads(stage)),
        ...steps("transfer-out", size, at(sizes.at(-1), ours), (_, stage) => measureTransferOut(stage)),
      ],
    };
  });
  // Last, since it leaves the API server with thousands of objects.
  const many = steps("many-zones", zones, secondaries, (name, stage) =>
    measureManyZones(name, stage, sampling.seconds),
  );
  return [...rounds, { records: SMALL, smallZones: zones, steps: many }].filter((round) => round.steps.length > 0);
}
