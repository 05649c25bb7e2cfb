import { freePort } from "../../test/support/ports.ts";
import type { Process } from "../../test/support/process.ts";
import { startSecondary } from "../../test/support/real-secondary.ts";
import { absolute } from "../../test/support/zones.ts";
import { Client } from "../rig/client.ts";
import { Source } from "../rig/source.ts";
import { type Contender, type Stage, sendNotify } from "./contender.ts";

/** BIND, Knot or NSD, as the tests set them up: without NSD's wait between reloads, or BIND's between SOA queries. */
export async function preparePeer(kind: "bind" | "knot" | "nsd", stage: Stage): Promise<Contender> {
  const { key } = stage.source;
  const port = await freePort();
  const client = await Client.open(port);
  stage.defer(() => client.close());
  const programs: Record<string, Process> = {};
  return {
    port,
    programs: () => programs,
    async load() {
      const origins = (stage.origins ?? [Source.origin]).map(absolute);
      const { process } = await startSecondary(kind, {
        port,
        primaryPort: stage.via ?? stage.source.port,
        origins,
        key,
      });
      stage.defer(() => process.kill());
      programs[kind] = process;
    },
    announce: async (change) => sendNotify(client, change, key),
  };
}
