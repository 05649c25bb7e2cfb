// Faults that meet the operator at one of its writes.
import { setTimeout as sleep } from "node:timers/promises";
import type { Random } from "../fuzz/random.ts";
import type { Process } from "../support/process.ts";
import { type Rig, untilFresh } from "./rig.ts";
import { kill } from "./signals.ts";
import { until } from "./until.ts";
import type { HeldWrite, Write } from "./write-gate.ts";

const AIM_MS = 30_000;

export async function leader({ operators }: Rig): Promise<Process> {
  let index = -1;
  await until(async () => {
    const pages = await Promise.all(operators.map((operator) => operator.http("/metrics")));
    index = pages.findIndex(({ text }) => /^zonesync_leader 1$/m.test(text));
    return index < 0 ? "no operator leads" : undefined;
  });
  return operators[index].process;
}

/** Each step by which a zone is stored. */
export const STEPS = [
  "commit",
  "segment",
  "fold's part",
  "fold's head",
  "kept version",
  "closing",
  "checkpoint",
] as const;
type Step = (typeof STEPS)[number];

/** Brings a step about, if a busy zone does not take it soon by itself, and holds its write. */
async function hold(rig: Rig, zone: string, step: Step): Promise<HeldWrite | undefined> {
  const { gate } = rig;
  const aim = (match: (write: Write) => boolean) =>
    gate.hold((write) => write.zone === zone && match(write), AbortSignal.timeout(AIM_MS));
  if (step === "commit") return await aim(({ role }) => role === "tail");
  if (step === "segment") return await aim(({ role }) => role === "segment");
  if (step === "fold's part" || step === "fold's head") {
    // A new leader folds at once.
    const old = await leader(rig);
    const held = aim(({ role }) => role === (step === "fold's part" ? "part" : "head"));
    await kill(old, 0);
    return await held;
  }
  // A change whose commit is refused is stored as a checkpoint.
  let [isRefused, isClosed] = [false, false];
  const mend = gate.fail((write) => {
    if (isRefused || write.zone !== zone || write.role !== "tail") return undefined;
    isRefused = true;
    return { status: 403 };
  });
  return await aim(({ role, closes }) => {
    isClosed ||= isRefused && closes;
    if (step === "kept version") return role === "version";
    return isClosed && role === (step === "closing" ? "tail" : "head");
  }).finally(mend);
}

export async function killWriter(rig: Rig, zone: string, step: Step, lands: boolean): Promise<boolean> {
  const write = await hold(rig, zone, step);
  if (!write) return false;
  const { process } = rig.operators[write.sender];
  await process.kill();
  if (lands) await write.deliver();
  return await kill(process, 0);
}

/** The worst case for the fence: the old leader's write arrives after its successor has stored newer versions. */
export async function deposeWriter(rig: Rig, zone: string, step: Step): Promise<boolean> {
  const write = await hold(rig, zone, step);
  if (!write) return false;
  const { process } = rig.operators[write.sender];
  process.pause();
  await untilFresh(rig).finally(() => process.resume());
  // A fold changes no version, so it may land.
  const hasLanded = (await write.deliver()) === 200;
  if (hasLanded && step !== "fold's head") throw new Error(`a deposed leader's ${step} overwrote a newer version`);
  return true;
}

/** For a few seconds, fails the writes that `pick` chooses. With `lands`, it is only their replies that fail. */
export async function failWrites(
  { gate }: Rig,
  random: Random,
  pick: (write: Write) => boolean,
  failure: { status: number; lands?: boolean },
): Promise<boolean> {
  let isHit = false;
  const mend = gate.fail((write) => {
    if (!pick(write)) return undefined;
    isHit = true;
    return failure;
  });
  await sleep(random.between(1500, 5000));
  mend();
  return isHit;
}
