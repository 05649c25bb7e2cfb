import { getHeapStatistics, setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";

const MIB = 1024 * 1024;
const CHECK_MS = 10_000;
/** After a collection, so that they cost an idle process next to nothing. */
const CHECKS_OF_REST = 6;
const IDLE_UTILIZATION = 0.02;
const LEAST_GROWTH = 16 * MIB;
/** Collecting a larger heap is a long pause, for a small share of it. */
const MAX_HEAP = 160 * MIB;

export interface Heap {
  bytes(): number;
  /** The share of the time since the last call for which the process was busy. */
  utilization(): number;
  collect(): void;
}

function processHeap(): Heap {
  setFlagsFromString("--expose-gc");
  let mark = performance.eventLoopUtilization();
  return {
    bytes: () => getHeapStatistics().total_heap_size,
    utilization() {
      const before = mark;
      mark = performance.eventLoopUtilization();
      return performance.eventLoopUtilization(mark, before).utilization;
    },
    collect: runInNewContext("gc"),
  };
}

/**
 * A burst of work, such as the start, grows V8's young generation to 32 MiB. Only a collection at rest shrinks it
 * again, and a process at rest makes none. Holding it small instead would slow large transfers by a quarter.
 */
export function trimHeapWhenIdle(heap = processHeap()): void {
  let [trimmedTo, rest] = [0, 0];
  setInterval(() => {
    const [utilization, bytes] = [heap.utilization(), heap.bytes()];
    if (rest-- > 0 || utilization > IDLE_UTILIZATION || bytes > MAX_HEAP || bytes < trimmedTo + LEAST_GROWTH) return;
    heap.collect();
    [trimmedTo, rest] = [heap.bytes(), CHECKS_OF_REST];
  }, CHECK_MS).unref();
}
