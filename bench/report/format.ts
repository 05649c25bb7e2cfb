export const KIB = 1024;
export const MIB = 1024 * KIB;

export function count(value: number): string {
  return Math.round(value).toLocaleString("en-US");
}

/** About three significant figures, which is as much as a run can tell. */
export function decimal(value: number): string {
  const size = Math.abs(value);
  return size >= 100 ? count(value) : value.toFixed(size >= 10 ? 1 : 2);
}

export function duration(ms: number): string {
  return ms >= 10_000 ? `${decimal(ms / 1000)} s` : `${decimal(ms)} ms`;
}

export function bytes(value: number): string {
  if (value < 10 * KIB) return `${count(value)} B`;
  return value < MIB ? `${decimal(value / KIB)} KiB` : `${decimal(value / MIB)} MiB`;
}

export function percent(share: number): string {
  return `${decimal(share * 100)}%`;
}

export function table(head: readonly string[], rows: readonly (readonly string[])[]): string {
  if (rows.length === 0) return "Not measured.";
  const line = (cells: readonly string[]) => `| ${cells.map((cell) => cell.replaceAll("|", "\\|")).join(" | ")} |`;
  return [line(head), `|${"---|".repeat(head.length)}`, ...rows.map(line)].join("\n");
}

/** The first line of an error, without the paths of the machine, since results are published. */
export function failureText(error: unknown): string {
  const [line] = (error instanceof Error ? error.message : String(error)).split("\n");
  return line
    .replace(/\.? Its log ends:$/, "")
    .replace(/(?<![\w/])\/[\w.@-]+(\/[\w.@-]+)+/g, "<path>")
    .slice(0, 200);
}
