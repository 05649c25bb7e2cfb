import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";
import { LoaderMetrics } from "../../src/loader/server/metrics.ts";
import { EVENTS_PATH } from "../../src/operator/dns-server/event-relay.ts";
import { Metrics } from "../../src/operator/metrics.ts";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));
const read = (path: string) => readFileSync(join(ROOT, path), "utf8");
const filesIn = (dir: string) =>
  readdirSync(join(ROOT, dir), { recursive: dir !== ".", encoding: "utf8" }).map((name) => join(dir, name));
const pages = [".", "docs", "examples"].flatMap(filesIn).filter((path) => path.endsWith(".md"));
const proseOf = (page: string) => read(page).replace(/^ *```[\s\S]*?^ *```/gm, "");
const matchesIn = (text: string, pattern: RegExp) => [...text.matchAll(pattern)].map(([, found]) => found);

function anchorsOf(page: string): string[] {
  const headings = [...proseOf(page).matchAll(/^#+ (.+)$/gm)];
  return headings.map(([, text]) =>
    text
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-"),
  );
}

test("every link leads to a file, and to a heading in it", () => {
  const links = pages.flatMap((page) =>
    [...proseOf(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)].map((link) => ({ page, link })),
  );
  const broken = links.filter(({ page, link: [, path, anchor] }) => {
    const target = path ? join(dirname(page), path) : page;
    return !existsSync(join(ROOT, target)) || (anchor !== "" && !anchorsOf(target).includes(anchor));
  });
  expect(links.length).toBeGreaterThan(30);
  expect(broken.map(({ page, link }) => `${page}: ${link[0]}`)).toEqual([]);
});

test("every reason of a failure has its remedy", () => {
  const unions = [
    "src/xfr/errors.ts",
    "src/dns/sink.ts",
    "src/operator/zone/errors.ts",
    "src/operator/cluster-dns/state.ts",
  ]
    .flatMap((path) => read(path).match(/type \w+Reason =[^;]+/g) ?? [])
    .join();
  const reasons = [
    ...`${unions}${read("src/operator/status/conditions.ts").match(/no\(\s*"\w+"/g)}`.matchAll(/"(\w+)"/g),
  ];
  const remedies = read("docs/troubleshooting.md") + read("docs/cluster-dns.md");
  expect(reasons.length).toBeGreaterThan(30);
  expect(reasons.map(([, reason]) => reason).filter((reason) => !remedies.includes(`\`${reason}\``))).toEqual([]);
});

test("every metric is described", () => {
  const names = [new Metrics({ now: Date.now, zones: () => [] }), new LoaderMetrics(() => [])]
    .flatMap(({ registry }) => registry.getMetricsAsArray())
    .flatMap(({ name }) => (name.startsWith("zonesync_") ? name : []));
  expect(names.length).toBeGreaterThan(10);
  expect(names.filter((name) => !read("docs/operations.md").includes(`\`${name}\``))).toEqual([]);
});

test("the commands and routes in operations.md are those of the program", () => {
  const page = read("docs/operations.md");
  const commands = matchesIn(read("src/cli/main.ts"), /\["([\w-]+)", async/g);
  expect(commands).toContain("operator");
  expect(commands.filter((command) => !page.includes(`\`${command}\``))).toEqual([]);

  for (const program of ["operator", "loader"]) {
    const source = read(`src/cli/${program}.ts`).replace("async [EVENTS_PATH]", `"${EVENTS_PATH}":`);
    const table = page.split("\n\n").find((block) => block.startsWith(`| ${program}'s route`)) ?? "";
    const routes = matchesIn(source, /"(\/[\w-]+)":/g);
    expect(routes).toContain("/healthz");
    expect(matchesIn(table, /^\| `(\/[\w-]+)/gm).sort()).toEqual(routes.sort());
  }
});

test("every flag in operations.md exists", () => {
  const source = ["daemon", "operator", "loader"].map((name) => read(`src/cli/${name}.ts`)).join();
  const known = ["help", ...matchesIn(source, /^ {2}"?([a-z-]+)"?: (?:single|optional|list|toggle)\(/gm)];
  const named = matchesIn(read("docs/operations.md"), /[ `]--([a-z][a-z-]*)/g);
  expect(named).toContain("leader-elect");
  expect(named.filter((flag) => !known.includes(flag))).toEqual([]);
});
