import type { Stage } from "./contenders/contender.ts";
import type { Options } from "./options.ts";
import type { Figures, Run } from "./results.ts";
import { type Holdings, SMALL_ZONE_RECORDS } from "./rig/source.ts";
import { measureNewReplica, measureNewZones } from "./scenarios/arrivals.ts";
import { measureBusyZones } from "./scenarios/busy-zones.ts";
import { measureCatalog } from "./scenarios/catalog.ts";
import { measureBytes, measureChanges, measureSigned } from "./scenarios/changes.ts";
import { measureChurn } from "./scenarios/churn.ts";
import { measureIdle } from "./scenarios/idle.ts";
import { measureLoaderMemory } from "./scenarios/loader-memory.ts";
import { measureManyZones } from "./scenarios/many-zones.ts";
import { measureDeletions, measureNoisy } from "./scenarios/neighbours.ts";
import { measureBusyLoader, measureThroughput, measureZoneMoves } from "./scenarios/queries.ts";
import { measureTransferOut } from "./scenarios/transfer-out.ts";
import {
  BUSY_SIZES,
  type ContenderName,
  EDGE_ZONES,
  LARGE,
  MEDIUM,
  NOISY_RECORDS,
  PLAIN_ZONES,
  type Scenario,
  SIGNED_GROWTH,
  SMALL,
} from "./settings.ts";

/** The small zones of "new-zones" and "zone-moves". CoreDNS has room for a file of each. */
const SPARE_ZONES = 11;
/** Of --seconds. By default, zonesync's busy zones then change for long enough that each is folded under load. */
const BUSY_LENGTH = { ours: 50, peers: 2 };

export interface Step extends Pick<Run, "scenario" | "contender" | "size"> {
  measure(stage: Stage): Promise<Figures[Scenario]>;
}

/** Steps that share one primary. */
export interface Round extends Holdings {
  steps: Step[];
}

export function plan({ sizes, contenders, scenarios, zones, sampling }: Options): Round[] {
  // The floor has no primary.
  const secondaries = contenders.filter((name) => name !== "floor" && name !== "standalone");
  const modes = contenders.filter((name) => name === "zonesync" || name === "standalone");
  const standalone = contenders.filter((name) => name === "standalone");
  const ours = contenders.filter((name) => name === "zonesync");
  const [smallest, largest] = [sizes[0], sizes[sizes.length - 1]];
  const middle = sizes.findLast((size) => size <= LARGE) ?? smallest;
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
    const at = (wanted: number | undefined, names: ContenderName[]) => (size === wanted ? names : []);
    // `secondary` answers with the same code as CoreDNS alone.
    const answering = contenders.filter((name) =>
      size === middle ? name !== "secondary" : size === smallest && (name === "floor" || name === "zonesync"),
    );
    return {
      records: size,
      smallZones: SPARE_ZONES,
      steps: [
        ...steps("changes", size, size === smallest ? contenders : secondaries, (name, stage) =>
          measureChanges(name, stage, sampling),
        ),
        ...steps("bytes", size, at(middle, secondaries), measureBytes),
        ...steps("churn", size, at(smallest, [...secondaries, ...standalone]), (name, stage) =>
          measureChurn(name, stage, sampling.seconds / 2),
        ),
        ...steps("new-zones", SMALL_ZONE_RECORDS, at(smallest, ours), (_, stage) => measureNewZones(stage)),
        ...steps("new-replica", size, at(largest, ours), (_, stage) => measureNewReplica(stage)),
        ...steps("throughput", size, answering, (name, stage) =>
          measureThroughput(name, stage, sampling.seconds, "direct"),
        ),
        ...steps(
          "pod-path",
          size,
          at(middle, [...contenders.filter((name) => name === "bind"), ...modes]),
          (name, stage) => measureThroughput(name, stage, sampling.seconds, "cluster DNS"),
        ),
        ...steps("zone-moves", size, at(middle, ours), (_, stage) => measureZoneMoves(stage)),
        ...steps("transfer-out", size, at(largest, ours), (_, stage) => measureTransferOut(stage)),
      ],
    };
  });
  const compared = secondaries.filter((name) => name === "bind" || name === "zonesync");
  const signedSizes = new Set([smallest, Math.max(smallest, Math.ceil(largest / SIGNED_GROWTH))]);
  const signed = [...signedSizes].map((size): Round => {
    // `secondary` cannot prove a denial with NSEC3. The loader has every zone with NSEC3, whatever its size.
    const proving = size === smallest ? secondaries.filter((name) => name !== "secondary") : compared;
    const timed = steps("signed", size, proving, (name, stage) => measureSigned(name, stage, sampling));
    return { records: size, smallZones: 0, isSigned: true, steps: timed };
  });
  const busyZones = steps("busy-zones", BUSY_SIZES.length, compared, (name, stage) =>
    measureBusyZones(name, stage, Math.ceil(sampling.seconds * BUSY_LENGTH[name === "zonesync" ? "ours" : "peers"])),
  );
  // A smaller zone would be answered by CoreDNS.
  const twins = Math.max(largest, MEDIUM);
  const busy = steps("busy-loader", twins, ours, (_, stage) => measureBusyLoader(stage));
  // Last, since they leave the API server with thousands of objects.
  const many = steps("many-zones", zones, secondaries, (name, stage) =>
    measureManyZones(name, stage, sampling.seconds),
  );
  const catalogs = [zones, 10 * zones].flatMap((size) =>
    steps("catalog", size, ours, (_, stage) => measureCatalog(stage, size, size > zones)),
  );
  const idle = (count: number, names: ContenderName[]) =>
    steps("idle", count, names, (name, stage) => measureIdle(name, stage, count, 2 * sampling.seconds));
  // These store their zones themselves, and take nothing from the primary.
  const noisy = steps("noisy", NOISY_RECORDS, modes, (name, stage) => measureNoisy(name, stage, sampling.seconds));
  const shapes = steps("loader-memory", Math.ceil(largest / 2), standalone, (_, stage) =>
    measureLoaderMemory(stage, Math.ceil(largest / 2)),
  );
  const deletions = steps("deletions", 10 * zones, ours, (_, stage) => measureDeletions(stage, 10 * zones));
  return [
    ...rounds,
    {
      records: SMALL,
      smallZones: EDGE_ZONES,
      steps: [...idle(PLAIN_ZONES, modes), ...idle(EDGE_ZONES, standalone), ...noisy, ...shapes],
    },
    ...signed,
    { records: SMALL, smallZones: 0, busySizes: BUSY_SIZES, steps: busyZones },
    { records: twins, smallZones: 0, hasTwin: true, steps: busy },
    { records: SMALL, smallZones: zones, steps: [...many, ...deletions] },
    { records: SMALL, smallZones: 10 * zones, steps: catalogs },
  ].filter((round) => round.steps.length > 0);
}
