import type { V1Container, V1Deployment } from "@kubernetes/client-node";
import { helmTemplate } from "../../test/support/helm.ts";
import { MIB } from "../report/format.ts";
import type { ReplicaSettings } from "../results.ts";

/** The flags that only make sense in a pod. `--lameduck` acts at shutdown alone, and takes a fixed port. */
const POD_FLAGS = /^--(namespace|dir|upstream|lameduck|log-level|dns-service|[a-z]+-port)=/;

function bytesOf(quantity: string | undefined): number {
  const [, digits, unit] = /^(\d+)(Mi|Gi)?$/.exec(quantity ?? "") ?? [];
  if (!digits) throw new Error(`the benchmark cannot read the chart's quantity ${quantity}: use Mi or Gi`);
  return Number(digits) * (unit === "Gi" ? 1024 * MIB : unit === "Mi" ? MIB : 1);
}

/** A container's arguments and environment, with `$(NAME)` and its memory limit filled in as the kubelet does. */
export function settingsOf({ args = [], env = [], resources }: V1Container) {
  const values: Record<string, string> = {};
  const expand = (text: string) => text.replace(/\$\((\w+)\)/g, (whole, name: string) => values[name] ?? whole);
  const literal: Record<string, string> = {};
  for (const { name, value, valueFrom } of env) {
    const field = valueFrom?.resourceFieldRef;
    if (value !== undefined) literal[name] = values[name] = expand(value);
    else if (field?.resource === "limits.memory") {
      values[name] = String(Math.ceil(bytesOf(resources?.limits?.memory) / bytesOf(field.divisor ?? "1")));
    }
  }
  return { args: args.filter((arg) => arg.startsWith("--") && !POD_FLAGS.test(arg)).map(expand), env: literal };
}

/** Read from the default chart, so that the benchmark follows it. */
export async function chartSettings(): Promise<ReplicaSettings> {
  const pods = (await helmTemplate("zonesync", "zonesync"))
    .filter(({ kind }) => kind === "Deployment")
    .map((manifest) => (manifest as V1Deployment).spec?.template.spec);
  const containers = pods.flatMap((pod) => [...(pod?.initContainers ?? []), ...(pod?.containers ?? [])]);
  const [loader, coredns, operator] = ["loader", "coredns", "operator"].map((name) => {
    const container = containers.find((it) => it.name === name);
    if (!container) throw new Error(`the chart has no container "${name}"`);
    return { ...settingsOf(container), memory: bytesOf(container.resources?.limits?.memory) };
  });
  const memoryLimits = { operator: operator.memory, loader: loader.memory, coredns: coredns.memory };
  return { loaderArgs: loader.args, loaderEnv: loader.env, corednsEnv: coredns.env, memoryLimits };
}
