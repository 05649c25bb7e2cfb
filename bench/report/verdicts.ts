import { type Results, runsOf } from "../results.ts";
import { CONTENDERS, type ContenderName } from "../settings.ts";
import { type Lookup, type Target, targets } from "./targets.ts";

export interface Verdict {
  what: string;
  target: string;
  measured: string;
  limit: string;
  /** `failed` is a failure of a run that the target needs, whoever's it was. */
  outcome: "met" | "missed" | "failed" | "not measured";
}

const HOLDS = {
  under: (value: number, limit: number) => value < limit,
  "at most": (value: number, limit: number) => value <= limit,
  "at least": (value: number, limit: number) => value >= limit,
};

class Missing extends Error {
  constructor(readonly failed?: ContenderName) {
    super();
  }
}

function judge({ what, target, bound: kind = "at most", unit, measured, limit }: Target, of: Lookup): Verdict {
  let failed = false;
  const read = (figure: (of: Lookup) => number | undefined): { value?: number; text: string } => {
    try {
      const value = figure(of);
      return value === undefined || Number.isNaN(value) ? { text: "" } : { value, text: unit(value) };
    } catch (error) {
      if (!(error instanceof Missing)) throw error;
      failed ||= error.failed !== undefined;
      return { text: error.failed ? `${CONTENDERS[error.failed]} failed` : "" };
    }
  };
  const [ours, bound] = [read(measured), read(limit)];
  const row = { what, target, measured: ours.text, limit: bound.text };
  if (ours.value === undefined || bound.value === undefined)
    return { ...row, outcome: failed ? "failed" : "not measured" };
  return { ...row, outcome: HOLDS[kind](ours.value, bound.value) ? "met" : "missed" };
}

/** Every target, whether or not the run reached it. Ratios are of medians within the run. */
export function verdicts(results: Pick<Results, "runs">): Verdict[] {
  const of: Lookup = (scenario, size, contender = "zonesync") => {
    const run = runsOf(results, scenario).find((it) => it.size === size && it.contender === contender);
    if (!run?.figures) throw new Missing(run?.contender);
    return run.figures;
  };
  return targets().map((target) => judge(target, of));
}
