import { pino } from "pino";
import { expect, onTestFinished, test, vi } from "vitest";
import { parseZone } from "../../../src/api/zone.ts";
import type { Zone, ZoneEntry, Zones } from "../../../src/operator/cache/zones.ts";
import { Catalogs } from "../../../src/operator/catalog/catalogs.ts";
import { MemoryZone } from "../../support/memory-server.ts";

test("a member's status is counted with no pass over the catalog", async () => {
  const data = await new MemoryZone("cat.").store(1, ['version.cat. 0 IN TXT "2"', "a.zones.cat. 0 IN PTR a.test."]);
  const entries = new Map<string, ZoneEntry>();
  const add = (object: Zone) => {
    const { name } = object.metadata;
    const entry = { name, uid: name, arrival: 0, object, parsed: parseZone(name, object.spec) };
    entries.set(name, entry);
    return entry;
  };
  const zones = {
    get: (name: string) => entries.get(name),
    all: () => entries.values(),
    withOrigin: () => [],
    resource: { create: async (zone: Zone) => add(zone) },
  } as unknown as Zones;
  const entry = add({
    metadata: { name: "cat" },
    spec: { primaries: [{ address: "::1" }], catalog: { allow: ["test"] } },
  });
  const snapshot = vi.fn(() => data.snapshot);
  const stored = {
    name: "zone-cat",
    head: data.head,
    serial: 1,
    damage: undefined,
    snapshot,
    log: { chain: [], segments: [] },
  };
  const catalogs = new Catalogs({
    zones,
    zoneSelector: undefined,
    events: { record() {} },
    log: pino({ level: "silent" }),
    views: new Map([["cat", { entry, stored, isExpired: false }]]),
    onChange() {},
  });
  const stop = new AbortController();
  onTestFinished(() => stop.abort());
  void catalogs.run(stop.signal);
  catalogs.zoneReconciled(entry);
  await expect.poll(() => catalogs.stateOf(entry).counts, { timeout: 30_000 }).toMatchObject({ members: 1, ready: 0 });

  const before = entries.get("a.test")?.object as Zone;
  const ready = {
    type: "Ready",
    status: "True",
    reason: "",
    message: "",
    observedGeneration: 1,
    lastTransitionTime: "",
  } as const;
  catalogs.zoneChanged(add({ ...before, status: { conditions: [ready] } }), before);
  await expect.poll(() => catalogs.stateOf(entry).counts, { timeout: 30_000 }).toMatchObject({ members: 1, ready: 1 });
  expect(snapshot).toHaveBeenCalledOnce();
});
