// Primaries with their default settings, as a reader of the docs has them. Those of `startPrimary` are tuned for tests.
import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { querySerial } from "../dig.ts";
import { freePort } from "../ports.ts";
import { Process, tempDir } from "../process.ts";
import { ensurePrograms, programPath } from "../programs.ts";
import { bind } from "./bind.ts";
import { knot } from "./knot.ts";
import { nsd } from "./nsd.ts";
import { powerdns } from "./powerdns.ts";

const DRIVERS = { bind, knot, nsd, powerdns };

export type StockKind = keyof typeof DRIVERS;

/** Only what keeps a server in its folder, on loopback, and away from the hosts in NS records. Knot logs more. */
const BASE: Record<StockKind, (dir: string, port: number) => string> = {
  bind: (dir, port) => `controls { };
options {
  directory "${dir}";
  pid-file none;
  session-keyfile none;
  listen-on port ${port} { 127.0.0.1; };
  listen-on-v6 { none; };
  recursion no;
  dnssec-validation no;
  notify explicit;
};
`,
  knot: (dir, port) => `server:
    rundir: "${dir}"
    listen: 127.0.0.1@${port}
log:
  - target: stderr
    any: debug
database:
    storage: "${dir}"
`,
  nsd: (dir, port) => `server:
  ip-address: 127.0.0.1@${port}
  username: ""
  chroot: ""
  database: ""
  pidfile: ""
  zonesdir: "${dir}"
  zonelistfile: "${dir}/zone.list"
  xfrdfile: "${dir}/xfrd.state"
  xfrdir: "${dir}"
remote-control:
  control-enable: no
`,
  powerdns: (dir, port) => `socket-dir=${dir}
local-address=127.0.0.1:${port}
query-local-address=127.0.0.1
disable-syslog=yes
security-poll-suffix=
only-notify=
`,
};

export interface StockPrimary {
  address: string;
  port: number;
  dir: string;
  /** Holds the zone, under the name that the examples use. */
  zoneFile: string;
  process: Process;
  /** Starts it, or starts it again, with this configuration. */
  runWith(config: string): Promise<void>;
}

export async function stockPrimary(kind: StockKind, origin: string, zone: string): Promise<StockPrimary> {
  const driver = DRIVERS[kind];
  await ensurePrograms(driver.programs);
  const [dir, port] = [tempDir(kind), await freePort()];
  const configFile = join(dir, kind === "powerdns" ? "pdns.conf" : "server.conf");
  const zoneFile = join(dir, `${origin}.zone`);
  await writeFile(zoneFile, zone);
  const process = new Process(programPath(driver.programs[0]), driver.args({ dir, configFile }), {
    cwd: dir,
    hopeless: driver.loadFailure,
    ready: () => querySerial(port, origin, { timeoutMs: 250 }),
  });
  async function runWith(config: string): Promise<void> {
    await process.stop();
    await writeFile(configFile, BASE[kind](dir, port) + config);
    await process.start();
  }
  return { address: "127.0.0.1", port, dir, zoneFile, process, runWith };
}
