import { connect, type KubeClient } from "../../kube/client.ts";
import { missingRight } from "../../kube/errors.ts";
import { objectName } from "../daemon.ts";
import { oneOf, optional, single, UsageError, type Values } from "../flags.ts";
import { Progress } from "../pull/progress.ts";
import { exitWhenOutputCloses } from "../terminal.ts";

export const CLUSTER_FLAGS = {
  namespace: {
    ...optional("NS", "the namespace of the release (default: found from the Zone)", objectName),
    short: "n",
  },
  context: optional("NAME", "the kubeconfig's context to use", String),
  kubeconfig: optional("FILE", "the kubeconfig to use", String),
};

export const OUTPUT_FLAGS = {
  output: { ...single("FORMAT", "text or json", oneOf(["text", "json"]), "text"), short: "o" },
};

export function zoneOperand([zone]: readonly string[]): string {
  if (!zone) throw new UsageError("ZONE is missing: give a Zone's name or its origin");
  return zone;
}

/** What a command that a person runs has to work with. */
export interface Cluster {
  client: KubeClient;
  /** The release that was asked for. */
  namespace: string | undefined;
  progress: Progress;
}

export function explainRefusal(error: unknown): string | undefined {
  const right = missingRight(error);
  if (!right) return undefined;
  const remedy = right.startsWith("patch")
    ? "ask for it, or make the change in Git"
    : "ask to be bound to the chart's reader roles";
  return `you lack the right to ${right}: ${remedy}`;
}

export async function withCluster(
  { namespace, context, kubeconfig }: Values<typeof CLUSTER_FLAGS>,
  work: (cluster: Cluster) => Promise<void>,
): Promise<void> {
  exitWhenOutputCloses();
  const client = await connect({ context, kubeconfig, light: true });
  const progress = new Progress(process.stderr);
  process.on("exit", () => progress.show(""));
  try {
    await work({ client, namespace, progress });
  } catch (error) {
    const refusal = explainRefusal(error);
    throw refusal ? new Error(refusal) : error;
  } finally {
    progress.show("");
    client.close();
  }
}
