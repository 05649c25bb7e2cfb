import { close, openSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { DEFAULT_POLL_MS } from "../../src/loader/coredns/corefile.ts";
import { freePort } from "../../test/support/ports.ts";
import { Process, run, tempDir } from "../../test/support/process.ts";
import { programPath } from "../../test/support/programs.ts";
import { Client } from "../rig/client.ts";
import { now } from "../rig/clock.ts";
import { Source } from "../rig/source.ts";
import { addressOf } from "../rig/wire.ts";
import { type Contender, type Stage, sendNotify } from "./contender.ts";

async function prepare(stage: Stage, plugin: string) {
  const port = await freePort();
  const corefile = join(tempDir("coredns"), "Corefile");
  const blocks = (stage.origins ?? [Source.origin]).map(
    (origin) => `${origin}:${port} {\nbind 127.0.0.1\n${plugin}\n}\n`,
  );
  writeFileSync(corefile, blocks.join(""));
  const coredns = new Process(programPath("coredns"), ["-conf", corefile], { ready: /^CoreDNS-\d/m });
  stage.defer(() => coredns.kill());
  return { port, programs: () => ({ coredns }), load: () => coredns.start() };
}

/** The `secondary` plugin. */
export async function prepareSecondary(stage: Stage): Promise<Contender> {
  const server = await prepare(stage, `secondary {\ntransfer from 127.0.0.1:${stage.via ?? stage.source.port}\n}`);
  const client = await Client.open(server.port);
  stage.defer(() => client.close());
  return { ...server, announce: async (change) => sendNotify(client, change) };
}

/**
 * CoreDNS with one zone file, as `dig` prints the primary's AXFR, polled as often as the loader has it poll.
 * Nothing is timed until the file is in place.
 */
export async function prepareFloor(stage: Stage): Promise<Contender> {
  const file = join(tempDir("floor"), "zone");
  const transfer = ["@127.0.0.1", "-p", String(stage.source.port), Source.origin, "AXFR"];
  let text = await run(programPath("dig"), ["-r", ...transfer, "+noall", "+answer", "+onesoa"]);
  // Unwritten pages would be flushed by the rename, while the clock runs.
  writeFileSync(file, text, { flush: true });
  return {
    ...(await prepare(stage, `file ${file} {\nreload ${DEFAULT_POLL_MS}ms\n}`)),
    async announce({ name, serial }) {
      text = text
        .replace(/(\sSOA\s+\S+ \S+ )\d+/, `$1${serial}`)
        .replace(new RegExp(`(\\n${name}\\.\\s.*\\s)[\\d.]+(?=\\n)`), `$1${addressOf(serial)}`);
      writeFileSync(`${file}.new`, text, { flush: true });
      // While the old file is open, the rename does not wait for its blocks to be freed.
      const old = openSync(file, "r");
      renameSync(`${file}.new`, file);
      const replacedAt = now();
      close(old);
      return replacedAt;
    },
  };
}
