import { parseArgs } from "node:util";
import { PROJECT } from "../support/node/images.ts";
import { run, tempDir } from "../support/process.ts";
import { runUpgrade, type UpgradeOptions } from "./upgrade.ts";

const USAGE = `Usage: sudo npm run upgrade-test -- --from COMMIT [--records N] [--set KEY=VALUE]... [--reuse-values]
                                   [--switch KEY=VALUE]... [--rollback]

Installs COMMIT on a one-node cluster, and upgrades it to the working tree under queries.
  --records N         the size of the large zone (100000)
  --set KEY=VALUE     a chart value for both the install and the upgrade
  --reuse-values      upgrade with Helm's flag of that name, and give it only the new image
  --switch KEY=VALUE  then upgrade once more, with this chart value changed, such as coredns.enabled=false
  --rollback          at the end, go back to COMMIT by helm rollback, while a zone's head is behind its log`;

/** Writes the project as it was at a commit into a new folder. */
async function checkOut(commit: string): Promise<string> {
  const git = (...args: string[]) => run("git", args, { cwd: PROJECT });
  const id = await git("rev-parse", "--verify", "--end-of-options", `${commit}^{commit}`).catch((cause: Error) => {
    throw new Error(`git cannot find the commit ${commit}. In a shallow clone, fetch it first.\n${cause.message}`);
  });
  const dir = tempDir("earlier");
  await git("archive", `--output=${dir}/source.tar`, id.trim());
  await run("tar", ["-xf", "source.tar"], { cwd: dir });
  return dir;
}

async function readOptions(): Promise<UpgradeOptions> {
  const { values } = parseArgs({
    options: {
      from: { type: "string" },
      records: { type: "string", default: "100000" },
      set: { type: "string", multiple: true, default: [] },
      switch: { type: "string", multiple: true, default: [] },
      rollback: { type: "boolean", default: false },
      "reuse-values": { type: "boolean", default: false },
    },
  });
  if (!values.from) throw new Error("--from needs the commit to start from");
  if (!/^[1-9]\d{2,}$/.test(values.records)) throw new Error("--records needs a whole number, 100 or more");
  return {
    source: await checkOut(values.from),
    records: Number(values.records),
    set: values.set,
    switches: values.switch,
    rollback: values.rollback,
    reuseValues: values["reuse-values"],
    say: (text) => console.log(`${new Date().toISOString()} ${text}`),
  };
}

const options = await readOptions().catch((error: Error) => {
  console.error(`${error.message}\n\n${USAGE}`);
  process.exit(2);
});
const problems = await runUpgrade(options);
console.log(
  problems.map((problem) => `FAILED: ${problem}`).join("\n") ||
    "No query failed, the upgrade started no transfer, and each zone's next change arrived by IXFR.",
);
process.exitCode = problems.length > 0 ? 1 : 0;
