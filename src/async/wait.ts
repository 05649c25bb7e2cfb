import { setMaxListeners } from "node:events";

/**
 * The listeners of each signal, behind one of the signal's own. A shutdown signal has one for every zone that waits,
 * and a signal takes longer to add a listener the more it has.
 */
const LISTENERS = new WeakMap<AbortSignal, Set<() => void>>();

function listenersOf(signal: AbortSignal): Set<() => void> {
  const known = LISTENERS.get(signal);
  if (known) return known;
  const listeners = new Set<() => void>();
  LISTENERS.set(signal, listeners);
  // Node's own functions add theirs to such a signal too.
  setMaxListeners(0, signal);
  const callAll = (): void => {
    for (const listener of listeners) listener();
    listeners.clear();
  };
  signal.addEventListener("abort", callAll, { once: true });
  return listeners;
}

/** Calls `listener` when the signal aborts, or at once if it has. The result takes the listener off again. */
export function onAbort(signal: AbortSignal | undefined, listener: () => void): () => void {
  if (signal?.aborted) listener();
  if (!signal || signal.aborted) return () => {};
  const listeners = listenersOf(signal);
  const call = (): void => listener();
  listeners.add(call);
  return () => void listeners.delete(call);
}

/** Waits for the time to pass or the signal to abort. It never rejects. */
export function pause(ms: number, signal: AbortSignal): Promise<void> {
  let tidy = (): void => {};
  return new Promise<void>((resolve) => {
    const timer = setTimeout(resolve, ms);
    const unlisten = onAbort(signal, resolve);
    tidy = () => {
      clearTimeout(timer);
      unlisten();
    };
  }).then(() => tidy());
}

/** Stops waiting for work that cannot itself be cancelled. */
export function unlessAborted<T>(work: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const unlisten = onAbort(signal, () => reject(signal.reason));
    work.then(resolve, reject).finally(unlisten);
  });
}
