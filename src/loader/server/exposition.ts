import { inTimeSlices, type Steps } from "../../async/time-slices.ts";

const SAMPLES_PER_STEP = 200;

/** `suffix` follows the metric's name, as in a histogram. */
export type Sample = [labels: Record<string, string>, value: number, suffix?: string];

export interface Metric {
  name: string;
  help: string;
  type: "counter" | "gauge" | "histogram";
  samples(): Iterable<Sample>;
}

function lineOf(name: string, [labels, value, suffix = ""]: Sample): string {
  const quoted = (text: string): string => `"${text.replace(/["\\]/g, "\\$&").replaceAll("\n", "\\n")}"`;
  const pairs = Object.entries(labels).map(([label, text]) => `${label}=${quoted(text)}`);
  return `${name}${suffix}${pairs.length > 0 ? `{${pairs.join()}}` : ""} ${value}\n`;
}

function* textOf(metrics: readonly Metric[]): Steps<string> {
  const pieces: string[] = [];
  for (const { name, help, type, samples } of metrics) {
    const lines = [`# HELP ${name} ${help}\n# TYPE ${name} ${type}\n`];
    for (const sample of samples()) {
      if (lines.push(lineOf(name, sample)) < SAMPLES_PER_STEP) continue;
      pieces.push(lines.splice(0).join(""));
      yield;
    }
    pieces.push(lines.join(""));
    yield;
  }
  return pieces.join("");
}

/**
 * Writes metrics in Prometheus's text format, in time slices. prom-client does it in one go, which holds up queries
 * for over 100 ms beside 10,000 zones.
 */
export class Registry {
  readonly contentType = "text/plain; version=0.0.4; charset=utf-8";
  readonly #drive = inTimeSlices();

  constructor(private readonly all: readonly Metric[]) {}

  getMetricsAsArray(): readonly { name: string }[] {
    return this.all;
  }

  metrics(): Promise<string> {
    return this.#drive(textOf(this.all));
  }
}
