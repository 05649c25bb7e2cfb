/** Lets a thing be done so often in each turn of the event loop. Those that it puts off come first in the next. */
export class TurnBudget {
  readonly #putOff = new Set<() => void>();
  #used = 0;

  constructor(private readonly perTurn: number) {}

  /** If it gives false, it calls `retry` in a later turn. */
  take(retry: () => void): boolean {
    if (this.#used === this.perTurn) {
      this.#putOff.add(retry);
      return false;
    }
    if (this.#used++ === 0) setImmediate(() => this.#renew());
    return true;
  }

  #renew(): void {
    this.#used = 0;
    for (const retry of this.#putOff) {
      if (this.#used === this.perTurn) return;
      this.#putOff.delete(retry);
      retry();
    }
  }
}
