import type { ByProgram, Spread } from "./results.ts";

function ascending(samples: readonly number[]): number[] {
  if (samples.length === 0) throw new RangeError("there are no samples");
  return samples.toSorted((left, right) => left - right);
}

export function median(samples: readonly number[]): number {
  const sorted = ascending(samples);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** By nearest rank, so it is always a real sample: of fewer than 100, the 99th percentile is the largest. */
export function percentile(samples: readonly number[], percent: number): number {
  return ascending(samples)[Math.max(0, Math.ceil((percent * samples.length) / 100) - 1)];
}

export function spread(samples: readonly number[]): Spread {
  return {
    count: samples.length,
    median: median(samples),
    p99: percentile(samples, 99),
    max: percentile(samples, 100),
  };
}

export function total(figures: ByProgram): number {
  return Object.values(figures).reduce((sum, value) => sum + value, 0);
}

/** The growth of each figure, divided by `per`. */
export function growth(before: ByProgram, after: ByProgram, per: number): ByProgram {
  return Object.fromEntries(Object.entries(after).map(([name, value]) => [name, (value - (before[name] ?? 0)) / per]));
}

export interface Sighting {
  serial: number;
  at: number;
}

/** How long each change took to be answered, alone or as part of a later version. Both lists are in order of time. */
export function delays(changes: readonly Sighting[], answers: readonly Sighting[]): number[] {
  let index = 0;
  return changes.map(({ serial, at }) => {
    while (index < answers.length && answers[index].serial < serial) index++;
    if (index === answers.length) throw new Error(`serial ${serial} was never answered`);
    return Math.max(0, answers[index].at - at);
  });
}
