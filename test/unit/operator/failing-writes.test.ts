import { describe, expect, test } from "vitest";
import { conditionOf } from "../../../src/api/status.ts";
import { REQUEST } from "../../../src/api/zone.ts";
import { ApiError, isPassing, isRefusal, refusal } from "../../../src/kube/errors.ts";
import type { ConfigMap } from "../../../src/kube/types.ts";
import { WRITE_BUDGET } from "../../../src/operator/storage/write-budget.ts";
import { hosts, loaded, namesOf, serialsOf } from "../../support/loaded-zone.ts";
import { GRACE_MS, ReconcilerRig } from "../../support/reconciler.ts";
import { padded, SimulatedPrimary, type SimulatedVersion, versionOf } from "../../support/simulated-primary.ts";

/** It shares no record with one of another serial, and is too large for the log. */
function bulky(serial: number): SimulatedVersion {
  const message = (at: number) => hosts(250, `b${at}-`).map((it) => `${it} TXT ${`${serial}`.padEnd(200, "x")}`);
  return { serial, records: ["@ NS ns", Array.from({ length: 12 }, (_, at) => message(at).join()).join("|")] };
}

/** Makes the writes fail for which `statusOf` gives a status. Gives the function that ends that. */
function failWrites({ configMaps }: ReconcilerRig, statusOf: (object: ConfigMap, verb: string) => number | false) {
  const { create, replace } = configMaps;
  for (const verb of ["create", "replace"] as const) {
    const write = configMaps[verb].bind(configMaps);
    configMaps[verb] = (object) => {
      const status = statusOf(object, verb);
      return status ? Promise.reject(new ApiError("denied", status, "Denied")) : write(object);
    };
  }
  return () => Object.assign(configMaps, { create, replace });
}

const isOf = (role: string, { metadata }: ConfigMap) => metadata.name.startsWith(role);

describe.each([400, 403, 422])("a refusal with status %i", (status) => {
  test("of every update leaves no part behind, and is not tried again soon", async () => {
    const { rig, primary, refresh } = await loaded(bulky(1));
    const parts = namesOf(rig, "part");
    failWrites(rig, (_, verb) => verb === "replace" && status);
    primary.versions = [bulky(2)];
    await refresh();
    expect([namesOf(rig, "part"), rig.status.serial]).toEqual([parts, 1]);
    expect(conditionOf(rig.status, "Synced")).toMatchObject({ reason: "StoreFailed" });
    primary.takeRequests();
    for (let second = 0; second < 600; second++) {
      rig.now += 1000;
      await rig.reconcile();
    }
    expect(primary.takeRequests().filter((kind) => kind !== "SOA").length).toBeLessThan(12);
    expect(namesOf(rig, "part")).toEqual(parts);
  });

  test("of some parts, as by a quota, frees the others at once", async () => {
    const { rig, primary, refresh } = await loaded(versionOf(1));
    failWrites(rig, (object) => isOf("part", object) && namesOf(rig, "part").length >= 2 && status);
    primary.versions = [bulky(2)];
    await refresh();
    expect([namesOf(rig, "part"), rig.status.serial]).toEqual([[], 1]);
  });

  test("of a kept version does not hold up the zone", async () => {
    const { rig, send } = await loaded(bulky(1));
    failWrites(rig, (object) => isOf("version", object) && status);
    await send(bulky(2));
    expect([rig.status.serial, rig.events]).toEqual([2, expect.arrayContaining(["Warning HistoryNotKept"])]);
  });

  test("of the tail sends each change to the head", async () => {
    const { rig, add } = await loaded();
    failWrites(rig, (object) => isOf("tail", object) && status);
    await add("b", "c");
    expect([await rig.names(), await serialsOf(rig)]).toEqual([
      ["a", "b", "c"],
      [3, 2, 1],
    ]);
  });

  test.each(["segment", "zone"])("of each %s does not hold up its changes, and is made good later", async (role) => {
    const { rig, burst, settle } = await loaded();
    const mend = failWrites(rig, (object) => isOf(role, object) && status);
    await burst(hosts(40));
    await settle();
    expect([(await rig.names()).length, rig.status.serial]).toEqual([41, 41]);
    expect(rig.events).toContain("Warning LogNotFolded");
    mend();
    await settle(60_000);
    expect([rig.zone.stored?.unfolded, (await serialsOf(rig)).length]).toEqual([undefined, 41]);
  });
});

test("a first load that is refused is not fetched again for each NOTIFY", async () => {
  const primary = await SimulatedPrimary.start([padded(1)]);
  const rig = new ReconcilerRig({ primaries: [primary.spec] });
  rig.budget.charge(rig.entry.uid, WRITE_BUDGET.zoneBurstBytes);
  failWrites(rig, () => 400);
  for (let count = 0; count < 5; count++) {
    rig.zone.notified(undefined, []);
    await rig.reconcile();
  }
  expect(primary.takeRequests()).toEqual(["SOA", "AXFR"]);
});

test.each([
  [500, 'admission webhook "policy.example.com" denied the request', true],
  [409, 'admission webhook "policy.example.com" denied the request', true],
  [422, "forbidden: ValidatingAdmissionPolicy 'frozen' with binding 'frozen' denied request", true],
  [500, 'Internal error occurred: failed calling webhook "policy.example.com"', false],
])("status %i with %j is passed on, and is a refusal: %s", (status, message, isRefused) => {
  const error = refusal("PUT /api/v1/namespaces/a/configmaps/b", status, { message });
  expect([isRefusal(error), isPassing(error)]).toEqual([isRefused, !isRefused]);
  expect(error.message).toContain(message);
});

test("a write that gets a 500 is sent again, and the transfer is not", async () => {
  const { rig, primary, refresh } = await loaded(versionOf(1));
  let writes = 0;
  const failed = new Set<string>();
  failWrites(rig, ({ metadata: { name } }) => {
    const fails = writes++ % 2 === 0 && !failed.has(name);
    if (fails) failed.add(name);
    return fails && 500;
  });
  primary.versions = [bulky(2)];
  primary.takeRequests();
  await refresh();
  expect([rig.status.serial, primary.takeRequests(), failed.size > 2]).toEqual([2, ["SOA", "IXFR"], true]);
});

test("a commit that lands although its reply is lost is not made twice", async () => {
  const { rig, add } = await loaded();
  await add("b");
  const replace = rig.configMaps.replace.bind(rig.configMaps);
  rig.configMaps.replace = async (object) => {
    await replace(object);
    throw new ApiError("timed out", 504, "Timeout");
  };
  await add("c");
  expect([await serialsOf(rig), rig.events.filter((it) => it.startsWith("Warning"))]).toEqual([[3, 2, 1], []]);
});

describe("the limit on what is stored", () => {
  const bytesOfOne = async () => (await loaded(bulky(1))).rig.storedBytes;

  test("costs history first", async () => {
    const limit = 2.5 * (await bytesOfOne());
    const { rig, send } = await loaded(bulky(1), {}, limit);
    for (const serial of [2, 3, 4]) {
      await send(bulky(serial));
      expect(rig.storedBytes).toBeLessThan(limit);
    }
    expect(await serialsOf(rig)).toEqual([4, 3]);
  });

  test("takes no more of the history than it must", async () => {
    const limit = 4.5 * (await bytesOfOne());
    const { rig, send } = await loaded(bulky(1), {}, limit);
    for (const serial of [2, 3, 4, 5]) await send(bulky(serial));
    expect(await serialsOf(rig)).toEqual([5, 4, 3, 2]);
  });

  test("then refuses a version, names the value to raise, and drops nothing", async () => {
    const { rig, primary, add, edit, settle } = await loaded(padded(1), {}, await bytesOfOne());
    await add("b");
    await settle(GRACE_MS);
    const before = [...rig.configMaps.objects.keys()];
    primary.versions = [bulky(3)];
    await edit({}, { [REQUEST.retransfer]: "now" });
    expect(conditionOf(rig.status, "Synced")?.message).toContain("operator.limits.maxStoredBytes");
    expect([[...rig.configMaps.objects.keys()], await serialsOf(rig)]).toEqual([before, [2, 1]]);
  });
});
