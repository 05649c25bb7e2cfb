import type { Traffic } from "../../xfr/client/exchange.ts";

const REDRAW_MS = 100;

export function sizeText(bytes: number): string {
  if (bytes < 10_000) return `${bytes} bytes`;
  return bytes < 10_000_000 ? `${Math.round(bytes / 1000)} kB` : `${Math.round(bytes / 1_000_000)} MB`;
}

/** One line on a terminal that is drawn over and over. Anywhere else it shows nothing. */
export class Progress {
  #drawnAt = 0;

  constructor(private readonly stream: NodeJS.WriteStream | undefined) {}

  show(text: string): void {
    this.#drawnAt = performance.now();
    if (this.stream?.isTTY) this.stream.write(`\r\x1b[K${text.slice(0, (this.stream.columns || 80) - 1)}`);
  }

  traffic({ records, bytes }: Traffic): void {
    if (performance.now() - this.#drawnAt < REDRAW_MS) return;
    this.show(`receiving: ${records.toLocaleString("en")} records, ${sizeText(bytes)}`);
  }
}
