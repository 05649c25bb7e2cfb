import { writeFileSync } from "node:fs";
import { join } from "node:path";
import type { Key } from "../support/keys.ts";
import type { Node } from "../support/node/node.ts";
import { NODE_ADDRESS } from "../support/node/sandbox.ts";
import { bind } from "../support/primaries/bind.ts";
import type { Setup } from "../support/primaries/driver.ts";
import { tempDir } from "../support/process.ts";
import { ensurePrograms, programPath } from "../support/programs.ts";
import { absolute } from "../support/zones.ts";

export const PRIMARY = { address: NODE_ADDRESS, port: 5300 };

export interface NodePrimary {
  /** Each transfer that has started, from BIND's log, such as "small.example AXFR". */
  transfers(): string[];
  /** Makes one change, from lines such as "add NAME 300 A ADDRESS". */
  update(origin: string, lines: readonly string[]): Promise<void>;
}

/** BIND on the node's own address, since a large zone does not fit in a pod's ConfigMap. */
export async function startNodePrimary(
  node: Node,
  files: Record<string, string>,
  key: Key,
  notify: string,
): Promise<NodePrimary> {
  await ensurePrograms(["named", "nsupdate"]);
  const dir = tempDir("bind");
  const zones = Object.entries(files).map(([origin, text]) => {
    writeFileSync(join(dir, origin), text);
    return { origin: absolute(origin), file: join(dir, origin), signed: false };
  });
  const setup: Setup = {
    ...PRIMARY,
    dir,
    configFile: join(dir, "named.conf"),
    zones,
    key,
    notify: [{ address: notify, port: 53 }],
    extraServer: "",
    extraZone: "",
    edit: (text) => text,
  };
  writeFileSync(setup.configFile, bind.config(setup));
  const options = { ready: /all zones loaded/, hopeless: bind.loadFailure };
  const named = await node.start(programPath("named"), bind.args(setup), options);
  return {
    transfers: () =>
      [...named.log.matchAll(/transfer of '(.+?)\/IN': (.+?) started/g)].map(([, origin, kind]) => `${origin} ${kind}`),
    async update(origin, lines) {
      const update = [`server ${PRIMARY.address} ${PRIMARY.port}`, `zone ${origin}`, ...lines];
      await node.run("nsupdate", ["-v", "-t", "60"], `${update.join("\n")}\nsend\n`);
    },
  };
}
