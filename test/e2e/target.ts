import { IMAGES, imageBuilder } from "../support/node/images.ts";
import { type Node, startNode } from "../support/node/node.ts";
import { UPSTREAM_ADDRESS } from "../support/node/settings.ts";
import { run } from "../support/process.ts";
import { ensurePrograms, programPath } from "../support/programs.ts";
import { MAIN } from "../support/zonesync.ts";

/** The cluster that the test runs on. */
export interface Target {
  kubectl(args: readonly string[], stdin?: string): Promise<string>;
  helm(args: readonly string[], stdin?: string): Promise<string>;
  /** Runs the built command, as from a laptop. */
  zonesync(args: readonly string[]): Promise<string>;
  images: { zonesync: string; coredns: string };
  /** A Service address that the nodes use as their resolver, where the test can have one. */
  nodeResolver?: string;
  /** A name that cluster DNS resolves through the nodes' resolver, if one is known. */
  outsideName?: string;
  /** Sends a signal, by default SIGKILL, to a container, where the test can reach the node's runtime. */
  killContainer?(id: string, signal?: string): Promise<unknown>;
  stop(): Promise<void>;
}

/** Never KUBECONFIG or ~/.kube/config: the test changes cluster DNS, so it must be told which cluster outright. */
export async function openTarget(env = process.env): Promise<Target> {
  const { ZONESYNC_E2E_KUBECONFIG: kubeconfig, ZONESYNC_E2E_IMAGE: zonesync } = env;
  if (!kubeconfig) return await ownNode();
  if (!zonesync) throw new Error("set ZONESYNC_E2E_IMAGE to a repository:tag that the cluster has, or can pull");
  await ensurePrograms(["kubectl", "helm"]);
  const tool = (name: "kubectl" | "helm") => (args: readonly string[], stdin?: string) =>
    run(programPath(name), [`--kubeconfig=${kubeconfig}`, ...args], { stdin, env: { KUBECONFIG: kubeconfig } });
  const images = { zonesync, coredns: env.ZONESYNC_E2E_COREDNS_IMAGE ?? "coredns/coredns:1.15.0" };
  return {
    kubectl: tool("kubectl"),
    helm: tool("helm"),
    zonesync: (args) => run(process.execPath, [MAIN, ...args, `--kubeconfig=${kubeconfig}`]),
    images,
    outsideName: env.ZONESYNC_E2E_OUTSIDE_NAME,
    stop: async () => {},
  };
}

async function ownNode(): Promise<Target> {
  const builder = await imageBuilder();
  const archive = await builder.zonesync();
  const node = await startNode(builder);
  await node.load(archive).catch(async (error) => {
    await node.stop();
    throw error;
  });
  return nodeTarget(node);
}

export function nodeTarget(node: Node): Target {
  return {
    kubectl: (args, stdin) => node.run("kubectl", args, stdin),
    helm: (args, stdin) => node.run("helm", args, stdin),
    zonesync: (args) => node.run("busybox", ["env", process.execPath, MAIN, ...args]),
    images: IMAGES,
    nodeResolver: UPSTREAM_ADDRESS,
    outsideName: "www.outside.example",
    killContainer: (id, signal = "SIGKILL") =>
      node.run("ctr", ["--namespace=k8s.io", "tasks", "kill", `--signal=${signal}`, id]),
    stop: node.stop,
  };
}
