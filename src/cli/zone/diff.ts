import { formatLine } from "../../dns/line.ts";
import { diffVersions } from "../../store/diff.ts";
import type { ZoneHistory } from "../../store/history.ts";
import type { VersionFacts } from "../../store/kept.ts";
import { orderKey, splitLines, unmarked } from "../../store/lines.ts";
import type { Difference, Snapshot } from "../../store/version.ts";
import { parseFlags, toggle, UsageError, type Values } from "../flags.ts";
import type { Progress } from "../pull/progress.ts";
import { coloured, print, printable } from "../terminal.ts";
import { CLUSTER_FLAGS, withCluster, zoneOperand } from "./command.ts";
import { type FoundZone, findZone } from "./find.ts";
import { LineSorter } from "./line-sorter.ts";
import { MOMENT_HELP, momentFlag } from "./moment.ts";
import { textOfParts } from "./parts.ts";
import { counted, historyOf, versionAt, versionBefore, whileKept } from "./versions.ts";

const USAGE = `Usage: zonesync diff ZONE [--from WHEN] [--to WHEN] [--held] [flags]

Prints the last change to a zone: a record a line after - or +, sorted by name. ZONE is a Zone's name or its origin.
${MOMENT_HELP}`;

const FLAGS = {
  from: momentFlag("the version to start from (default: the version before --to)"),
  to: momentFlag("the version to end at (default: the current version)"),
  held: toggle("end at the version that a guard is holding back"),
  ...CLUSTER_FLAGS,
};

const BATCH_BYTES = 64 * 1024;

/** A first load that is held has no version before it. */
function rangeOf(
  zone: FoundZone,
  history: ZoneHistory,
  { from, to, held }: Values<typeof FLAGS>,
): { before?: VersionFacts; after: VersionFacts } {
  const after = held ? history.held : versionAt(zone, history, to);
  if (!after) throw new Error(`no guard is holding back a version of Zone ${zone.name}`);
  if (from === undefined) return { before: held ? history.current : versionBefore(zone, history, after), after };
  return { before: versionAt(zone, history, from), after };
}

async function* changes(before: Snapshot | undefined, after: Snapshot): AsyncGenerator<Difference> {
  if (before) yield* diffVersions(before, after);
  else for await (const { text } of textOfParts(after)) yield { removed: [], added: splitLines(text) };
}

function shown(signedLine: string): string {
  return `${coloured(signedLine.startsWith("-") ? "red" : "green", printable(signedLine))}\n`;
}

async function printDiff(before: Snapshot | undefined, after: Snapshot, progress: Progress): Promise<void> {
  const sorter = new LineSorter();
  let count = 0;
  for await (const { removed, added } of changes(before, after)) {
    // The key sorts by name, and then what went before what came. The line follows its last zero byte.
    for (const line of removed) sorter.add(`${orderKey(line)}\0a\0-${unmarked(line)}`);
    for (const line of added) sorter.add(`${orderKey(line)}\0b\0+${unmarked(line)}`);
    count += removed.length + added.length;
    progress.show(`comparing: ${counted(count, "record")} so far`);
  }
  progress.show("");
  const [oldSoa, newSoa] = [before && formatLine(before.soa), formatLine(after.soa)];
  let batch = oldSoa === newSoa ? "" : `${oldSoa ? shown(`-${oldSoa}`) : ""}${shown(`+${newSoa}`)}`;
  for (const entry of sorter.sorted()) {
    batch += shown(entry.slice(entry.lastIndexOf("\0") + 1));
    if (batch.length < BATCH_BYTES) continue;
    await print(batch);
    batch = "";
  }
  await print(batch);
}

export async function diff(args: string[]): Promise<void> {
  const { values, operands } = parseFlags(args, USAGE, FLAGS, 1);
  const typed = zoneOperand(operands);
  if (values.held && values.to !== undefined) throw new UsageError("--held and --to both say where to end: give one");
  await withCluster(values, async (cluster) => {
    const zone = await findZone(cluster, typed);
    const history = await historyOf(cluster, zone);
    const { before, after } = rangeOf(zone, history, values);
    await whileKept(cluster, zone, history, async (open) => {
      await printDiff(before && (await open(before)), await open(after), cluster.progress);
    });
  });
}
