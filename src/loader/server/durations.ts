import type { Sample } from "./exposition.ts";

const SECONDS = [0.0001, 0.00025, 0.001, 0.0025, 0.01, 0.025, 0.1, 0.25, 1, 2.5, 5, Infinity];

/** One series of a histogram. */
export class Durations {
  readonly #counts = SECONDS.map(() => 0);
  #sum = 0;

  observe(seconds: number): void {
    let index = 0;
    while (seconds > SECONDS[index]) index++;
    this.#counts[index]++;
    this.#sum += seconds;
  }

  samples(labels: Record<string, string>): Sample[] {
    let count = 0;
    const buckets = SECONDS.map((bound, index): Sample => {
      count += this.#counts[index];
      return [{ le: bound < Infinity ? String(bound) : "+Inf", ...labels }, count, "_bucket"];
    });
    return [...buckets, [labels, this.#sum, "_sum"], [labels, count, "_count"]];
  }
}
