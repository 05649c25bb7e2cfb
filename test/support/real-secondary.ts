// Real name servers as secondaries. None sends NOTIFY, and each contacts only its primary, on 127.0.0.1.
import assert from "node:assert";
import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { query, querySerial } from "./dig.ts";
import type { Key } from "./keys.ts";
import { each } from "./primaries/driver.ts";
import { nsdServer } from "./primaries/nsd.ts";
import { Process, tempDir } from "./process.ts";
import { ensurePrograms, programPath } from "./programs.ts";

export interface SecondaryOptions {
  port: number;
  primaryPort: number;
  /** With their final dots. */
  origins: readonly string[];
  /** Signs its requests, and NOTIFY to it. Only BIND can do without one. */
  key?: Key;
  /** For BIND: the loopback address that its requests come from. */
  source?: string;
  /** For BIND: the body of a `tls` block, through which it then transfers. */
  tls?: string;
}

type Setup = SecondaryOptions & { dir: string };

function bind({ dir, port, primaryPort, origins, key, tls, source = "127.0.0.1" }: Setup): string {
  const primary = `127.0.0.1 port ${primaryPort} ${key ? `key "${key.name}"` : ""} ${tls ? "tls hub" : ""}`;
  return `${key?.fileText ?? ""}
${tls ? `tls hub { ${tls} };` : ""}
controls { };
options {
  directory "${dir}";
  pid-file none;
  session-keyfile none;
  listen-on port ${port} { 127.0.0.1; };
  listen-on-v6 { none; };
  recursion no;
  dnssec-validation no;
  notify no;
  allow-transfer { any; };
  transfer-source ${source};
  transfers-per-ns 10;
  serial-query-rate 1000;
  max-records-per-type 0;
  max-types-per-name 0;
  check-names secondary ignore;
};
${each(origins, (origin, index) => `zone "${origin}" { type secondary; file "${index}.db"; primaries { ${primary}; }; };`)}
`;
}

function knot({ dir, port, primaryPort, origins, key }: Setup): string {
  assert(key);
  return `server:
    rundir: "${dir}"
    listen: 127.0.0.1@${port}
    udp-workers: 1
    tcp-workers: 1
    background-workers: 1
    tcp-io-timeout: 0
    tcp-remote-io-timeout: 30000
log:
  - target: stderr
    any: info
database:
    storage: "${dir}"
key:
  - id: ${key.name}
    algorithm: ${key.algorithm}
    secret: ${key.secret}
remote:
  - id: primary
    address: 127.0.0.1@${primaryPort}
    key: ${key.name}
acl:
  - id: notify
    action: notify
    key: ${key.name}
  - id: transfer
    action: transfer
template:
  - id: default
    storage: "${dir}"
    master: primary
    acl: [notify, transfer]
    zonefile-sync: -1
zone:
${each(origins, (origin) => `  - domain: "${origin}"`)}
`;
}

function nsd({ dir, port, primaryPort, origins, key }: Setup): string {
  assert(key);
  return `${nsdServer({ dir, address: "127.0.0.1", port, key })}pattern:
  name: secondary
  request-xfr: 127.0.0.1@${primaryPort} ${key.name}
  allow-notify: 127.0.0.1 ${key.name}
  provide-xfr: 127.0.0.1 NOKEY
${each(origins, (origin) => `zone:\n  name: "${origin}"\n  include-pattern: secondary`)}
`;
}

const KINDS = {
  bind: { program: "named", args: ["-g", "-n", "2", "-c"], config: bind },
  knot: { program: "knotd", args: ["-c"], config: knot },
  nsd: { program: "nsd", args: ["-d", "-c"], config: nsd },
} as const;

export interface Secondary {
  port: number;
  process: Process;
  reaches(origin: string, serial: number): Promise<void>;
}

export async function startSecondary(kind: keyof typeof KINDS, options: SecondaryOptions): Promise<Secondary> {
  const { program, args, config } = KINDS[kind];
  const { port } = options;
  await ensurePrograms([program]);
  const dir = tempDir(kind);
  const file = join(dir, "server.conf");
  await writeFile(file, config({ ...options, dir }));
  const process = new Process(programPath(program), [...args, file], {
    cwd: dir,
    ready: () => query(port, options.origins[0], "SOA", { timeoutMs: 500 }),
  });
  await process.start();
  const reaches = (origin: string, serial: number) =>
    process.waitFor(async () => (await querySerial(port, origin, { timeoutMs: 500 })) === serial, 60_000);
  return { port, process, reaches };
}
