import { existsSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { isIPv6 } from "node:net";
import { homedir } from "node:os";
import { delimiter, join } from "node:path";
import type { ClusterAccess, ClusterContext, Credentials } from "./access.ts";
import type { CredentialPlugin, ExecCredential } from "./credential-plugin.ts";
import { proxyFor } from "./proxy.ts";

export const SERVICE_ACCOUNT_DIR = "/var/run/secrets/kubernetes.io/serviceaccount";

/** What kubectl's flags of the same names choose. */
export interface ClusterChoice {
  kubeconfig?: string;
  context?: string;
}

export interface FoundCluster extends ClusterAccess {
  /** What gives the credentials, if a program does. */
  plugin?: CredentialPlugin;
  proxy?: URL;
}

/** With `light`, the library is loaded only for a proxy, or for credentials that are more than a token or a certificate. */
export async function findCluster(
  env: NodeJS.ProcessEnv,
  serviceAccountDir: string,
  { light = false, ...choice }: ClusterChoice & { light?: boolean } = {},
): Promise<FoundCluster> {
  const configured = await fromKubeconfig(env, choice);
  const context = configured ?? inPod(env, serviceAccountDir);
  const { user, tokenFile } = context;
  const server = new URL(context.cluster.server);
  // A proxy in a pod's environment is for the world outside, and seldom exempts the API server.
  const proxy = configured && proxyFor(server, context.cluster.proxyUrl, env);
  const cluster = { ...context.cluster, proxyUrl: proxy?.href };
  const plugin = needsPlugin(context)
    ? new (await import("./credential-plugin.ts")).CredentialPlugin(user.exec, context.cluster, env)
    : undefined;
  const read =
    light && isPlain({ cluster, user })
      ? plainCredentials
      : (await import("./library-credentials.ts")).libraryCredentials;
  async function credentials(): Promise<Credentials> {
    const found = await read({ cluster, user: userWith(user, await plugin?.latest()) });
    if (tokenFile) found.headers.Authorization = `Bearer ${(await readFile(tokenFile, "utf8")).trim()}`;
    if (cluster.tlsServerName) found.tls.servername = cluster.tlsServerName;
    if (cluster.skipTLSVerify) found.tls.rejectUnauthorized = false;
    return found;
  }
  return { server, plugin, proxy, credentials };
}

/** Looks where kubectl does: at KUBECONFIG, then ~/.kube/config. */
async function fromKubeconfig(
  env: NodeJS.ProcessEnv,
  { kubeconfig, context }: ClusterChoice,
): Promise<ClusterContext | undefined> {
  const named = kubeconfig ? [kubeconfig] : (env.KUBECONFIG ?? "").split(delimiter).filter(Boolean);
  const files = (named.length > 0 ? named : [defaultKubeconfig(env)]).filter((file) => existsSync(file));
  if (files.length > 0) return await (await import("./kubeconfig.ts")).readKubeconfig(files, context);
  if (named.length > 0)
    throw new Error(
      `${kubeconfig ? "--kubeconfig" : "KUBECONFIG"} names ${named.join(" and ")}, but there is no such file`,
    );
  if (context) throw new Error(`there is no kubeconfig to find the context "${context}" in: give --kubeconfig`);
  return undefined;
}

function defaultKubeconfig(env: NodeJS.ProcessEnv): string {
  try {
    return join(env.HOME || homedir(), ".kube", "config");
  } catch {
    // A container may run as a user that has no entry in /etc/passwd, and so no home.
    return "";
  }
}

function inPod(env: NodeJS.ProcessEnv, dir: string): ClusterContext {
  const { KUBERNETES_SERVICE_HOST: host, KUBERNETES_SERVICE_PORT: port = "443" } = env;
  if (!host) throw new Error("found no cluster to connect to: set KUBECONFIG, create ~/.kube/config, or run in a pod");
  const server = `https://${isIPv6(host) ? `[${host}]` : host}:${port}`;
  const tokenFile = join(dir, "token");
  if (!existsSync(tokenFile)) {
    throw new Error(`this pod has no service account token at ${tokenFile}: set automountServiceAccountToken to true`);
  }
  const cluster = { name: "pod", server, caFile: join(dir, "ca.crt"), skipTLSVerify: false };
  return { cluster, user: { name: "pod" }, tokenFile };
}

/** As in kubectl, credentials that the kubeconfig has itself come first. */
function needsPlugin({ user, tokenFile }: ClusterContext): boolean {
  return user.exec && !(user.token || tokenFile || user.username || user.certData || user.certFile);
}

/** The user, with what its plugin gave in the place of the plugin. */
function userWith(user: ClusterContext["user"], credential: ExecCredential | undefined): ClusterContext["user"] {
  const base64 = (text?: string | null): string | undefined =>
    text ? Buffer.from(text).toString("base64") : undefined;
  const given = credential && {
    token: credential.token ?? undefined,
    certData: base64(credential.clientCertificateData),
    keyData: base64(credential.clientKeyData),
  };
  return { ...user, ...given, exec: undefined };
}

function isPlain({ cluster, user }: ClusterContext): boolean {
  return !(cluster.proxyUrl || user.authProvider || user.username || user.impersonateUser);
}

async function plainCredentials({ cluster, user }: ClusterContext): Promise<Credentials> {
  const read = async (file?: string, base64?: string): Promise<Buffer | undefined> => {
    if (file) return await readFile(file);
    return base64 ? Buffer.from(base64, "base64") : undefined;
  };
  return {
    headers: user.token ? { Authorization: `Bearer ${user.token}` } : {},
    tls: {
      ca: await read(cluster.caFile, cluster.caData),
      cert: await read(user.certFile, user.certData),
      key: await read(user.keyFile, user.keyData),
    },
  };
}
