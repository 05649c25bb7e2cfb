import { randomUUID } from "node:crypto";
import { cpSync, existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { rm } from "node:fs/promises";
import { get } from "node:https";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { freePort } from "./ports.ts";
import { Process, run, tempDir } from "./process.ts";
import { ensurePrograms, programPath } from "./programs.ts";

const CRDS = fileURLToPath(new URL("../../crds", import.meta.url));

export interface Cluster {
  /** The path of an administrator's kubeconfig. */
  kubeconfig: string;
  /** Where the API server listens, on 127.0.0.1. */
  port: number;
  /** The API server's self-signed certificate, its key, and the administrator's token. */
  credentials: { certFile: string; keyFile: string; token: string };
  etcd: Process;
  apiserver: Process;
  /** Gives kubectl's output, or throws with its complaint. */
  kubectl(args: readonly string[], stdin?: string): Promise<string>;
  apply(objects: object | readonly object[]): Promise<void>;
  /** Writes another kubeconfig, for another user, port or authority, and gives its path. */
  kubeconfigFor(changes: { user?: object; port?: number; cluster?: object }): string;
  /** Starts one of kube-controller-manager's controllers. */
  startController(name: string): Promise<Process>;
  /** Starts Kubernetes's own garbage collector, and gives a function that waits until it has caught up. */
  collectGarbage(): Promise<() => Promise<void>>;
  /** Copies etcd's files. The result puts them back, and restarts the API server, as a restore must. */
  snapshot(): () => Promise<void>;
  stop(): Promise<void>;
}

/** etcd and kube-apiserver alone: nothing runs pods or ends a namespace, and nothing collects garbage unasked. */
export async function startCluster({ crds = true } = {}): Promise<Cluster> {
  await ensurePrograms(["openssl", "etcd", "kube-apiserver", "kubectl"]);
  const dir = tempDir("cluster");
  const [port, clientPort, peerPort] = await Promise.all([freePort(), freePort(), freePort()]);
  const credentials = await makeCredentials(dir);
  const { certFile, keyFile, token } = credentials;
  const [clientUrl, peerUrl] = [`http://127.0.0.1:${clientPort}`, `http://127.0.0.1:${peerPort}`];

  const etcdFlags = flags({
    "data-dir": join(dir, "etcd"),
    "listen-client-urls": clientUrl,
    "advertise-client-urls": clientUrl,
    "listen-peer-urls": peerUrl,
    "initial-advertise-peer-urls": peerUrl,
    "initial-cluster": `default=${peerUrl}`,
  });
  const etcd = new Process(programPath("etcd"), etcdFlags, { ready: /ready to serve client requests/ });
  const apiserverFlags = flags({
    "etcd-servers": clientUrl,
    "bind-address": "127.0.0.1",
    "advertise-address": "127.0.0.1",
    // The other kinds refuse to advertise a loopback address.
    "endpoint-reconciler-type": "none",
    "secure-port": port,
    "tls-cert-file": certFile,
    "tls-private-key-file": keyFile,
    "token-auth-file": join(dir, "tokens.csv"),
    "authorization-mode": "RBAC",
    "service-account-issuer": "https://kubernetes.default.svc",
    "service-account-key-file": certFile,
    "service-account-signing-key-file": keyFile,
    "service-cluster-ip-range": "10.96.0.0/16",
  });
  const answers = (path: string) => isOk(`https://127.0.0.1:${port}${path}`, credentials);
  const apiserver = new Process(programPath("kube-apiserver"), apiserverFlags, {
    ready: async () => (await answers("/readyz")) && (await answers("/api/v1/namespaces/default")),
  });

  const kubeconfigFor: Cluster["kubeconfigFor"] = (changes) => {
    const path = join(dir, `kubeconfig-${randomUUID().slice(0, 8)}`);
    const cluster = { server: `https://127.0.0.1:${changes.port ?? port}`, "certificate-authority": certFile };
    const config = {
      apiVersion: "v1",
      kind: "Config",
      clusters: [{ name: "test", cluster: { ...cluster, ...changes.cluster } }],
      users: [{ name: "test", user: changes.user ?? { token } }],
      contexts: [{ name: "test", context: { cluster: "test", user: "test" } }],
      "current-context": "test",
    };
    writeFileSync(path, JSON.stringify(config));
    return path;
  };
  const kubeconfig = kubeconfigFor({});
  // Its own home keeps kubectl from the user's preferences and discovery cache.
  const env = { KUBECONFIG: kubeconfig, HOME: dir, KUBECACHEDIR: join(dir, "cache"), KUBERC: "off" };
  const kubectl: Cluster["kubectl"] = (args, stdin) => run(programPath("kubectl"), args, { env, stdin });
  const apply: Cluster["apply"] = async (objects) => {
    await kubectl(["apply", "-f", "-"], JSON.stringify({ apiVersion: "v1", kind: "List", items: [objects].flat() }));
  };
  const controllers: Process[] = [];
  const startController: Cluster["startController"] = async (name) => {
    await ensurePrograms(["kube-controller-manager"]);
    const settings = { kubeconfig, controllers: name, "leader-elect": "false", "secure-port": 0 };
    const running = new Process(
      programPath("kube-controller-manager"),
      flags({ ...settings, "kube-api-qps": 1000, "kube-api-burst": 1000 }),
    );
    controllers.push(running);
    await running.start();
    return running;
  };
  const collectGarbage: Cluster["collectGarbage"] = async () => {
    const running = await startController("garbagecollector");
    return async () => {
      const name = `garbage-${randomUUID()}`;
      const ownerReferences = [{ apiVersion: "v1", kind: "Namespace", name, uid: randomUUID() }];
      await apply({ apiVersion: "v1", kind: "ConfigMap", metadata: { name, namespace: "default", ownerReferences } });
      await running.waitFor(async () => (await kubectl(["get", "configmap", name, "--ignore-not-found"])) === "");
    };
  };
  const snapshot: Cluster["snapshot"] = () => {
    const [data, copy] = [join(dir, "etcd"), join(dir, `snapshot-${randomUUID()}`)];
    etcd.pause();
    cpSync(data, copy, { recursive: true });
    etcd.resume();
    return async () => {
      await Promise.all([apiserver.kill(), etcd.kill()]);
      rmSync(data, { recursive: true });
      cpSync(copy, data, { recursive: true });
      await etcd.start();
      await apiserver.start();
    };
  };
  const stop = async () => {
    await Promise.all([...controllers, apiserver, etcd].map((running) => running.kill()));
    await rm(dir, { recursive: true, force: true });
  };

  try {
    await etcd.start();
    await apiserver.start();
    if (crds && existsSync(CRDS) && readdirSync(CRDS).some((file) => file.endsWith(".yaml"))) {
      await kubectl(["apply", "-f", CRDS]);
      // `kubectl wait` fails, and does not wait, while a new CRD has no conditions at all.
      await apiserver.waitFor(() => kubectl(["wait", "--for=condition=Established", "-f", CRDS]));
    }
  } catch (error) {
    await stop();
    throw error;
  }
  return {
    kubeconfig,
    port,
    credentials,
    etcd,
    apiserver,
    kubectl,
    apply,
    kubeconfigFor,
    startController,
    collectGarbage,
    snapshot,
    stop,
  };
}

function flags(values: Record<string, string | number>): string[] {
  return Object.entries(values).map(([name, value]) => `--${name}=${value}`);
}

async function makeCredentials(dir: string): Promise<Cluster["credentials"]> {
  const [certFile, keyFile, token] = [join(dir, "cert.pem"), join(dir, "key.pem"), randomUUID()];
  await run(programPath("openssl"), [
    ...["req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-days", "365"],
    ...["-subj", "/CN=zonesync-test", "-addext", "subjectAltName=IP:127.0.0.1", "-out", certFile, "-keyout", keyFile],
  ]);
  writeFileSync(join(dir, "tokens.csv"), `${token},admin,admin,system:masters\n`);
  return { certFile, keyFile, token };
}

function isOk(url: string, { certFile, token }: Cluster["credentials"]): Promise<boolean> {
  const headers = { authorization: `Bearer ${token}` };
  return new Promise((resolve, reject) => {
    const options = { ca: readFileSync(certFile), headers, agent: false, signal: AbortSignal.timeout(5000) };
    get(url, options, (response) => resolve(response.resume().statusCode === 200)).on("error", reject);
  });
}
