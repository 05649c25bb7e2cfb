import type { Agent } from "node:http";
import type { RequestOptions } from "node:https";
import { KubeConfig } from "@kubernetes/client-node/dist/config.js";
import type { ClusterContext, Credentials } from "./access.ts";

/** Every kind of credential that the library knows: tokens, certificates, OIDC, proxies. */
export async function libraryCredentials({ cluster, user }: ClusterContext): Promise<Credentials> {
  const config = new KubeConfig();
  // The library refuses plain HTTP without this, though `kubectl proxy` serves nothing else.
  const skipTLSVerify = cluster.skipTLSVerify || cluster.server.startsWith("http:");
  config.loadFromClusterAndUser({ ...cluster, skipTLSVerify }, user);
  const options: RequestOptions = {};
  await config.applyToHTTPSOptions(options);
  const { ca, cert, key, auth, agent } = options;
  const headers = { ...(options.headers as Record<string, string> | undefined) };
  if (auth) headers.Authorization ??= `Basic ${Buffer.from(auth).toString("base64")}`;
  return { headers, tls: { ca, cert, key }, proxyAgent: cluster.proxyUrl ? (agent as Agent) : undefined };
}
