import { spawn } from "node:child_process";
import { readFile } from "node:fs/promises";
import { isatty } from "node:tty";
import type { Cluster } from "@kubernetes/client-node/dist/config_types.js";
import { z } from "zod";
import { ApiError } from "./errors.ts";

/** As long as a code for a login in the browser lasts. */
const MAX_RUN_MS = 15 * 60_000;
const MAX_OUTPUT = 1024 * 1024;
/** A clock that is ahead must not start the plugin for every request. */
const MIN_LIFE_MS = 10_000;

const execSchema = z.object({
  apiVersion: z.string().nullish(),
  command: z.string().min(1),
  args: z.array(z.coerce.string()).nullish(),
  env: z.array(z.object({ name: z.string(), value: z.coerce.string() })).nullish(),
  installHint: z.string().nullish(),
  interactiveMode: z.enum(["Never", "IfAvailable", "Always"]).nullish(),
  provideClusterInfo: z.boolean().nullish(),
});

const statusSchema = z.object({
  token: z.string().nullish(),
  clientCertificateData: z.string().nullish(),
  clientKeyData: z.string().nullish(),
  expirationTimestamp: z.string().nullish(),
});

export type ExecCredential = z.infer<typeof statusSchema>;

/** With its extension for plugins, which the library drops. */
export type PluginCluster = Cluster & { execConfig?: unknown };

/** A kubeconfig's `exec`, run as kubectl runs it. The library gives it no terminal, and tells it nothing. */
export class CredentialPlugin {
  readonly #exec: z.infer<typeof execSchema>;
  readonly #stopped = new AbortController();
  #last: { credential: ExecCredential; expiresAt: number } | undefined;
  #running: Promise<ExecCredential> | undefined;

  constructor(
    exec: unknown,
    private readonly cluster: PluginCluster,
    private readonly env: NodeJS.ProcessEnv,
  ) {
    const { data, error } = execSchema.safeParse(exec);
    if (!data) throw new Error(`the kubeconfig's ${["exec", ...error.issues[0].path].join(".")} is missing or wrong`);
    this.#exec = data;
  }

  /** Runs the plugin, unless what it last gave is still good. */
  async credential(): Promise<ExecCredential> {
    if (this.#last && Date.now() < this.#last.expiresAt) return this.#last.credential;
    this.#running ??= this.#renew().finally(() => {
      this.#running = undefined;
    });
    return await this.#running;
  }

  /** What it last gave, good or not, for a request that is under way and must not wait for a person. */
  async latest(): Promise<ExecCredential> {
    return this.#last?.credential ?? (await this.credential());
  }

  /** The API server has refused this one. */
  discard(credential: ExecCredential): void {
    if (this.#last?.credential === credential) this.#last.expiresAt = 0;
  }

  stop(): void {
    this.#stopped.abort();
  }

  async #renew(): Promise<ExecCredential> {
    const { apiVersion, interactiveMode, provideClusterInfo } = this.#exec;
    const interactive = interactiveMode !== "Never" && isatty(0);
    if (interactiveMode === "Always" && !interactive)
      throw this.#failure("needs a terminal (interactiveMode: Always): run the command from one");
    const spec = { interactive, cluster: provideClusterInfo ? await clusterInfo(this.cluster) : undefined };
    const credential = credentialIn(await this.#run({ kind: "ExecCredential", apiVersion, spec }, interactive));
    if (!credential)
      throw this.#failure("printed no ExecCredential with a token or a certificate: check its args in the kubeconfig");
    const expiresAt = Date.parse(credential.expirationTimestamp ?? "") || Number.POSITIVE_INFINITY;
    this.#last = { credential, expiresAt: Math.max(expiresAt, Date.now() + MIN_LIFE_MS) };
    return credential;
  }

  #run(info: object, interactive: boolean): Promise<string> {
    const { command, args, env, installHint } = this.#exec;
    if (this.#stopped.signal.aborted) throw this.#failure("was not run, since the client was closed");
    const given = Object.fromEntries((env ?? []).map(({ name, value }) => [name, value]));
    const child = spawn(command, args ?? [], {
      env: { ...process.env, ...this.env, ...given, KUBERNETES_EXEC_INFO: JSON.stringify(info) },
      stdio: [interactive ? "inherit" : "ignore", "pipe", "inherit"],
      signal: this.#stopped.signal,
    });
    let timer: NodeJS.Timeout | undefined;
    return new Promise<string>((resolve, reject) => {
      const fail = (what: string): void => {
        child.stdout.destroy();
        child.kill();
        reject(this.#failure(what));
      };
      timer = setTimeout(fail, MAX_RUN_MS, `has not ended after ${MAX_RUN_MS / 60_000} minutes: log in, and try again`);
      let output = "";
      child.stdout.setEncoding("utf8").on("data", (text: string) => {
        output += text;
        if (output.length > MAX_OUTPUT) fail("prints far more than a credential: check its args in the kubeconfig");
      });
      child.on("error", ({ code }: NodeJS.ErrnoException) => {
        if (code === "ENOENT") fail(`is not installed: ${installHint?.trim() || "install it, or correct its command"}`);
        else fail(`could not be run (${code})`);
      });
      child.on("close", (status, signal) => {
        if (status === 0) resolve(output);
        else fail(`ended with ${signal ?? `status ${status}`}: see what it printed, and log in again`);
      });
    }).finally(() => clearTimeout(timer));
  }

  #failure(what: string): ApiError {
    return new ApiError(`the kubeconfig's credential plugin ${this.#exec.command} ${what}`, 0, "NoCredentials");
  }
}

async function clusterInfo(cluster: PluginCluster): Promise<object> {
  return {
    server: cluster.server,
    "tls-server-name": cluster.tlsServerName,
    "insecure-skip-tls-verify": cluster.skipTLSVerify || undefined,
    "certificate-authority-data": cluster.caFile ? await readFile(cluster.caFile, "base64") : cluster.caData,
    "proxy-url": cluster.proxyUrl,
    config: cluster.execConfig ?? null,
  };
}

/** It throws nothing, since a parser's message would quote the token. */
function credentialIn(output: string): ExecCredential | undefined {
  try {
    const status = statusSchema.parse(JSON.parse(output).status);
    return status.token || (status.clientCertificateData && status.clientKeyData) ? status : undefined;
  } catch {
    return undefined;
  }
}
