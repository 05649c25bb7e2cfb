// `npm run fuzz -- --seconds N --seed N`. The time is shared among the targets.
import { mkdtempSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fuzz } from "./fuzz.ts";
import { wholeNumbers } from "./options.ts";
import { TARGETS } from "./targets.ts";

const { seconds, seed } = wholeNumbers({ seconds: 60, seed: 1 });
const names = Object.keys(TARGETS);
const module = new URL("targets.ts", import.meta.url).href;
const { findings, tallies } = await fuzz({ module, names, seed, msPerTarget: (seconds * 1000) / names.length });

console.table(tallies);
let dir: string | undefined;
for (const [index, { target, problem, input }] of findings.entries()) {
  dir ??= mkdtempSync(join(tmpdir(), "zonesync-findings-"));
  const file = join(dir, String(index));
  writeFileSync(file, input, "base64");
  console.log(`\n${target}, with the input in ${file}:\n${problem.slice(0, 800)}`);
}
console.log(`\n${tallies.reduce((sum, { inputs }) => sum + inputs, 0)} inputs, ${findings.length} findings`);
process.exitCode = findings.length > 0 ? 1 : 0;
