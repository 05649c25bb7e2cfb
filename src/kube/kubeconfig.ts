import { readFile } from "node:fs/promises";
import { basename, dirname, resolve } from "node:path";
import {
  type Context,
  newClusters,
  newContexts,
  newUsers,
  type User,
} from "@kubernetes/client-node/dist/config_types.js";
import { load } from "js-yaml";
import type { ClusterContext } from "./access.ts";
import type { PluginCluster } from "./credential-plugin.ts";

const EXEC_EXTENSION = "client.authentication.k8s.io/exec";

interface RawKubeconfig {
  "current-context"?: string;
  contexts?: unknown;
  clusters?: { cluster?: { extensions?: { name?: string; extension?: unknown }[] } }[];
  users?: { name?: string; user?: { tokenFile?: string; "token-file"?: string } }[];
}

interface Kubeconfig {
  currentContext?: string;
  contexts: Context[];
  clusters: PluginCluster[];
  users: (User & { tokenFile?: string })[];
}

/**
 * The chosen or current context. As in kubectl, the first file to define something wins; the library's own merge throws on a
 * repeated name. It is read once: a later `kubectl config use-context` must not move a running process.
 */
export async function readKubeconfig(files: readonly string[], chosen?: string): Promise<ClusterContext> {
  const configs = await Promise.all(files.map(parse));
  const current = chosen ?? configs.find(({ currentContext }) => currentContext)?.currentContext;
  const context = configs.flatMap(({ contexts }) => contexts).find(({ name }) => name === current);
  const cluster = configs.flatMap(({ clusters }) => clusters).find(({ name }) => name === context?.cluster);
  const user = configs.flatMap(({ users }) => users).find(({ name }) => name === context?.user);
  if (chosen && !context) {
    throw new Error(`${files.join(" and ")} has no context "${chosen}": see \`kubectl config get-contexts\``);
  }
  if (!cluster) {
    throw new Error(`${files.join(" and ")} selects no cluster: choose one with \`kubectl config use-context\``);
  }
  if (!/^https?:\/\//.test(cluster.server) || !URL.canParse(cluster.server)) {
    throw new Error(`the server of cluster "${cluster.name}" in ${files.join(" and ")} is not an https:// URL`);
  }
  return { cluster, user: user ?? { name: "anonymous" }, tokenFile: user?.tokenFile };
}

async function parse(file: string): Promise<Kubeconfig> {
  const absolute = (path: string | undefined): string | undefined => (path ? resolve(dirname(file), path) : undefined);
  // A bare name is looked up in PATH.
  const program = (command: unknown): unknown =>
    typeof command === "string" && basename(command) !== command ? absolute(command) : command;
  try {
    const raw = (load(await readFile(file, "utf8")) ?? {}) as RawKubeconfig;
    const tokenFiles = raw.users?.map(({ user }) => user?.tokenFile ?? user?.["token-file"]) ?? [];
    return {
      currentContext: raw["current-context"],
      contexts: newContexts(raw.contexts),
      clusters: newClusters(raw.clusters).map((cluster, index) => ({
        ...cluster,
        caFile: absolute(cluster.caFile),
        execConfig: raw.clusters?.[index].cluster?.extensions?.find(({ name }) => name === EXEC_EXTENSION)?.extension,
      })),
      users: newUsers(raw.users).map((user, index) => ({
        ...user,
        certFile: absolute(user.certFile),
        keyFile: absolute(user.keyFile),
        tokenFile: absolute(tokenFiles[index]),
        exec: user.exec && { ...user.exec, command: program(user.exec.command) },
      })),
    };
  } catch (error) {
    // Past its first line, a YAML error quotes the file, which holds credentials.
    throw new Error(`cannot read the kubeconfig ${file}: ${(error as Error).message.split("\n")[0]}`);
  }
}
