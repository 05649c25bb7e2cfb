// Runs a Corefile as people write it, on loopback: its ports, servers and files become ones of the test's own.
import { mkdirSync, renameSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { freePort } from "./ports.ts";
import { type Process, startProcess, tempDir } from "./process.ts";
import { ensurePrograms, programPath } from "./programs.ts";

export type CoreDnsProgram = "coredns" | "coredns-old";

export interface Surroundings {
  kubeconfig: string;
  /** The port on loopback of each server that a Corefile may name, `/etc/resolv.conf` among them. */
  servers: Record<string, number>;
}

/** kubeadm's block, with more directives before its `forward`. */
export function mainBlock(
  more = "",
  { key = ".:53", kubernetes = "cluster.local", forward = "forward . /etc/resolv.conf" } = {},
) {
  return `${key} {
    errors
    health
    ready
    kubernetes ${kubernetes} in-addr.arpa ip6.arpa {
       pods insecure
       fallthrough in-addr.arpa ip6.arpa
       ttl 30
    }
    prometheus :9153
    ${more}
    ${forward}
    cache 30
    reload
    loadbalance
}
`;
}

/** A replica of cluster DNS. `files` are those in /etc/coredns. */
export class LivedInDns {
  readonly #dir = tempDir("lived-in");
  #ports: number[] = [];

  constructor(
    readonly port: number,
    private readonly around: Surroundings,
  ) {}

  /** Does the kubelet's part. */
  async mount(files: Record<string, string>): Promise<void> {
    if (this.#ports.length === 0) this.#ports = [await freePort(), await freePort(), await freePort()];
    for (const [path, text] of Object.entries(files)) {
      const file = join(this.#dir, path);
      mkdirSync(dirname(file), { recursive: true });
      writeFileSync(`${file}.new`, /Corefile|\.server|\.override/.test(path) ? this.#local(text) : text);
      renameSync(`${file}.new`, file);
    }
  }

  /** A start is when a bad Corefile is fatal. */
  async start(program: CoreDnsProgram = "coredns"): Promise<Process> {
    await ensurePrograms([program]);
    const args = ["-conf", join(this.#dir, "Corefile"), "-dns.port", String(this.port)];
    return await startProcess(programPath(program), args, { ready: /^CoreDNS-\d/m });
  }

  #local(text: string): string {
    const { kubeconfig, servers } = this.around;
    const [health, ready, metrics] = this.#ports;
    const server = (word: string) => {
      if (!/^127\.0\.0\.1:\d+$/.test(word) && !servers[word]) throw new Error(`${word} is no server of the test's`);
      return servers[word] ? `127.0.0.1:${servers[word]}` : word;
    };
    return text
      .replace(
        /^( *forward \S+) (.*?)( \{)?$/gm,
        (_, head, to, brace = "") => `${head} ${to.split(" ").map(server).join(" ")}${brace}`,
      )
      .replace(
        /^([^\s#(].* \{\n)([\s\S]*?^\})/gm,
        (_, head, body) => `${head}${/^ *bind /m.test(body) ? "" : "    bind 127.0.0.1\n"}${body}`,
      )
      .replace(/:53\b/g, `:${this.port}`)
      .replace(/^( *kubernetes .*\{)$/gm, `$1\n        kubeconfig ${kubeconfig}`)
      .replace(/^( *health)$/gm, `$1 127.0.0.1:${health}`)
      .replace(/^( *ready)$/gm, `$1 127.0.0.1:${ready}`)
      .replace(/:9153$/gm, `127.0.0.1:${metrics}`)
      .replaceAll("/etc/coredns", this.#dir);
  }
}
