import { accessSync, constants, existsSync, readFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { DEBIAN_PROGRAMS, type DebianProgram, installPackages } from "./debian-programs.ts";
import { buildGoProgram, cacheDir, cachedPath, GO_PROGRAMS, type GoProgram } from "./go-programs.ts";

export type Program = DebianProgram | GoProgram;

export const ALL_PROGRAMS = [...Object.keys(DEBIAN_PROGRAMS), ...Object.keys(GO_PROGRAMS)] as Program[];

/** Installs or builds whichever of these programs are missing. Costs next to nothing when none is. */
export async function ensurePrograms(names: readonly Program[]): Promise<void> {
  const missing = [...new Set(names)].filter((name) => !find(name));
  const packages = new Set(missing.flatMap((name) => (isGoProgram(name) ? [] : DEBIAN_PROGRAMS[name])));
  if (packages.size > 0) installPackages([...packages]);
  const unbuilt = missing.filter(isGoProgram);
  if (unbuilt.length > 0) await buildAll(unbuilt);
  for (const name of missing) programPath(name);
}

/** Where a program is. For "cni-plugins", that is their folder. */
export function programPath(name: Program): string {
  const path = find(name);
  if (!path) throw new Error(`${name} is not installed; \`npm test\` or ensurePrograms(["${name}"]) sets it up`);
  return path;
}

async function buildAll(names: readonly GoProgram[]): Promise<void> {
  const go = installed("go")[0];
  if (!go) throw new Error(`install Go (https://go.dev/dl/) to build ${names.join(", ")}, or put them on PATH`);
  const minutes = Math.ceil(names.reduce((sum, name) => sum + GO_PROGRAMS[name].minutes, 0));
  console.error(`Building ${names.join(", ")}: about ${minutes} min on two cores, once. They go to ${cacheDir()}.`);
  for (const name of names) {
    console.error(`  ${name} ${GO_PROGRAMS[name].version}`);
    await buildGoProgram(go, name);
  }
}

function isGoProgram(name: Program): name is GoProgram {
  return name in GO_PROGRAMS;
}

function find(name: Program): string | undefined {
  if (isGoProgram(name)) return [cachedPath(name)].find(isExecutable) ?? installed(name)[0];
  if (name === "cni-plugins") return ["/usr/lib/cni", "/opt/cni/bin"].find((dir) => existsSync(join(dir, "bridge")));
  // It goes into images that have no C library.
  if (name === "busybox") return installed(name).find((path) => !readFileSync(path).subarray(0, 4096).includes("/ld-"));
  return installed(name)[0];
}

function installed(name: string): string[] {
  const folders = [...(process.env.PATH ?? "").split(delimiter), "/usr/sbin", "/sbin", "/usr/local/go/bin"];
  return folders
    .filter(Boolean)
    .map((folder) => join(folder, name))
    .filter(isExecutable);
}

function isExecutable(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return true;
  } catch {
    return false;
  }
}
