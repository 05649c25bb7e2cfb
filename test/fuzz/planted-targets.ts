// Parsers with one fault each, to show that the fuzzer notices.
import type { Target } from "./target.ts";

function failsOnceGrown(fault: () => unknown): Target {
  return { declared: [], seed: () => Buffer.from("seed"), run: (input) => input.length > 20 && fault() };
}

function forever(step: () => unknown): () => never {
  return () => {
    for (;;) step();
  };
}

const kept: unknown[] = [];

export const TARGETS: Record<string, Target> = {
  crash: failsOnceGrown(() => Buffer.alloc(0).readUInt8()),
  hang: failsOnceGrown(forever(() => {})),
  heap: failsOnceGrown(forever(() => kept.push(Array(10_000).fill(0)))),
  buffers: failsOnceGrown(forever(() => kept.length < 1000 && kept.push(Buffer.alloc(1 << 20, 1)))),
};
