import { tmpdir } from "node:os";
import { resolve } from "node:path";
import { type Process, startProcess } from "./process.ts";
import { ensurePrograms, programPath } from "./programs.ts";

export async function startCoreDns(corefilePath: string, env?: NodeJS.ProcessEnv): Promise<Process> {
  await ensurePrograms(["coredns"]);
  // It prints its version once it listens. It runs in another folder, as in a pod, so a relative path shows up.
  const options = { cwd: tmpdir(), env, ready: /^CoreDNS-\d/m };
  return await startProcess(programPath("coredns"), ["-conf", resolve(corefilePath)], options);
}
