// `npm run chaos -- --seed N --faults N --coredns 0|1`.
// The seed fixes the faults and their lengths; what they meet is up to timing.
import { wholeNumbers } from "../fuzz/options.ts";
import { runChaos } from "./chaos.ts";

const options = wholeNumbers({ seed: 1, faults: 500, coredns: 1 });
const { problems, hits, recoveryMs, ...counts } = await runChaos({
  ...options,
  hasCoreDns: options.coredns > 0,
  say: console.log,
});
const faults = Object.values(hits).reduce((sum, count) => sum + count, 0);
console.table(hits);
console.table({
  seed: options.seed,
  faults,
  ...counts,
  medianRecoveryMs: recoveryMs[recoveryMs.length >> 1],
  longestRecoveryMs: recoveryMs.at(-1),
  seconds: Math.round(process.uptime()),
});
console.log(
  problems.join("\n") || "No query failed, no version was torn, no serial went back, and the last version arrived.",
);
process.exitCode = problems.length > 0 ? 1 : 0;
