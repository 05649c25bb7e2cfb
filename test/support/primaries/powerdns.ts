import { writeFile } from "node:fs/promises";
import { isIPv6 } from "node:net";
import { run } from "../process.ts";
import { programPath } from "../programs.ts";
import { type Driver, each } from "./driver.ts";

function endpoint({ address, port }: { address: string; port: number }): string {
  return isIPv6(address) ? `[${address}]:${port}` : `${address}:${port}`;
}

/** It keeps no history, so it answers IXFR with the whole zone. */
export const powerdns: Driver = {
  programs: ["pdns_server", "pdns_control", "pdnsutil", "named-compilezone"],
  args: ({ dir }) => [`--config-dir=${dir}`],
  loadFailure: /error at .* parsing/,
  isDynamic: () => false,

  // An empty only-notify keeps it from looking up and notifying the hosts in NS records.
  config: (setup) => `launch=bind
bind-config=${setup.dir}/zones.conf
${setup.key ? `bind-dnssec-db=${setup.dir}/keys.db` : ""}
socket-dir=${setup.dir}
local-address=${endpoint(setup)}
query-local-address=${setup.address}
disable-syslog=yes
loglevel=6
security-poll-suffix=
primary=yes
only-notify=
also-notify=${setup.notify.map(endpoint).join(",")}
allow-axfr-ips=${setup.key ? "" : "127.0.0.0/8,::1"}
max-tcp-connections=1000
cache-ttl=0
query-cache-ttl=0
negquery-cache-ttl=0
zone-cache-refresh-interval=0
distributor-threads=1
${setup.extraServer}
`,

  async prepare({ dir, zones, key, extraZone }) {
    const list = each(zones, ({ origin, file }) => `zone "${origin}" { type master; file "${file}"; ${extraZone} };`);
    await writeFile(`${dir}/zones.conf`, `${list}\n`);
    if (!key) return;
    const pdnsutil = (...args: string[]) => run(programPath("pdnsutil"), [`--config-dir=${dir}`, ...args]);
    await pdnsutil("create-bind-db", `${dir}/keys.db`);
    await pdnsutil("import-tsig-key", key.name, key.algorithm, key.secret);
    for (const { origin } of zones) await pdnsutil("set-meta", origin, "TSIG-ALLOW-AXFR", key.name);
  },

  async reload({ dir, notify }, { origin }) {
    const control = (...args: string[]) => run(programPath("pdns_control"), [`--config-dir=${dir}`, ...args]);
    await control("bind-reload-now", origin);
    if (notify.length > 0) await control("notify", origin);
  },

  async stopAndForget(_setup, _zone, server) {
    await server.stop();
  },
};
