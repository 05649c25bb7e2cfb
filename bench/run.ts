// `npm run bench`. It ends with status 1 if a contender failed. A missed target is a result, and no error.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { measure } from "./measure.ts";
import { type Options, parseOptions, USAGE } from "./options.ts";
import { publish, writeReport } from "./report/files.ts";
import { sections } from "./report/tables.ts";
import { merged, type Results } from "./results.ts";
import { ROOT } from "./rig/machine.ts";

function optionsOrExit(): Options {
  try {
    return parseOptions(process.argv.slice(2));
  } catch (error) {
    console.error(`${(error as Error).message}\n\n${USAGE}`);
    process.exit(2);
  }
}

const options = optionsOrExit();
if (options.help) {
  console.log(USAGE);
} else {
  const out = options.out ?? join(ROOT, "bench", "results");
  const read = (file: string): Results => JSON.parse(readFileSync(file, "utf8"));
  const kept = options.keep ? read(options.keep) : undefined;
  const whole = (fresh: Results) => (kept ? merged(kept, fresh) : fresh);
  const save = (fresh: Results) => writeReport(out, whole(fresh));
  const fresh = options.from ? read(options.from) : await measure(options, save);
  save(fresh);
  const results = whole(fresh);
  if (options.publish) publish(ROOT, results);
  const { targets, failures } = sections(results);
  console.log(`\n${targets}\n\n${failures}\n\nThe tables are in ${join(out, "results.md")}.`);
  if (results.runs.some((run) => run.failure !== undefined)) process.exitCode = 1;
}
