import { timeText } from "../../api/time.ts";
import { isWithin, type Name } from "../../dns/name.ts";
import { nameKey, parseName } from "../../dns/name-text.ts";
import { rereading, type ZoneHistory } from "../../store/history.ts";
import type { VersionFacts } from "../../store/kept.ts";
import type { Difference } from "../../store/version.ts";
import { optional, parseFlags, type Values } from "../flags.ts";
import { jsonText, print, printable, table } from "../terminal.ts";
import { changesTo } from "./changes.ts";
import { CLUSTER_FLAGS, OUTPUT_FLAGS, withCluster, zoneOperand } from "./command.ts";
import { type FoundZone, findZone } from "./find.ts";
import { MOMENT_HELP, momentFlag } from "./moment.ts";
import { counted, historyOf, nothingStored, versionAt } from "./versions.ts";

const USAGE = `Usage: zonesync history ZONE [--name NAME] [--from WHEN] [--to WHEN] [-o json] [flags]

Lists the kept versions of a zone, newest first. ZONE is a Zone's name or its origin.
${MOMENT_HELP}`;

const FLAGS = {
  name: optional("NAME", "only the changes to this name, with their records", (text) =>
    text === "@" ? "@" : parseName(text),
  ),
  from: momentFlag("the oldest version to list"),
  to: momentFlag("the newest version to list"),
  ...OUTPUT_FLAGS,
  ...CLUSTER_FLAGS,
};

const HEADINGS = ["SERIAL", "TIME", "SOURCE", "KIND", "ADDED", "REMOVED", "RECORDS", "STATE"];
/** More would push the newest off a terminal's screen. */
const TERMINAL_ROWS = 40;

/** What is not known is null, so that every version has the same fields. */
function listed({ id, serial, storedAt, source, kind, added, removed, records }: VersionFacts, state: string) {
  const arrival = { source: source ?? null, kind: kind ?? null, added: added ?? null, removed: removed ?? null };
  return { serial, time: timeText(storedAt), ...arrival, records, state, id };
}

type Row = ReturnType<typeof listed> & { change?: Difference };

/** A name that does not end in the origin is taken to lie below it. */
function nameIn({ origin }: FoundZone, name: Name | "@"): Name {
  if (name === "@") return origin;
  return isWithin(origin, name) ? name : Buffer.concat([name.subarray(0, -1), origin]);
}

async function rowsOf(zone: FoundZone, history: ZoneHistory, { name, from, to }: Values<typeof FLAGS>): Promise<Row[]> {
  const { current, versions } = history;
  const isBeforeAll = !from || ("time" in from && versions.every(({ storedAt }) => storedAt > from.time));
  const first = isBeforeAll ? 0 : versionAt(zone, history, from).storedAt;
  const last = to ? versionAt(zone, history, to).storedAt : Infinity;
  const isAsked = ({ storedAt }: VersionFacts): boolean => storedAt >= first && storedAt <= last;
  const currentState = zone.object.status?.pinnedSerial === current?.serial ? "pinned" : "current";
  const rowOf = (version: VersionFacts): Row => listed(version, version === current ? currentState : "kept");
  if (!name) return versions.filter(isAsked).map(rowOf);
  const rows: Row[] = [];
  for await (const { after, removed, added } of changesTo(history, [nameIn(zone, name)])) {
    if (isAsked(after)) rows.push({ ...rowOf(after), change: { removed, added } });
  }
  return rows;
}

function textOf(rows: readonly Row[]): string {
  const cells = rows.map((it) =>
    [it.serial, it.time, it.source, it.kind, it.added, it.removed, it.records, it.state].map(
      (cell) => `${cell ?? "-"}`,
    ),
  );
  const [heading, ...lines] = table([HEADINGS, ...cells]).split("\n");
  const signed = (sign: string, records: string[] = []): string[] => records.map((it) => printable(`  ${sign}${it}`));
  const body = rows.flatMap(({ change }, at) => [
    lines[at],
    ...signed("-", change?.removed),
    ...signed("+", change?.added),
  ]);
  return `${[heading, ...body].join("\n")}\n`;
}

/** The newest versions, with the first records of each change that the log has. */
export function recentChanges({ versions, changeOf }: ZoneHistory, count: number): string {
  const rows = versions.slice(0, count).map((version, index) => {
    const { removed = [], added = [] } = changeOf(version) ?? {};
    return {
      ...listed(version, index === 0 ? "current" : "kept"),
      change: { removed: removed.slice(0, 2), added: added.slice(0, 2) },
    };
  });
  return textOf(rows);
}

export async function history(args: string[]): Promise<void> {
  const { values, operands } = parseFlags(args, USAGE, FLAGS, 1);
  const typed = zoneOperand(operands);
  await withCluster(values, async (cluster) => {
    const zone = await findZone(cluster, typed);
    const { versions, held, oldest } = await rereading(async () => {
      const history = await historyOf(cluster, zone);
      if (history.versions.length === 0 && !history.held) throw nothingStored(zone);
      return { versions: await rowsOf(zone, history, values), held: history.held, oldest: history.versions.at(-1) };
    });
    const heldRow = held ? { ...listed(held, "held"), message: held.held } : null;
    const report = { zone: zone.name, origin: nameKey(zone.origin), versions, held: heldRow };
    if (values.output === "json") return await print(jsonText(report));
    if (values.name && oldest && versions.length === 0) {
      const name = nameKey(nameIn(zone, values.name));
      return await print(
        printable(`No such change touched ${name} The history begins at ${timeText(oldest.storedAt)}.\n`),
      );
    }
    const shown = process.stdout.isTTY && !values.from ? versions.slice(0, TERMINAL_ROWS) : versions;
    await print(textOf([...(heldRow && !values.name ? [heldRow] : []), ...shown]));
    if (shown.length < versions.length) {
      await print(`\nTo see ${counted(versions.length - shown.length, "more version")}, use --from, --to or --name.\n`);
    }
    if (held) await print(printable(`\nSerial ${held.serial} is held: ${held.held}\n`));
  });
}
