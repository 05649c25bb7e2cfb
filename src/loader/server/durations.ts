import type { Metric, Registry } from "prom-client";

const SECONDS = [0.0001, 0.00025, 0.001, 0.0025, 0.01, 0.025, 0.1, 0.25, 1, 2.5, 5, Infinity];
const NAME = "zonesync_loader_query_duration_seconds";

class Series {
  readonly counts = SECONDS.map(() => 0);
  sum = 0;

  observe(seconds: number): void {
    let index = 0;
    while (seconds > SECONDS[index]) index++;
    this.counts[index]++;
    this.sum += seconds;
  }
}

function samplesOf(source: string, { counts, sum }: Series): object[] {
  let count = 0;
  const buckets = SECONDS.map((bound, index) => {
    count += counts[index];
    return { metricName: `${NAME}_bucket`, labels: { le: bound < Infinity ? bound : "+Inf", source }, value: count };
  });
  return [
    ...buckets,
    { metricName: `${NAME}_sum`, labels: { source }, value: sum },
    { metricName: `${NAME}_count`, labels: { source }, value: count },
  ];
}

/** A histogram by the source of the answer. The library's checks its labels at each query, for 4% of the loader's time. */
export function durationsIn(registry: Registry): Record<"zone" | "resolver", Pick<Series, "observe">> {
  const series = { zone: new Series(), resolver: new Series() };
  const about = { name: NAME, help: "From reading a question until its reply is ready.", type: "histogram" };
  const get = async () => ({ ...about, values: Object.entries(series).flatMap((entry) => samplesOf(...entry)) });
  registry.registerMetric({ ...about, get } as unknown as Metric);
  return series;
}
