// A version on trial may already be what clients see, so a loader that is interrupted must not take it back in haste.
import { readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { afterAll, beforeAll, expect, test } from "vitest";
import { FIRST_SERIAL, ZoneModel } from "../chaos/model.ts";
import { type Rig, startRig } from "../chaos/rig.ts";

const ORIGIN = "trial.test";
let rig: Rig;

beforeAll(async () => {
  rig = await startRig({ models: [new ZoneModel(ORIGIN, 4)], operators: 1, operatorArgs: [] });
});
afterAll(() => rig?.stop());

test("a loader that restarts in a trial, beside a CoreDNS too busy to answer, does not turn the zone back", async () => {
  const { process: loader, coredns, dir, http } = rig.replica;
  const { changer } = rig.zones[0];
  const file = (name: string) => join(dir, "zones", `zone-${ORIGIN}`, name);
  const reported = async () => (await http("/zones")).text;
  await expect.poll(reported).toContain(`"serial":${FIRST_SERIAL}`);
  const before = readFileSync(file("proven.json"));
  await changer.run(10, () => true, 1);
  await expect.poll(reported).toContain(`"serial":${changer.serial}`);
  const served = readFileSync(file("zone"), "latin1");

  // The files as a loader leaves them that is killed just before it sees the new serial.
  await loader.kill();
  renameSync(file("proven.json"), file("trial.json"));
  writeFileSync(file("proven.json"), before);
  coredns.pause();
  await loader.start();
  await sleep(2500);
  const meanwhile = readFileSync(file("zone"), "latin1");
  coredns.resume();
  expect(meanwhile).toBe(served);
  await expect.poll(reported).toContain(`"serial":${changer.serial}`);
});
