import { formatLine } from "../../dns/line.ts";
import { joinLines, splitLines, unmarked } from "../../store/lines.ts";
import { parseFlags } from "../flags.ts";
import { print, printable } from "../terminal.ts";
import { CLUSTER_FLAGS, withCluster, zoneOperand } from "./command.ts";
import { findZone } from "./find.ts";
import { MOMENT_HELP, momentFlag } from "./moment.ts";
import { textOfParts } from "./parts.ts";
import { counted, historyOf, versionAt, whileKept } from "./versions.ts";

const USAGE = `Usage: zonesync export ZONE [--serial WHEN] [flags]

Prints the stored zone as a master file, with the records that AXFR gave. ZONE is a Zone's name or its origin.
${MOMENT_HELP}`;

const FLAGS = { serial: momentFlag("a kept version, instead of the current one"), ...CLUSTER_FLAGS };

const QUIET_RECORDS = 5000;

export async function exportZone(args: string[]): Promise<void> {
  const { values, operands } = parseFlags(args, USAGE, FLAGS, 1);
  const typed = zoneOperand(operands);
  await withCluster(values, async (cluster) => {
    const zone = await findZone(cluster, typed);
    const history = await historyOf(cluster, zone, values.serial !== undefined);
    const version = versionAt(zone, history, values.serial);
    let [done, reached] = [0, 0];
    await whileKept(cluster, zone, history, async (open) => {
      const snapshot = await open(version);
      if (done === 0) await print(`${formatLine(snapshot.soa)}\n`);
      done ||= 1;
      for await (const { text, to } of textOfParts(snapshot, reached)) {
        const lines = splitLines(text);
        await print(printable(joinLines(lines.map(unmarked))));
        [done, reached] = [done + lines.length, to];
        // On a terminal the records themselves are the progress, and the first few may go to one through `head`.
        if (!process.stdout.isTTY && done > QUIET_RECORDS)
          cluster.progress.show(`${done.toLocaleString("en")} of ${counted(version.records, "record")}`);
      }
    });
  });
}
