import { fileURLToPath } from "node:url";
import { parseAllDocuments } from "yaml";
import { run } from "./process.ts";
import { ensurePrograms, programPath } from "./programs.ts";

export const CHART = fileURLToPath(new URL("../../charts/zonesync", import.meta.url));

export interface Manifest {
  kind: string;
  metadata: { name: string; namespace?: string; annotations?: Record<string, string> };
  [field: string]: unknown;
}

/** Runs a Helm command that needs no cluster, and makes sure that it finds none. */
export async function helmOffline(args: readonly string[], values: object = {}): Promise<string> {
  await ensurePrograms(["helm"]);
  const options = { stdin: JSON.stringify(values), env: { KUBECONFIG: "/dev/null" } };
  return await run(programPath("helm"), [...args, CHART, "--values=-"], options);
}

/** The chart's objects, hooks included. */
export async function helmTemplate(release: string, namespace: string, values: object = {}): Promise<Manifest[]> {
  const text = await helmOffline(["template", `--namespace=${namespace}`, release], values);
  return parseAllDocuments(text, { version: "1.1" }).flatMap((document) => document.toJS() ?? []);
}
