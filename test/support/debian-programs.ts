import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";

/** The packages that provide each program. */
export const DEBIAN_PROGRAMS = {
  named: ["bind9"],
  "tsig-keygen": ["bind9"],
  dig: ["bind9-dnsutils"],
  delv: ["bind9-dnsutils"],
  nsupdate: ["bind9-dnsutils"],
  "named-compilezone": ["bind9-utils"],
  "dnssec-keygen": ["bind9-utils"],
  "dnssec-signzone": ["bind9-utils"],
  "dnssec-verify": ["bind9-utils"],
  knotd: ["knot"],
  knotc: ["knot"],
  nsd: ["nsd"],
  pdns_server: ["pdns-server", "pdns-backend-bind"],
  pdns_control: ["pdns-server"],
  pdnsutil: ["pdns-server"],
  dnsperf: ["dnsperf"],
  promtool: ["prometheus"],
  jq: ["jq"],
  openssl: ["openssl"],
  "lua5.1": ["lua5.1"],
  buildah: ["buildah"],
  crun: ["crun"],
  containerd: ["containerd"],
  ctr: ["containerd"],
  "cni-plugins": ["containernetworking-plugins"],
  ip: ["iproute2"],
  iptables: ["iptables"],
  conntrack: ["conntrack"],
  busybox: ["busybox-static"],
  setcap: ["libcap2-bin"],
};

export type DebianProgram = keyof typeof DEBIAN_PROGRAMS;

// Debian starts a server as it installs it, unless policy-rc.d answers 101, and enables it for the next boot.
const INSTALL = `
set -eu
policy=/usr/sbin/policy-rc.d
enabled() { ls /etc/systemd/system/multi-user.target.wants 2>/dev/null || true; }
before=$(enabled)
tidy() {
  rm -f $policy
  if [ -e $policy.zonesync ]; then mv $policy.zonesync $policy; fi
  for unit in $(enabled); do
    if ! echo "$before" | grep -qxF "$unit"; then rm "/etc/systemd/system/multi-user.target.wants/$unit"; fi
  done
}
if [ -e $policy ]; then mv $policy $policy.zonesync; fi
trap tidy EXIT
trap 'exit 1' HUP INT TERM
printf '#!/bin/sh\\nexit 101\\n' >$policy
chmod +x $policy
apt-get update -qq
DEBIAN_FRONTEND=noninteractive apt-get install -qq --yes --no-install-recommends "$@"
`;

export async function installPackages(packages: readonly string[]): Promise<void> {
  const list = packages.join(" ");
  if (!existsSync("/usr/bin/apt-get")) throw new Error(`install this system's equivalents of Debian's ${list}`);
  const asRoot = process.getuid?.() === 0;
  console.error(
    `Installing Debian packages: ${list}.\nThis step alone needs root${asRoot ? "" : ", so it uses sudo"}. ` +
      "It starts and enables no service.",
  );
  const shell = ["-c", INSTALL, "install", ...packages];
  const child = spawn(asRoot ? "sh" : "sudo", asRoot ? shell : ["sh", ...shell], { stdio: ["inherit", 2, 2] });
  // It rejects where there is no sudo.
  const [status] = await once(child, "close").catch(() => []);
  if (status !== 0) throw new Error(`could not install the packages; as root, run: apt-get install ${list}`);
}
