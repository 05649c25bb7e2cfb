import { run } from "../process.ts";
import { programPath } from "../programs.ts";
import { type Driver, each } from "./driver.ts";

/** It sends NOTIFY over TCP. */
export const knot: Driver = {
  programs: ["knotd", "knotc", "nsupdate"],
  args: ({ configFile }) => ["-c", configFile],
  loadFailure: /zone event 'load' failed/,
  isDynamic: () => true,

  config({ dir, address, port, zones, key, notify, extraServer, extraZone }) {
    const withKey = key ? `key: ${key.name}` : "";
    const remotes = each(
      notify,
      (target, index) => `remote:
  - id: secondary${index}
    address: ${target.address}@${target.port}
    via: ${address}
    ${withKey}`,
    );
    return `server:
    rundir: "${dir}"
    listen: ${address}@${port}
    udp-workers: 1
    tcp-workers: 2
    background-workers: 2
    tcp-io-timeout: 0
    ${extraServer}
log:
  - target: stderr
    any: info
database:
    storage: "${dir}"
${key ? `key:\n  - id: ${key.name}\n    algorithm: ${key.algorithm}\n    secret: ${key.secret}` : ""}
${remotes}
acl:
  - id: transfer
    action: transfer
    ${withKey}
  - id: update
    action: update
template:
  - id: default
    storage: "${dir}"
    acl: [transfer, update]
    ${notify.length > 0 ? `notify: [${notify.map((_, index) => `secondary${index}`).join(", ")}]` : ""}
    zonefile-sync: -1
    journal-max-depth: 100000
    ${extraZone}
zone:
${each(zones, ({ origin, file }) => `  - domain: "${origin}"\n    file: "${file}"`)}
`;
  },

  async stopAndForget({ configFile }, zone, server) {
    // All zones share one journal, and only the running server can take one of them out of it.
    await server.start();
    await run(programPath("knotc"), ["-c", configFile, "--force", "--blocking", "zone-purge", zone.origin, "+journal"]);
    await server.stop();
  },
};
