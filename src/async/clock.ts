/** Two clocks: one for timers, which nobody can set, and the date. */
export interface Clock {
  /** Milliseconds on the monotonic clock. Every timer and deadline is a time of this. */
  now(): number;
  /** What turns such a time into milliseconds since 1970. It changes only when the date is set. */
  offset(): number;
}

/** The two clocks are not read at one instant, and that must not make a time in a status waver. */
const STEP_MS = 1000;

export function systemClock(date: () => number = () => Date.now()): Clock {
  const now = (): number => Math.floor(performance.timeOrigin + performance.now());
  let known = date() - now();
  const offset = (): number => {
    const measured = date() - now();
    if (Math.abs(measured - known) > STEP_MS) known = measured;
    return known;
  };
  return { now, offset };
}

/** Milliseconds since 1970, for what is stored or shown. */
export function dateOf({ now, offset }: Clock): number {
  return now() + offset();
}
