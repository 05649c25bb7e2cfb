import { readFileSync } from "node:fs";
import { availableParallelism, cpus, loadavg, machine, release, totalmem, type } from "node:os";
import { fileURLToPath } from "node:url";
import { GO_PROGRAMS } from "../../test/support/go-programs.ts";
import { capture } from "../../test/support/process.ts";
import { type Program, programPath } from "../../test/support/programs.ts";
import type { Machine } from "../results.ts";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));

async function versionOf(program: Program, flag: string): Promise<string | undefined> {
  const { stdout, stderr } = await capture(programPath(program), [flag]);
  return /\d+\.\d+\.\d+/.exec(stdout + stderr)?.[0];
}

async function ownVersion(): Promise<string> {
  const { version } = JSON.parse(readFileSync(`${ROOT}/package.json`, "utf8"));
  const git = await capture("git", ["describe", "--always", "--dirty"], { cwd: ROOT }).catch(() => undefined);
  return git?.code === 0 ? `${version} (${git.stdout.trim()})` : version;
}

export async function describeMachine(loadAverage = loadavg()[0]): Promise<Machine> {
  // Built as a module, the API server does not know its own version.
  const kubernetes = await versionOf("kube-apiserver", "--version");
  const versions = {
    zonesync: await ownVersion(),
    "Node.js": process.versions.node,
    BIND: await versionOf("named", "-v"),
    Knot: await versionOf("knotd", "-V"),
    NSD: await versionOf("nsd", "-v"),
    CoreDNS: await versionOf("coredns", "-version"),
    Kubernetes: kubernetes === "0.0.0" ? GO_PROGRAMS["kube-apiserver"].version.slice(1) : kubernetes,
    etcd: await versionOf("etcd", "--version"),
  };
  return {
    processor: cpus()[0]?.model ?? "unknown",
    cores: availableParallelism(),
    memory: totalmem(),
    system: `${type()} ${/^[\d.]+/.exec(release())?.[0]} ${machine()}`,
    loadAverage,
    versions: Object.fromEntries(Object.entries(versions).map(([name, version]) => [name, version ?? "unknown"])),
  };
}
