import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { programPath } from "../programs.ts";
import { IMAGES } from "./images.ts";
import { NODE_ADDRESS, POD_NETWORK } from "./sandbox.ts";

export const CLUSTER_DNS_ADDRESS = "10.96.0.10";
/** The node's search domain, which the kubelet adds to each pod's list. */
export const SEARCH_DOMAIN = "node.example";
/** The node's own resolver. It is a Service address, so a test can put a pod there to play the outside world. */
export const UPSTREAM_ADDRESS = "10.96.0.53";

/** Writes the files that containerd, the kubelet and their clients read. */
export function writeSettings(dir: string, token: string): void {
  const write = (name: string, content: string | object, mode = 0o600) =>
    writeFileSync(join(dir, name), typeof content === "string" ? content : JSON.stringify(content), { mode });

  write("tokens.csv", `${token},admin,admin,system:masters\n`);
  write("kubeconfig", {
    apiVersion: "v1",
    kind: "Config",
    clusters: [
      { name: "node", cluster: { server: `https://${NODE_ADDRESS}:6443`, "certificate-authority": `${dir}/cert.pem` } },
    ],
    users: [{ name: "admin", user: { token } }],
    contexts: [{ name: "node", context: { cluster: "node", user: "admin" } }],
    "current-context": "node",
  });

  write("runtime", `#!/bin/sh\nexec '${programPath("crun")}' --cgroup-manager=disabled "$@"\n`, 0o700);
  write(
    "containerd.toml",
    `version = 2
root = "${dir}/containerd"
disabled_plugins = ["io.containerd.internal.v1.opt"]

[plugins."io.containerd.grpc.v1.cri"]
sandbox_image = "${IMAGES.pause}"
disable_apparmor = true
disable_cgroup = true
restrict_oom_score_adj = true
cni.bin_dir = "${programPath("cni-plugins")}"
cni.conf_dir = "${dir}/cni"
containerd.runtimes.runc.runtime_type = "io.containerd.runc.v2"
containerd.runtimes.runc.options.BinaryName = "${dir}/runtime"
`,
  );

  // Routed, not bridged: replies from a Service then need no br_netfilter on the host.
  mkdirSync(join(dir, "cni"));
  const ipam = { type: "host-local", subnet: POD_NETWORK, routes: [{ dst: "0.0.0.0/0" }] };
  write("cni/pods.conflist", { cniVersion: "1.0.0", name: "pods", plugins: [{ type: "ptp", ipam }] });

  write("resolv.conf", `nameserver ${UPSTREAM_ADDRESS}\nsearch ${SEARCH_DOMAIN}\n`);
  write("kubelet.json", {
    apiVersion: "kubelet.config.k8s.io/v1beta1",
    kind: "KubeletConfiguration",
    clusterDNS: [CLUSTER_DNS_ADDRESS],
    clusterDomain: "cluster.local",
    resolvConf: join(dir, "resolv.conf"),
    volumePluginDir: join(dir, "volume-plugins"),
    // Nothing outside the namespaces can reach it.
    authentication: { anonymous: { enabled: true }, webhook: { enabled: false } },
    authorization: { mode: "AlwaysAllow" },
    // The cgroups, swap and disk are the host's to manage.
    cgroupsPerQOS: false,
    enforceNodeAllocatable: [],
    failCgroupV1: false,
    failSwapOn: false,
    evictionHard: { "nodefs.available": "0%" },
    imageGCHighThresholdPercent: 100,
  });
}
