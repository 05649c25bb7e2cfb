// Whether the loader's estimate of its memory, by which it accepts a version, covers what it really takes.
import { createHash } from "node:crypto";
import { reportOf } from "../../test/support/answers/replica.ts";
import { draftOf, storeIn } from "../../test/support/drafts.ts";
import { smallZone } from "../../test/support/zones.ts";
import type { Stage } from "../contenders/contender.ts";
import { createSite, startReplica } from "../contenders/zonesync.ts";
import type { ShapeMemory } from "../results.ts";
import { Meter } from "../rig/meter.ts";
import { scoped } from "../rig/scope.ts";
import { patienceMs } from "../settings.ts";

const NO_LIMIT = ["--memory", 2 ** 40];

interface Shape {
  origin: string;
  /** `names` and `data` each choose one of many sets. */
  line(index: number, names: number, data: number): string;
}

const hex = (index: number, names: number) => createHash("md5").update(`${names} ${index}`).digest("hex");
const address = (index: number, data: number) => [data, index >> 16, index >> 8, index].map((it) => it & 255).join(".");

const SHAPES: Record<string, Shape> = {
  "hosts below one name": {
    origin: "flat.test",
    line: (index, names, data) => `h${names}-${index} A ${address(index, data)}`,
  },
  "random names in ip6.arpa": {
    origin: "8.b.d.0.1.0.0.2.ip6.arpa",
    line: (index, names, data) => `${[...hex(index, names).slice(0, 24)].join(".")} PTR h${index}.v${data}.test.`,
  },
  "an NSEC3 chain": {
    origin: "hashed.test",
    line: (index, names, data) => `${hex(index, names)} NSEC3 1 0 0 - ${hex(index + 1, data)} A`,
  },
  "50,000 records at each name": {
    origin: "wide.test",
    line: (index, names, data) => `h${names}-${Math.floor(index / 50_000)} A ${address(index, data)}`,
  },
};

/** A first load, new data at every name, and new names. */
const VERSIONS = [
  [0, 1],
  [0, 2],
  [1, 2],
];

async function measureShape(stage: Stage, { origin, line }: Shape, records: number) {
  const site = await createSite(stage);
  const replica = await startReplica(stage, site, { hasCoreDns: false, args: NO_LIMIT });
  for (const [index, [names, data]] of VERSIONS.entries()) {
    const lines = Array.from({ length: records }, (_, at) => line(at, names, data));
    await storeIn(site, await draftOf(origin, smallZone(origin, lines, { serial: index + 1 })));
    const isServed = async () => (await reportOf(replica, origin))?.serial === index + 1;
    await replica.process.waitFor(isServed, patienceMs(records));
  }
  const estimate = /^zonesync_loader_memory_estimate_bytes (\d+)$/m.exec((await replica.http("/metrics")).text)?.[1];
  if (!estimate) throw new Error("the loader has no metric of its estimate");
  return { peak: new Meter(() => ({ loader: replica.process })).peak().loader, estimate: Number(estimate) };
}

export async function measureLoaderMemory(stage: Stage, records: number): Promise<ShapeMemory[]> {
  const figures: ShapeMemory[] = [];
  for (const [name, shape] of Object.entries(SHAPES)) {
    figures.push({ shape: name, ...(await scoped((defer) => measureShape({ ...stage, defer }, shape, records))) });
  }
  return figures;
}
