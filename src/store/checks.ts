import { type Receiver, Rejection, type Sink } from "../dns/sink.ts";
import type { Draft } from "./version.ts";

/** Runs `check` on each draft before anyone else sees it. The check refuses by throwing a `Rejection`. */
export function checked<Result>(receiver: Receiver<Draft>, check: (draft: Draft) => Promise<Result>): Receiver<Result> {
  const wrap = (sink: Sink<Draft>): Sink<Result> => ({ ...sink, finish: (soa) => sink.finish(soa).then(check) });
  return { full: () => wrap(receiver.full()), change: () => wrap(receiver.change()) };
}

/** It goes by the net loss, so that signing a zone anew, which replaces most records, passes. */
export function checkShrinking(before: number, after: number, maxPercent: number, what: string): void {
  if ((before - after) * 100 <= before * maxPercent) return;
  const loss = `it would shrink from ${before} to ${after} ${what}, more than maxShrinkPercent (${maxPercent})`;
  throw new Rejection("ShrinkGuard", `${loss}; if that is meant, force a full transfer with zonesync.dev/retransfer`);
}
