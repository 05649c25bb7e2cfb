#!/usr/bin/env node
import { readFileSync } from "node:fs";
import { HelpWanted, UsageError } from "./flags.ts";
import { printable } from "./terminal.ts";

type Command = (args: string[]) => Promise<void>;

/** Each is loaded only when it runs, so that `pull` starts at once and never loads the Kubernetes client. */
const COMMANDS = new Map<string, () => Promise<Command>>([
  ["export", async () => (await import("./zone/export.ts")).exportZone],
  ["history", async () => (await import("./zone/history.ts")).history],
  ["diff", async () => (await import("./zone/diff.ts")).diff],
  ["rollback", async () => (await import("./zone/pin.ts")).rollback],
  ["resume", async () => (await import("./zone/pin.ts")).resume],
  ["trace", async () => (await import("./trace/trace.ts")).trace],
  ["pull", async () => (await import("./pull/pull.ts")).pull],
  ["operator", async () => (await import("./operator.ts")).operator],
  ["loader", async () => (await import("./loader.ts")).loader],
  ["unwire", async () => (await import("./unwire.ts")).unwire],
  ["apply-zones", async () => (await import("./apply-zones.ts")).applyZones],
]);

const USAGE = `Usage: zonesync COMMAND [flags]

Makes a Kubernetes cluster a DNS secondary.

Commands:
  export       print a stored zone as a master file
  history      list the kept versions of a zone
  diff         print what changed between two versions
  rollback     serve an earlier version, and stay there
  resume       follow the primaries again
  trace        say why a name resolves as it does
  pull         transfer a zone to a file, with no cluster

Commands that the chart runs:
  operator     transfer each Zone into ConfigMaps
  loader       serve those ConfigMaps, alone or beside CoreDNS
  unwire       take the zones out of cluster DNS, before uninstalling
  apply-zones  create, update and delete the Zones in the chart's values

"zonesync COMMAND --help" lists a command's flags, and "zonesync --version" gives the version.`;

function version(): string {
  return JSON.parse(readFileSync(new URL("../../package.json", import.meta.url), "utf8")).version;
}

function explain(error: NodeJS.ErrnoException & { port?: number }): string {
  if (error.code === "EADDRINUSE") return `port ${error.port} is in use: stop what has it, or choose another`;
  if (error.code === "EACCES" && error.port) return `port ${error.port} needs privileges: choose one above 1023`;
  return error instanceof TypeError ? String(error.stack) : error.message;
}

/** As with kubectl, the flags that choose a cluster may stand before the command. */
function commandFirst(words: string[]): string[] {
  let at = 0;
  while (/^(-n|--(namespace|context|kubeconfig)(=|$))/.test(words[at] ?? "")) at += /^-n.|=/.test(words[at]) ? 1 : 2;
  return at < words.length ? [words[at], ...words.toSpliced(at, 1)] : [];
}

const [name, ...args] = commandFirst(process.argv.slice(2));
const load = COMMANDS.get(name);
try {
  if (name === "--version") throw new HelpWanted(version());
  if (["help", "--help", "-h"].includes(name)) throw new HelpWanted(USAGE);
  if (!load) throw new UsageError(name ? `there is no command ${JSON.stringify(name)}` : "a command is missing");
  await (await load())(args);
} catch (error) {
  if (error instanceof HelpWanted) console.log(error.message);
  else if (error instanceof UsageError) {
    console.error(`zonesync: ${printable(error.message)}\nSee "zonesync ${load ? `${name} ` : ""}--help".`);
    process.exitCode = 2;
  } else {
    console.error(`zonesync: ${printable(explain(error as Error))}`);
    process.exitCode = 1;
  }
}
