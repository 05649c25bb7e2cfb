// micromamba, conda and Go are scripted here, since the real ones do not fail on request, and take minutes.
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { renderCorefile } from "../../src/loader/coredns/corefile.ts";
import { builtPath } from "../support/go-programs.ts";
import { tempDir } from "../support/process.ts";
import { ensurePrograms, programPath } from "../support/programs.ts";
import { SLIM_PLUGINS } from "../support/slim-coredns.ts";

const creates = (programs: string) => `/bin/mkdir -p "$5/bin"; for p in ${programs}; do /bin/cp "$0" "$5/bin/$p"; done`;
const CONDA = creates("kube-apiserver kube-controller-manager kube-scheduler kube-proxy kubelet kubectl");
const GO = `case $1 in
  list) echo '{"GoMod": "/dev/null"}' ;;
  build) while [ "$1" != -o ]; do shift; done; /bin/cp "$0" "$2" ;;
esac`;

let dir: string;
const fetched = () => join(dir, "zonesync", "conda-kubernetes-1.34.3", "bin", "kube-scheduler");
const calls = (name: string) => readFileSync(join(dir, "calls"), "utf8").match(new RegExp(`^${name} .*`, "gm")) ?? [];

function install(scripts: Record<string, string>): void {
  for (const [name, script] of Object.entries(scripts)) {
    writeFileSync(join(dir, name), `#!/bin/sh\necho "${name} $*" >>"${dir}/calls"\n${script}\n`, { mode: 0o755 });
  }
}

beforeEach(() => {
  dir = tempDir("programs");
  vi.stubEnv("PATH", dir).stubEnv("XDG_CACHE_HOME", dir);
  vi.spyOn(console, "error").mockImplementation(() => {});
});
afterEach(() => {
  vi.unstubAllEnvs().restoreAllMocks();
});

test.each(["micromamba", "conda"])("%s fetches Kubernetes once, and Go builds only the rest", async (conda) => {
  install({ [conda]: CONDA, go: GO });
  await Promise.all([ensurePrograms(["kube-scheduler", "coredns-old"]), ensurePrograms(["kube-scheduler"])]);
  expect(programPath("kube-scheduler")).toBe(fetched());
  expect(calls(conda)).toEqual([
    expect.stringContaining("--override-channels --channel conda-forge kubernetes-server==1.34.3"),
  ]);
  expect(calls("go build")).toEqual([expect.stringContaining("-o coredns-old")]);
});

test.each<[string, Record<string, string>]>([
  ["there is no conda", {}],
  ["conda fails at the end", { micromamba: `${CONDA}; exit 1` }],
  ["a program is not in the packages", { micromamba: creates("kube-scheduler") }],
])("Go builds Kubernetes where %s", async (_, scripts) => {
  install({ ...scripts, go: GO });
  await ensurePrograms(["kube-scheduler"]);
  expect(programPath("kube-scheduler")).toBe(builtPath("kube-scheduler"));
  expect(existsSync(fetched())).toBe(false);
});

test("a fetch that was interrupted is done again", async () => {
  install({ micromamba: CONDA });
  mkdirSync(dirname(fetched()), { recursive: true });
  writeFileSync(fetched(), "half", { mode: 0o755 });
  await ensurePrograms(["kube-scheduler"]);
  expect(readFileSync(programPath("kube-scheduler"), "utf8")).not.toBe("half");
});

test("the demo's CoreDNS has the plugins that the loader's Corefile names", () => {
  const options = { port: 53, bind: "::1", pollMs: 10, metricsPort: 9153, lameduckSeconds: 5, recursive: true };
  const named = renderCorefile("/zones", { own: { address: "::1", port: 54 }, peers: [] }, options).text.match(
    /(?<=^ {4})\w+/gm,
  );
  // The package of `prometheus` is metrics.
  expect(new Set(named)).toEqual(new Set(SLIM_PLUGINS.map((name) => name.replace("metrics", "prometheus"))));
});
