import { once } from "node:events";

/** Control codes, and the marks that reorder or hide text. A line break is neither. */
const UNPRINTABLE = /(?!\n)[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu;
const COLOURS = { red: 31, green: 32 } as const;

/** Text that a terminal shows and does not obey. Other bytes become `\DDD`, as in a master file. */
export function printable(text: string): string {
  const escaped = (byte: number): string => `\\${String(byte).padStart(3, "0")}`;
  return text.replace(UNPRINTABLE, (character) => [...Buffer.from(character)].map(escaped).join(""));
}

export function jsonText(value: unknown): string {
  const escaped = (unit: string): string => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return `${JSON.stringify(value, undefined, 2).replace(/[\x7f-\uffff]/g, escaped)}\n`;
}

export function coloured(colour: keyof typeof COLOURS, text: string): string {
  const { stdout, env } = process;
  return stdout.isTTY && !env.NO_COLOR && env.TERM !== "dumb" ? `\x1b[${COLOURS[colour]}m${text}\x1b[0m` : text;
}

/** Columns as kubectl sets them. */
export function table(rows: readonly (readonly string[])[]): string {
  const cells = rows.map((row) => row.map(printable));
  const widths = cells[0].map((_, column) => cells.reduce((width, row) => Math.max(width, row[column].length), 0));
  const line = (row: string[]): string => row.map((cell, column) => cell.padEnd(widths[column])).join("   ");
  return cells.map((row) => `${line(row).trimEnd()}\n`).join("");
}

/** Writes to standard output, no faster than it is read. */
export async function print(text: string): Promise<void> {
  if (!process.stdout.write(text)) await once(process.stdout, "drain");
}

/** A reader such as `head` may leave once it has had enough, which is no failure. */
export function exitWhenOutputCloses(): void {
  process.stdout.on("error", (error: NodeJS.ErrnoException) => {
    if (error.code === "EPIPE") process.exit();
    console.error(`zonesync: cannot write the output: ${error.message}`);
    process.exit(1);
  });
}
