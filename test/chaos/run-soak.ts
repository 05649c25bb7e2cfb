// `npm run soak -- --changes N --rate N`. A lower rate makes more writes of the same changes.
import { wholeNumbers } from "../fuzz/options.ts";
import { growthIn } from "./samples.ts";
import { runSoak } from "./soak.ts";

const { changes, rate } = wholeNumbers({ changes: 30_000, rate: 100 });
console.log(`Changing each of three zones ${changes} times, ${rate} times a second.`);
const { problems, samples, seconds, zones, statusWrites } = await runSoak({ changes, perSecond: rate, samples: 48 });
problems.push(...growthIn(samples));
console.table(samples);
console.table(zones.map((zone) => ({ ...zone, kibPerSecond: Math.round(zone.bytes / 1024 / seconds) })));
console.log(`${Math.round(seconds)} s, ${statusWrites} status writes`);
console.log(problems.join("\n") || "All stayed flat and within the write budget, and the last version arrived.");
process.exitCode = problems.length > 0 ? 1 : 0;
