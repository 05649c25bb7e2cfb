const WINDOW_MS = 25;
const STRAINED = 0.8;

/** Tells whether the thread has had next to no idle time of late. It costs nothing until it is asked. */
export function strainGauge(): () => boolean {
  let mark = performance.eventLoopUtilization();
  let isStrained = false;
  return () => {
    const now = performance.eventLoopUtilization();
    const { idle, active, utilization } = performance.eventLoopUtilization(now, mark);
    if (idle + active >= WINDOW_MS) [mark, isStrained] = [now, utilization > STRAINED];
    return isStrained;
  };
}
