import { mkdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { Results } from "../results.ts";
import { chart } from "./chart.ts";
import { sections } from "./tables.ts";

/** Each table has its place in one of these. */
export const PAGES = ["docs/performance.md", "bench/README.md"];
const MARKED = /<!-- bench:([\w-]+) -->(?:(?!<!-- bench:)[\s\S])*?<!-- \/bench:\1 -->/g;

function marked(name: string, text: string): string {
  return `<!-- bench:${name} -->\n${text}\n<!-- /bench:${name} -->`;
}

/** Replaces what is between each pair of markers. */
export function splice(page: string, texts: Record<string, string>): string {
  const placed: string[] = [];
  const spliced = page.replace(MARKED, (_, name: string) => {
    if (!(name in texts)) throw new Error(`there is no section "${name}": use ${Object.keys(texts).join(", ")}`);
    placed.push(name);
    return marked(name, texts[name]);
  });
  if (placed.length !== (page.match(/<!-- bench:/g) ?? []).length) throw new Error("a marker is not closed");
  return spliced;
}

function json(results: Results): string {
  const rounded = (_: string, value: unknown) => (typeof value === "number" ? Number(value.toFixed(5)) : value);
  return `${JSON.stringify(results, rounded, 2)}\n`;
}

function replace(path: string, text: string): void {
  writeFileSync(`${path}.tmp`, text);
  renameSync(`${path}.tmp`, path);
}

/** Writes results.json, results.svg, and results.md with every table. */
export function writeReport(dir: string, results: Results): void {
  const base = join(dir, "results");
  const tables = Object.entries(sections(results)).map(([name, text]) => `\n## ${name}\n\n${text}\n`);
  mkdirSync(dir, { recursive: true });
  replace(`${base}.json`, json(results));
  replace(`${base}.svg`, chart(results));
  replace(`${base}.md`, `# Performance\n\n![](results.svg)\n${tables.join("")}`);
}

/** Brings the project's own pages up to date. */
export function publish(root: string, results: Results): void {
  replace(join(root, "bench", "results.json"), json(results));
  replace(join(root, "docs", "performance.svg"), chart(results));
  for (const page of PAGES)
    replace(join(root, page), splice(readFileSync(join(root, page), "utf8"), sections(results)));
}
