import type { Key } from "../keys.ts";
import type { Process } from "../process.ts";
import type { Program } from "../programs.ts";

export interface ZoneFile {
  /** With its final dot. */
  origin: string;
  file: string;
  signed: boolean;
}

/** What a server's configuration is made from. */
export interface Setup {
  dir: string;
  configFile: string;
  address: string;
  port: number;
  zones: ZoneFile[];
  key: Key | undefined;
  notify: { address: string; port: number }[];
  extraServer: string;
  extraZone: string;
  edit: (config: string) => string;
}

/** What differs between one kind of primary and another. */
export interface Driver {
  /** The server first. */
  programs: [Program, ...Program[]];
  config(setup: Setup): string;
  args(setup: Pick<Setup, "dir" | "configFile">): string[];
  /** What it logs when it cannot load a zone. */
  loadFailure: RegExp;
  /** Runs once, before the first start. */
  prepare?(setup: Setup): Promise<void>;
  /** Whether a zone is changed by dynamic update, which is quick at any size, and not through its file. */
  isDynamic(zone: ZoneFile): boolean;
  /** Makes it read a changed file, where SIGHUP is not enough. */
  reload?(setup: Setup, zone: ZoneFile, server: Process): Promise<void>;
  /** Drops the history of a zone and leaves the server stopped. */
  stopAndForget(setup: Setup, zone: ZoneFile, server: Process): Promise<void>;
}

export function each<T>(items: readonly T[], text: (item: T, index: number) => string): string {
  return items.map(text).join("\n");
}
