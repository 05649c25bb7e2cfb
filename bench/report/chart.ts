import { type Changes, type Results, type Run, runsOf } from "../results.ts";
import { CONTENDERS, type ContenderName } from "../settings.ts";
import { median, total } from "../statistics.ts";
import { count, MIB } from "./format.ts";

const PANEL = { width: 320, left: 62, right: 24, top: 76, height: 250 };
const HEIGHT = 396;

/** Colours that stay apart for colour-blind readers. */
const STROKES: Partial<Record<ContenderName, string>> = {
  bind: 'stroke="#0072b2"',
  knot: 'stroke="#009e73"',
  nsd: 'stroke="#cc79a7"',
  secondary: 'stroke="#e69f00"',
  zonesync: 'stroke="#d52b00" stroke-width="3"',
};

interface Panel {
  title: string;
  value(figures: Changes): number;
  tick(value: number): string;
}

const time = (ms: number) => (ms >= 1000 ? `${ms / 1000} s` : `${ms} ms`);

const PANELS: Panel[] = [
  { title: "One change, until answered (median)", value: (it) => median(it.samplesMs), tick: time },
  { title: "First load, until answered", value: (it) => it.firstLoadMs, tick: time },
  { title: "Memory (PSS, MiB)", value: (it) => total(it.pss) / MIB, tick: count },
];

function text(x: number, y: number, words: string, attributes = 'text-anchor="middle"'): string {
  return `<text x="${x.toFixed(1)}" y="${y.toFixed(1)}" ${attributes}>${words}</text>`;
}

function logScale(low: number, high: number, from: number, to: number): (value: number) => number {
  return (value) => from + (to - from) * (high > low ? Math.log(value / low) / Math.log(high / low) : 0.5);
}

function panel({ title, value, tick }: Panel, offset: number, runs: readonly Run<"changes">[]): string[] {
  const points = runs.flatMap(({ figures, ...run }) => (figures ? [{ ...run, value: value(figures) }] : []));
  if (points.length === 0) return [];
  const sizes = [...new Set(runs.map(({ size }) => size))];
  const powers = points.map((point) => Math.log10(point.value));
  const [low, high] = [Math.floor(Math.min(...powers)), Math.floor(Math.max(...powers)) + 1];
  const [left, right, bottom] = [offset + PANEL.left, offset + PANEL.width - PANEL.right, PANEL.top + PANEL.height];
  const x = logScale(Math.min(...sizes), Math.max(...sizes), left + 12, right - 12);
  const y = logScale(10 ** low, 10 ** high, bottom, PANEL.top);

  const grid = Array.from({ length: high - low + 1 }, (_, index) => 10 ** (low + index)).flatMap((level) => [
    `<path d="M${left} ${y(level).toFixed(1)}H${right}" stroke="#dddddd"/>`,
    text(left - 6, y(level) + 4, tick(level), 'text-anchor="end"'),
  ]);
  const lines = [...new Set(points.map(({ contender }) => contender))].map((contender) => {
    const own = points.filter((point) => point.contender === contender);
    const places = own.map((point) => [x(point.size).toFixed(1), y(point.value).toFixed(1)]);
    const dots = places.map(([cx, cy]) => `<circle cx="${cx}" cy="${cy}" r="3" fill="#ffffff"/>`);
    return `<g fill="none" stroke-opacity="0.9" ${STROKES[contender]}><polyline points="${places.join(" ")}"/>${dots.join("")}</g>`;
  });
  return [
    text((left + right) / 2, PANEL.top - 16, title, 'text-anchor="middle" font-weight="bold"'),
    ...grid,
    ...sizes.map((size) => text(x(size), bottom + 18, count(size))),
    text((left + right) / 2, bottom + 36, "records"),
    `<g stroke-width="1.8">${lines.join("")}</g>`,
  ];
}

function legend(runs: readonly Run[]): string[] {
  let x = PANEL.left;
  return [...new Set(runs.map(({ contender }) => contender))].map((contender) => {
    const start = x;
    x += 56 + 7 * CONTENDERS[contender].length;
    const line = `<g stroke-width="1.8"><path d="M${start} 22h24" ${STROKES[contender]}/></g>`;
    return line + text(start + 30, 26, CONTENDERS[contender], 'text-anchor="start"');
  });
}

/** The three headline figures against the size of the zone. It has its own background, for dark pages. */
export function chart(results: Pick<Results, "runs">): string {
  // The others have only one size, and so no line.
  const runs = runsOf(results, "changes").filter(({ contender }) => contender in STROKES);
  const failed = runs.filter(({ figures }) => !figures).map((it) => `${CONTENDERS[it.contender]} at ${count(it.size)}`);
  const note = `Both axes are logarithmic. Lower is better.${failed.length > 0 ? ` Failed: ${failed.join("; ")}.` : ""}`;
  const width = PANEL.width * PANELS.length;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${HEIGHT}" viewBox="0 0 ${width} ${HEIGHT}"`,
    ' role="img" font-family="sans-serif" font-size="12" fill="#222222">',
    "<title>Delay of a change, first load and memory of each secondary, by the size of the zone</title>",
    `<rect width="${width}" height="${HEIGHT}" fill="#ffffff"/>`,
    ...legend(runs),
    ...PANELS.flatMap((it, index) => panel(it, index * PANEL.width, runs)),
    text(PANEL.left, HEIGHT - 10, runs.length > 0 ? note : "Not measured.", 'fill="#666666"'),
    "</svg>\n",
  ].join("\n");
}
