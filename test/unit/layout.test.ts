import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path/posix";
import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";

const SRC = fileURLToPath(new URL("../../src", import.meta.url));

/** Besides itself and `async`. */
const MAY_IMPORT: Record<string, string[]> = {
  async: [],
  dns: [],
  net: ["dns"],
  xfr: ["dns", "net"],
  store: ["dns"],
  answer: ["dns", "store"],
  resolver: ["dns", "net"],
  kube: [],
  api: ["dns"],
  operator: ["dns", "net", "xfr", "store", "kube", "api"],
  loader: ["dns", "net", "store", "answer", "resolver", "kube"],
  cli: ["dns", "net", "xfr", "store", "answer", "resolver", "kube", "api", "operator", "loader"],
};

const FEATURES = ["zone", "status", "catalog", "dns-server", "rollout", "cluster-dns", "release"];
const BELOW_FEATURES = ["cache", "storage", "metrics.ts"];

/** Within `operator/`, besides itself. */
const OPERATOR_MAY_IMPORT: Record<string, string[]> = {
  cache: [],
  storage: ["cache"],
  "metrics.ts": ["cache", "storage"],
  ...Object.fromEntries(FEATURES.map((feature) => [feature, BELOW_FEATURES])),
  "options.ts": FEATURES,
  "operator.ts": [...BELOW_FEATURES, ...FEATURES, "options.ts"],
};

const LOADER_PARTS = ["zones", "server", "coredns"];
const LOADER_SHARED = ["files.ts", "frontend.ts", "replica-domain.ts"];

/** For each source file, those that it imports: for their types and lazily too. */
const IMPORTS = new Map(
  readdirSync(SRC, { recursive: true, encoding: "utf8" })
    .filter((file) => file.endsWith(".ts"))
    .map((file) => {
      const targets = [...readFileSync(join(SRC, file), "utf8").matchAll(/(?:from |import\()"(\.[^"]+)"/g)];
      return [file, targets.map(([, target]) => join(dirname(file), target))];
    }),
);

/** The imports that lead from `parent`'s entry `name` to one of its other entries. */
function importsOfSiblings(parent: string, name: string): { sibling: string; text: string }[] {
  const entryOf = (file: string) => (file.startsWith(parent) ? file.slice(parent.length).split("/")[0] : undefined);
  const files = [...IMPORTS].filter(([file]) => entryOf(file) === name);
  expect(files.length).toBeGreaterThan(0);
  return files.flatMap(([file, targets]) =>
    targets.flatMap((target) => {
      const sibling = entryOf(target);
      return sibling && sibling !== name ? [{ sibling, text: `${file} imports ${target}` }] : [];
    }),
  );
}

function circlesIn(imports: ReadonlyMap<string, readonly string[]>): string[] {
  const circles: string[] = [];
  const done = new Set<string>();
  const visit = (file: string, path: readonly string[]): void => {
    if (path.includes(file)) circles.push([...path.slice(path.indexOf(file)), file].join(" > "));
    else if (!done.has(file)) {
      for (const target of new Set(imports.get(file))) visit(target, [...path, file]);
      done.add(file);
    }
  };
  for (const file of imports.keys()) visit(file, []);
  return circles;
}

test.each(readdirSync(SRC))("%s imports only the folders below it", (folder) => {
  const allowed = ["async", ...MAY_IMPORT[folder]];
  expect(importsOfSiblings("", folder).filter(({ sibling }) => !allowed.includes(sibling))).toEqual([]);
});

test.each(readdirSync(join(SRC, "operator")))("operator/%s keeps to its layer", (name) => {
  const allowed = [...OPERATOR_MAY_IMPORT[name]];
  expect(importsOfSiblings("operator/", name).filter(({ sibling }) => !allowed.includes(sibling))).toEqual([]);
});

test.each(readdirSync(join(SRC, "loader")))("loader/%s keeps to its layer", (name) => {
  const allowed = name === "loader.ts" ? [...LOADER_PARTS, ...LOADER_SHARED] : LOADER_SHARED;
  expect(importsOfSiblings("loader/", name).filter(({ sibling }) => !allowed.includes(sibling))).toEqual([]);
});

test("no file imports itself, however indirectly", () => {
  expect(circlesIn(new Map(Object.entries({ a: ["b"], b: ["c"], c: ["b"] })))).toEqual(["b > c > b"]);
  expect(IMPORTS.get("cli/main.ts")).toContain("cli/operator.ts");
  expect(circlesIn(IMPORTS)).toEqual([]);
});
