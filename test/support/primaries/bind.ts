import { rm } from "node:fs/promises";
import { isIPv6 } from "node:net";
import { networkInterfaces } from "node:os";
import { type Driver, each, type ZoneFile } from "./driver.ts";

export const bind: Driver = {
  programs: ["named", "nsupdate", "named-compilezone"],
  args: ({ configFile }) => ["-g", "-n", "2", "-c", configFile],
  loadFailure: /not loaded due to errors/,

  // It would strip a dynamic zone of the old signatures that it cannot renew, and change the serial.
  isDynamic: (zone) => !zone.signed,

  config({ dir, address, port, zones, key, notify, extraServer, extraZone }) {
    const [family, otherFamily] = isIPv6(address) ? ["-v6", ""] : ["", "-v6"];
    const withKey = key ? `key "${key.name}"` : "";
    const changes = (zone: ZoneFile) =>
      this.isDynamic(zone) ? "allow-update { any; };" : "ixfr-from-differences yes;";
    return `${key?.fileText ?? ""}
controls { };
options {
  directory "${dir}";
  pid-file none;
  session-keyfile none;
  listen-on${family} port ${port} { ${address}; };
  listen-on${otherFamily} { none; };
  recursion no;
  dnssec-validation no;
  allow-transfer { ${withKey || "any"}; };
  transfers-out 1000;
  tcp-clients 1000;
  max-ixfr-ratio unlimited;
  notify ${notify.length > 0 ? "explicit" : "no"};
  notify-source${family} ${address};
  also-notify { ${each(notify, (target) => `${target.address} port ${target.port} ${withKey};`)} };
  notify-delay 0;
  notify-rate 100000;
  startup-notify-rate 100000;
  max-records-per-type 0;
  max-types-per-name 0;
  check-names primary ignore;
  check-integrity no;
  check-mx ignore;
  ${extraServer}
};
${each(zones, (zone) => `zone "${zone.origin}" { type primary; file "${zone.file}"; ${changes(zone)} ${extraZone} };`)}
`;
  },

  async prepare({ address }) {
    const assigned = Object.values(networkInterfaces()).flat();
    if (!assigned.some((entry) => entry?.address === address)) {
      throw new Error(`BIND listens only on an interface's own addresses: use another kind of primary for ${address}`);
    }
  },

  async stopAndForget(_setup, zone, server) {
    await server.stop();
    await rm(`${zone.file}.jnl`, { force: true });
  },
};
