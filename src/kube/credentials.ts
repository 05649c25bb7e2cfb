import { existsSync } from "node:fs";
import { readFile } from "node:fs/promises";
import type { Agent } from "node:http";
import type { AgentOptions } from "node:https";
import { isIPv6 } from "node:net";
import { homedir } from "node:os";
import { delimiter, join } from "node:path";

export const SERVICE_ACCOUNT_DIR = "/var/run/secrets/kubernetes.io/serviceaccount";

export interface Credentials {
  headers: Record<string, string>;
  tls: Pick<AgentOptions, "ca" | "cert" | "key" | "servername" | "rejectUnauthorized">;
  /** An agent for a kubeconfig's `proxy-url`. */
  proxyAgent?: Agent;
}

export interface ClusterAccess {
  server: URL;
  /** Reads them afresh on every call, since tokens and certificates are rotated. */
  credentials(): Promise<Credentials>;
}

/** Looks where kubectl does: at KUBECONFIG, then ~/.kube/config, then the pod's service account. */
export async function findCluster(env: NodeJS.ProcessEnv, serviceAccountDir: string): Promise<ClusterAccess> {
  const named = (env.KUBECONFIG ?? "").split(delimiter).filter(Boolean);
  const files = (named.length > 0 ? named : [defaultKubeconfig(env)]).filter((file) => existsSync(file));
  if (files.length > 0) {
    // The client library costs 75 MiB and over half a second to import, so a pod, which has no use for it, does not.
    const { fromKubeconfig } = await import("./kubeconfig.ts");
    return await fromKubeconfig(files);
  }
  if (named.length > 0) throw new Error(`KUBECONFIG names ${named.join(" and ")}, but there is no such file`);

  const { KUBERNETES_SERVICE_HOST: host, KUBERNETES_SERVICE_PORT: port = "443" } = env;
  if (!host) throw new Error("found no cluster to connect to: set KUBECONFIG, create ~/.kube/config, or run in a pod");
  return fromServiceAccount(new URL(`https://${isIPv6(host) ? `[${host}]` : host}:${port}`), serviceAccountDir);
}

export async function bearerFromFile(file: string): Promise<string> {
  return `Bearer ${(await readFile(file, "utf8")).trim()}`;
}

function defaultKubeconfig(env: NodeJS.ProcessEnv): string {
  try {
    return join(env.HOME || homedir(), ".kube", "config");
  } catch {
    // A container may run as a user that has no entry in /etc/passwd, and so no home.
    return "";
  }
}

function fromServiceAccount(server: URL, dir: string): ClusterAccess {
  const tokenFile = join(dir, "token");
  if (!existsSync(tokenFile)) {
    throw new Error(`this pod has no service account token at ${tokenFile}: set automountServiceAccountToken to true`);
  }
  return {
    server,
    credentials: async () => ({
      headers: { Authorization: await bearerFromFile(tokenFile) },
      tls: { ca: await readFile(join(dir, "ca.crt")) },
    }),
  };
}
