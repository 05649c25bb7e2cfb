import { readFile } from "node:fs/promises";
import type { Agent } from "node:http";
import type { RequestOptions } from "node:https";
import { dirname, resolve } from "node:path";
import { KubeConfig } from "@kubernetes/client-node/dist/config.js";
import { loadYaml } from "@kubernetes/client-node/dist/yaml.js";
import { bearerFromFile, type ClusterAccess, type Credentials } from "./credentials.ts";

interface RawKubeconfig {
  users?: { name: string; user?: { tokenFile?: string; "token-file"?: string } }[];
}

/** The context is fixed here: a later `kubectl config use-context` must not move a running process to another cluster. */
export async function fromKubeconfig(files: readonly string[]): Promise<ClusterAccess> {
  const config = new KubeConfig();
  const tokenFiles = new Map<string, string>();
  for (const file of files) await merge(file, config, tokenFiles);

  const cluster = config.getCurrentCluster();
  if (!cluster) {
    throw new Error(`${files.join(" and ")} selects no cluster: choose one with \`kubectl config use-context\``);
  }
  if (!/^https?:\/\//.test(cluster.server) || !URL.canParse(cluster.server)) {
    throw new Error(`the server of cluster "${cluster.name}" in ${files.join(" and ")} is not an https:// URL`);
  }
  // The library refuses plain HTTP without this, though `kubectl proxy` serves nothing else.
  if (cluster.server.startsWith("http:")) Object.assign(cluster, { skipTLSVerify: true });
  const tokenFile = tokenFiles.get(config.getCurrentUser()?.name ?? "");

  async function credentials(): Promise<Credentials> {
    const options: RequestOptions = {};
    await config.applyToHTTPSOptions(options);
    const { ca, cert, key, servername, rejectUnauthorized, auth, agent } = options;
    const headers = { ...(options.headers as Record<string, string> | undefined) };
    if (auth) headers.Authorization ??= `Basic ${Buffer.from(auth).toString("base64")}`;
    if (tokenFile) headers.Authorization = await bearerFromFile(tokenFile);
    const tls = {
      ca,
      cert,
      key,
      ...(servername && { servername }),
      ...(rejectUnauthorized === false && { rejectUnauthorized }),
    };
    return { headers, tls, proxyAgent: cluster?.proxyUrl ? (agent as Agent) : undefined };
  }
  return { server: new URL(cluster.server), credentials };
}

/** As in kubectl, the first file to define something wins. The library's own merge throws on a repeated name. */
async function merge(file: string, into: KubeConfig, tokenFiles: Map<string, string>): Promise<void> {
  const config = new KubeConfig();
  let raw: RawKubeconfig;
  try {
    const text = await readFile(file, "utf8");
    if (text.trim() === "") return;
    config.loadFromString(text);
    raw = loadYaml<RawKubeconfig>(text);
  } catch (error) {
    // Past its first line, a YAML error quotes the file, which holds credentials.
    throw new Error(`cannot read the kubeconfig ${file}: ${(error as Error).message.split("\n")[0]}`);
  }
  config.makePathsAbsolute(resolve(dirname(file)));

  // The library ignores `tokenFile`, and reads `token-file` only once.
  for (const { name, user } of raw.users ?? []) {
    const path = user?.tokenFile ?? user?.["token-file"];
    if (path && !into.getUser(name)) tokenFiles.set(name, resolve(dirname(file), path));
  }
  into.clusters.push(...config.clusters);
  into.users.push(...config.users);
  into.contexts.push(...config.contexts);
  into.currentContext ||= config.currentContext;
}
