import type { ServedReport } from "../../store/served.ts";

/** What this replica last said of each zone. */
export class Reports {
  readonly #lines = new Map<string, string>();
  readonly #listeners = new Set<(line: string) => void>();

  /** A report with neither serial nor message says that the zone is not here. */
  set(report: ServedReport): void {
    const { head, serial, message } = report;
    const isHere = serial !== undefined || message !== undefined;
    const line = JSON.stringify(isHere ? report : { head });
    if (this.#lines.get(head) === (isHere ? line : undefined)) return;
    if (isHere) this.#lines.set(head, line);
    else this.#lines.delete(head);
    for (const listener of this.#listeners) listener(line);
  }

  /** A line of JSON for each zone. */
  list(): string {
    return [...this.#lines.values(), ""].join("\n");
  }

  /** Gives each change as JSON, until the result is called. */
  subscribe(listener: (line: string) => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }
}
