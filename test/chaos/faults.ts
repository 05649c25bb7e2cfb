import { gzipSync } from "node:zlib";
import { REQUEST } from "../../src/api/zone.ts";
import { decodeHead, LABEL } from "../../src/store/head.ts";
import { decodeTail } from "../../src/store/log/tail.ts";
import type { Random } from "../fuzz/random.ts";
import type { Process } from "../support/process.ts";
import { MovingModel, ZoneModel } from "./model.ts";
import { makeNoise } from "./noisy-client.ts";
import type { Replica } from "./replica.ts";
import { fillFolder, harmCoreDns, harmLoader, killPod, restartLoaderAlone } from "./replica-faults.ts";
import type { Rig } from "./rig.ts";
import { kill, pause } from "./signals.ts";
import { until } from "./until.ts";
import { deposeWriter, failWrites, killWriter, leader, STEPS } from "./write-faults.ts";

export const INLINE = "inline.chaos.test";
export const IN_PARTS = "parts.chaos.test";
const MOVING = "moving.chaos.test";
const ZONES = [INLINE, IN_PARTS, MOVING];
export const LEASE_SECONDS = 4;
const PARTS_HEAD = `zone-${IN_PARTS}`;
const AIM_MS = 30_000;

export function chaosModels(): ZoneModel[] {
  return [new ZoneModel(INLINE, 50), new ZoneModel(IN_PARTS, 3000), new MovingModel(MOVING, 3)];
}

type Target = "operator" | "replica" | "control plane" | "primary" | "store" | "writes" | "clients";

export interface Fault {
  name: string;
  /** Two faults that share a target never run together, so one of the replicas is always whole. */
  targets: Target[];
  weight: number;
  /** It needs replicas with a CoreDNS. */
  needsCoreDns: boolean;
  /** Does the harm, and undoes what the product cannot. False if it found nothing to hit, and so does not count. */
  strike(rig: Rig, random: Random): Promise<boolean>;
}

async function cutTransfer({ relay, site }: Rig, random: Random, full: boolean): Promise<boolean> {
  const how = random.pick(["reset", "close", "stall"] as const);
  const afterBytes = full ? random.between(100_000, 600_000) : random.between(200, 450);
  const cut = relay.cut({ how, afterBytes }, AbortSignal.timeout(AIM_MS));
  const annotations = { [REQUEST.retransfer]: String(random.below(2 ** 32)) };
  if (full) await insist(() => site.zones.patch(IN_PARTS, { metadata: { annotations } }));
  return await cut;
}

/** Tampering has to get past the operator's own writes, and past whatever other fault is under way. */
async function insist(act: () => Promise<unknown>): Promise<boolean> {
  await until(() => act().then(() => undefined));
  return true;
}

function tamperWithHead({ site }: Rig, random: Random, how: "edit" | "unlabel" | "delete"): Promise<boolean> {
  const name = `zone-${random.pick(ZONES)}`;
  return insist(async () => {
    const zone = (await site.configMaps.get(name))?.data?.zone;
    if (!zone) throw new Error(`${name} is missing`);
    if (how === "delete") return site.configMaps.delete(name);
    if (how === "unlabel") return site.configMaps.patch(name, { metadata: { labels: { [LABEL.role]: null } } });
    // Still a good master file, and with a new serial, so CoreDNS would take it.
    const edited = zone.replace(/ \d+( 2 2 )/, " 4000000$1").replace(/[^\n]*\n$/, "");
    return site.configMaps.patch(name, { data: { zone: edited } });
  });
}

function tamperWithPart({ site }: Rig, random: Random, forge: boolean): Promise<boolean> {
  const choice = random.below(1000);
  return insist(async () => {
    const head = await site.configMaps.get(PARTS_HEAD);
    const parts = head ? decodeHead(head).version.parts : [];
    const part = parts.length > 0 && (await site.configMaps.get(parts[choice % parts.length].name));
    if (!part) throw new Error(`${PARTS_HEAD} has no part`);
    const { name, labels, ownerReferences } = part.metadata;
    await site.configMaps.delete(name);
    // A part is immutable, so this is the only way to edit one.
    const binaryData = { "zone.gz": gzipSync(`slot0.${IN_PARTS}. 300 IN TXT "forged"\n`).toString("base64") };
    if (forge) await site.configMaps.create({ metadata: { name, labels, ownerReferences }, binaryData });
  });
}

function tamperWithLog({ site }: Rig, random: Random, how: "edit" | "delete" | "delete a segment"): Promise<boolean> {
  const name = `tail-${random.pick(ZONES)}`;
  return insist(async () => {
    const tail = await site.configMaps.get(name);
    if (!tail) throw new Error(`${name} is missing`);
    if (how === "delete") return site.configMaps.delete(name);
    if (how === "edit") return site.configMaps.patch(name, { binaryData: { "zone.gz": "AAAA" } });
    // One that a new replica would need.
    const segment = decodeTail(tail).earlier.at(-1);
    if (!segment) throw new Error(`${name} names no segment`);
    return site.configMaps.delete(segment.name);
  });
}

type Listed = [name: string, weight: number, strike: Fault["strike"]];

function atEachWrite(step: (typeof STEPS)[number]): Listed[] {
  const zoneOf = (random: Random) => (step === "fold's part" ? IN_PARTS : random.pick(ZONES));
  const faults: Listed[] = [
    [`kill the leader before its ${step}`, 1, (rig, random) => killWriter(rig, zoneOf(random), step, false)],
    [`kill the leader as its ${step} lands`, 1, (rig, random) => killWriter(rig, zoneOf(random), step, true)],
    [`deliver a deposed leader's ${step}`, 1, (rig, random) => deposeWriter(rig, zoneOf(random), step)],
  ];
  // The others are immutable, and harm nothing when they come late.
  return ["commit", "fold's head", "closing", "checkpoint"].includes(step) ? faults : faults.slice(0, 2);
}

function faultsOf(target: Target | Target[], list: Listed[]): Fault[] {
  return list.map(([name, weight, strike]) => ({
    name,
    targets: [target].flat(),
    weight,
    strike,
    needsCoreDns: name.includes("CoreDNS"),
  }));
}

const briefly = (random: Random) => random.between(100, 2000);
const killing = (random: Random) => (victim: Process) => kill(victim, briefly(random));
const pausing = (random: Random, longestMs: number) => (victim: Process) =>
  pause(victim, random.between(200, longestMs));
const pastLease = (random: Random) => LEASE_SECONDS * 1000 + random.between(500, 2000);

/** Cluster DNS gives up after two tries of 2 s, and the Service may send both to the same replica. */
const DNS_PORT_PAUSE_MS = 3000;

function pauseLoader(replica: Replica, random: Random): Promise<boolean> {
  return harmLoader(replica, pausing(random, replica.coredns ? 6000 : DNS_PORT_PAUSE_MS));
}

export const FAULTS: readonly Fault[] = [
  ...faultsOf("operator", [
    ["kill the leader", 2, async (rig, random) => kill(await leader(rig), briefly(random))],
    ["kill both operators", 2, (rig) => Promise.all(rig.operators.map((it) => kill(it.process, 0))).then(Boolean)],
    ["pause the leader briefly", 2, async (rig, random) => pause(await leader(rig), briefly(random))],
    ["pause the leader past its lease", 2, async (rig, random) => pause(await leader(rig), pastLease(random))],
  ]),
  ...faultsOf(["operator", "writes"], STEPS.flatMap(atEachWrite)),
  ...faultsOf("writes", [
    ["fail some writes", 4, (rig, random) => failWrites(rig, random, () => random.oneIn(3), { status: 500 })],
    ["fail every write", 2, (rig, random) => failWrites(rig, random, () => true, { status: 503 })],
    [
      "lose some replies",
      4,
      (rig, random) => failWrites(rig, random, () => random.oneIn(3), { status: 504, lands: true }),
    ],
    ["refuse every update", 3, (rig, random) => failWrites(rig, random, ({ isUpdate }) => isUpdate, { status: 400 })],
    [
      "refuse all but heads",
      3,
      (rig, random) => failWrites(rig, random, ({ role }) => role !== "head", { status: 403 }),
    ],
  ]),
  ...faultsOf("replica", [
    ["kill a loader", 10, ({ replicas }, random) => harmLoader(random.pick(replicas), killing(random))],
    ["pause a loader", 6, ({ replicas }, random) => pauseLoader(random.pick(replicas), random)],
    ["fill a loader's folder", 6, (rig, random) => fillFolder(rig, random.pick(rig.replicas), false)],
    ["kill a CoreDNS", 10, ({ replicas }, random) => harmCoreDns(random.pick(replicas), killing(random))],
    [
      "pause a CoreDNS",
      6,
      ({ replicas }, random) => harmCoreDns(random.pick(replicas), pausing(random, DNS_PORT_PAUSE_MS)),
    ],
    [
      "kill a loader and its CoreDNS",
      4,
      ({ replicas }, random) => killPod(random.pick(replicas), briefly(random), false),
    ],
  ]),
  // A new pod knows only what is stored, so it cannot serve a zone whose head has just been deleted.
  ...faultsOf(
    ["replica", "store"],
    [["replace a replica", 4, ({ replicas }, random) => killPod(random.pick(replicas), briefly(random), true)]],
  ),
  ...faultsOf(
    ["replica", "control plane"],
    [["restart a loader with no API server", 4, (rig, random) => restartLoaderAlone(rig, random.pick(rig.replicas))]],
  ),
  // With a folder that is behind, only what is stored keeps the serial from going back.
  ...faultsOf(
    ["replica", "control plane", "store"],
    [["restart a loader whose folder is full", 3, (rig, random) => fillFolder(rig, random.pick(rig.replicas), true)]],
  ),
  ...faultsOf("clients", [
    ["a noisy client", 12, (rig, random) => makeNoise(rig.clusterDns.port, rig.replicas, random)],
  ]),
  ...faultsOf("control plane", [
    ["kill the API server", 2, ({ cluster }) => kill(cluster.apiserver, 0)],
    ["pause the API server", 3, ({ cluster }, random) => pause(cluster.apiserver, 2 * briefly(random))],
    ["kill etcd", 2, ({ cluster }, random) => kill(cluster.etcd, briefly(random))],
    ["pause etcd", 3, ({ cluster }, random) => pause(cluster.etcd, 2 * briefly(random))],
  ]),
  ...faultsOf("primary", [
    ["kill the primary", 5, ({ primary }, random) => kill(primary.process, briefly(random))],
    ["pause the primary", 4, ({ primary }, random) => pause(primary.process, 2 * briefly(random))],
    ["cut an IXFR", 6, (rig, random) => cutTransfer(rig, random, false)],
    ["cut an AXFR", 4, (rig, random) => cutTransfer(rig, random, true)],
  ]),
  ...faultsOf("store", [
    ["edit a head", 5, (rig, random) => tamperWithHead(rig, random, "edit")],
    ["take a label off a head", 3, (rig, random) => tamperWithHead(rig, random, "unlabel")],
    ["delete a head", 5, (rig, random) => tamperWithHead(rig, random, "delete")],
    ["edit a tail", 3, (rig, random) => tamperWithLog(rig, random, "edit")],
    ["delete a tail", 3, (rig, random) => tamperWithLog(rig, random, "delete")],
    ["delete a segment", 3, (rig, random) => tamperWithLog(rig, random, "delete a segment")],
    ["delete a part", 5, (rig, random) => tamperWithPart(rig, random, false)],
    ["forge a part", 4, (rig, random) => tamperWithPart(rig, random, true)],
  ]),
];

/** One to three faults with different targets, to run at the same time. */
export function drawFaults(random: Random, hasCoreDns: boolean): Fault[] {
  const drawn: Fault[] = [];
  for (let count = random.between(1, 3); count > 0; count--) {
    const taken = drawn.flatMap(({ targets }) => targets);
    const free = FAULTS.filter(
      ({ targets, needsCoreDns }) => (hasCoreDns || !needsCoreDns) && !targets.some((target) => taken.includes(target)),
    );
    drawn.push(random.pick(free.flatMap((fault) => Array<Fault>(fault.weight).fill(fault))));
  }
  return drawn;
}
