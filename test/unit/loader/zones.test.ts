import { existsSync, mkdirSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pino } from "pino";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { ZoneTable } from "../../../src/answer/zone-table.ts";
import { formatLine } from "../../../src/dns/line.ts";
import { parseName } from "../../../src/dns/name-text.ts";
import { withSerial } from "../../../src/dns/soa.ts";
import { noFrontend } from "../../../src/loader/frontend.ts";
import { MemoryBudget } from "../../../src/loader/zones/memory.ts";
import { awaitedZones } from "../../../src/loader/zones/readiness.ts";
import { Reports } from "../../../src/loader/zones/reports.ts";
import { StateFolder } from "../../../src/loader/zones/state-folder.ts";
import { readHead } from "../../../src/loader/zones/wanted.ts";
import { ZoneSet } from "../../../src/loader/zones/zone-set.ts";
import { partSource } from "../../../src/store/backend.ts";
import { encodeHead, headName, type StoredObject } from "../../../src/store/head.ts";
import { encodeTail } from "../../../src/store/log/tail.ts";
import type { Draft, Part } from "../../../src/store/version.ts";
import { changed, draftOf, MemoryBackend, store } from "../../support/drafts.ts";
import { tempDir } from "../../support/process.ts";
import { generateZone, smallZone } from "../../support/zones.ts";

const log = pino({ level: "silent" });
const MIB = 2 ** 20;
const SLOW = { timeout: 20_000 };

function setUp({ dir = tempDir("zones"), limit = Infinity } = {}) {
  const [backend, table, memory] = [new MemoryBackend(), new ZoneTable(), new MemoryBudget(limit)];
  const fetch = vi.fn((part: Part) => partSource(backend)(part));
  const onChange = vi.fn();
  const zones = new ZoneSet({
    dir,
    table,
    memory,
    fetch,
    segments: backend,
    log,
    frontend: noFrontend([]),
    onChange,
    onGone() {},
  });
  onTestFinished(() => zones.stop());
  async function want(draft: Draft) {
    await store(backend, draft);
    const zone = zones.ensure(draft.origin);
    zone.want(readHead((await backend.get(headName(draft.origin))) as StoredObject));
    return zone;
  }
  return { dir, table, memory, zones, fetch, onChange, want };
}

async function restartedIn(dir: string) {
  const { zones, fetch } = setUp({ dir });
  zones.open();
  await zones.restore();
  zones.start();
  await expect.poll(() => zones.all().every(({ served }) => served), SLOW).toBe(true);
  expect(fetch).not.toHaveBeenCalled();
  return zones.all().map(({ served }) => served?.serial);
}

describe("a zone", () => {
  test("that is withdrawn leaves no trace, and disturbs no other", async () => {
    const { dir, table, zones, onChange, want } = setUp();
    zones.start();
    const origins = Array.from({ length: 40 }, (_, index) => `z${index}.test`);
    const [first, ...others] = await Promise.all(origins.map(async (it) => want(await draftOf(it, smallZone(it)))));
    await expect.poll(() => [first, ...others].every(({ served }) => served), SLOW).toBe(true);
    onChange.mockClear();
    first.withdraw();
    await expect.poll(() => zones.all().length).toBe(39);
    expect([table.closest(first.origin), readdirSync(dir).length]).toEqual([undefined, 39]);
    expect(onChange.mock.calls.filter(([zone]) => zone !== first)).toEqual([]);
  });

  test("follows its log, starts again at its end, and does not go back when a fold comes with no tail", async () => {
    const { dir, zones, want } = setUp();
    zones.start();
    const first = await draftOf("log.test", smallZone("log.test"));
    const zone = await want(first);
    const added = (serial: number) => [`v${serial}.log.test. 300 IN A 192.0.2.1`];
    const chain = [1, 2, 3].map((serial) => ({
      ...{ storedAt: serial, appliesTo: serial - 1, serial, records: 2 + serial },
      ...{ soa: formatLine(withSerial(first.soa, serial)), difference: { removed: [], added: added(serial) } },
    }));
    zone.follow(encodeTail("absent", first.origin, { chain, earlier: [], state: {} }));
    await expect.poll(() => zone.served?.serial, SLOW).toBe(3);
    expect(await restartedIn(dir)).toEqual([3]);

    const state = { owner: { name: "absent", uid: "0" }, storedAt: 2 };
    await zones.stop();
    zone.want(readHead(encodeHead({ version: await changed(first, { add: added(2) }), state })));
    await zone.step(new AbortController().signal);
    expect(zone.served?.serial).toBe(3);
  });

  test("takes new versions while its folder cannot be written, and is saved whole once it can", async () => {
    const { dir, zones, want } = setUp();
    zones.start();
    const blocker = join(dir, "zone-a.test");
    writeFileSync(blocker, "");
    const first = await draftOf("a.test", generateZone("a.test", 8000));
    const zone = await want(first);
    await expect.poll(() => zone.served?.serial, SLOW).toBe(1);
    await want(await changed(first, { add: ["new.a.test. 60 IN A 192.0.2.1"] }));
    await expect.poll(() => zone.served?.serial, SLOW).toBe(2);
    expect([zone.fault, zone.unsaved]).toEqual([undefined, expect.stringContaining("cannot be written")]);
    rmSync(blocker);
    await expect.poll(() => zone.unsaved, SLOW).toBeUndefined();
    expect(await restartedIn(dir)).toEqual([2]);
  });

  test("keeps its last saved version whole while a later one cannot be saved", async () => {
    const { dir, zones, want } = setUp();
    zones.start();
    const zone = await want(await draftOf("a.test", generateZone("a.test", 8000)));
    await expect.poll(() => zone.served?.serial, SLOW).toBe(1);
    mkdirSync(join(dir, "zone-a.test", ".head.json"));
    await want(await draftOf("a.test", generateZone("a.test", 8000, { serial: 2, seed: 2 })));
    await expect.poll(() => zone.served?.serial, SLOW).toBe(2);
    await zones.stop();
    expect(await restartedIn(dir)).toEqual([1]);
  });
});

describe("the memory budget", () => {
  const NAMES = 20_000;
  /** As many bytes of text, whether the labels are many and each name has a parent of its own, or not. */
  const zoneWith = (separator: string, serial = 1, target = "a") => {
    const name = (index: number) => [...index.toString(16).padEnd(24, "z")].reverse().join(separator);
    const lines = Array.from({ length: NAMES }, (_, index) => `${name(index)} PTR ${target}.`);
    return draftOf("ip6.test", smallZone("ip6.test", lines, { serial }));
  };
  async function estimateAfter(...drafts: Draft[]) {
    const { zones, memory, want } = setUp();
    zones.start();
    for (const [index, draft] of drafts.entries()) {
      const zone = await want(draft);
      await expect.poll(() => zone.served?.serial, SLOW).toBe(index + 1);
    }
    return memory.highestEstimate;
  }

  test("counts the name index, and keeps out a version for it without reading it again", async () => {
    const deep = await zoneWith(".");
    const [flatBytes, deepBytes] = [await estimateAfter(await zoneWith("-")), await estimateAfter(deep)];
    expect(deepBytes - flatBytes).toBeGreaterThan(NAMES * 40);

    const { zones, fetch, want } = setUp({ limit: (flatBytes + deepBytes) / 2 / 0.9 });
    zones.start();
    const zone = await want(deep);
    await expect.poll(() => zone.fault?.message, SLOW).toContain("raise loader.resources.limits.memory");
    const small = await want(await draftOf("small.test", smallZone("small.test")));
    await expect.poll(() => small.served).toBeDefined();
    fetch.mockClear();
    small.withdraw();
    await expect.poll(() => zones.all()).toEqual([zone]);
    await zones.stop();
    expect([zone.served, fetch.mock.calls]).toEqual([undefined, []]);
  });

  test("needs no second index for new targets at the same names", async () => {
    const [first, second] = [await zoneWith("."), await zoneWith(".", 2, "b")];
    expect((await estimateAfter(first, second)) - (await estimateAfter(first))).toBeLessThan(NAMES * 20);
  });

  test("leaves room for a small zone beside large ones, and wakes those that were kept out when memory is freed", () => {
    const memory = new MemoryBudget(1000 * MIB);
    const [large, other, small] = [0, 1, 2].map(() => ({ wake: vi.fn() }));
    const counts = (bytes: number) => ({ bytes, records: 0, foreign: 0, withheld: 0 });
    memory.reserve(large, undefined, counts(295 * MIB));
    expect(() => memory.reserve(other, undefined, counts(10 * MIB))).toThrow("its limit is 1000 MiB");
    memory.reserve(small, undefined, counts(3 * MIB));
    memory.settle(large, undefined);
    expect([other.wake.mock.calls.length, small.wake.mock.calls.length]).toEqual([1, 0]);
  });
});

test("the folder tells the next loader its settings, and whether it has every zone", () => {
  const dir = tempDir("state");
  const found = () => new StateFolder(dir, log).found;
  const folder = new StateFolder(dir, log);
  expect(found()).toEqual({});
  folder.saveSettings({ clusterResolvers: "10.96.0.10" });
  for (const completeness of ["current", "behind", "current"] as const) {
    folder.mark(completeness);
    expect(found()).toEqual({ completeness, settings: { clusterResolvers: "10.96.0.10" } });
  }
});

test("a mark that could not be written is written later", () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const dir = tempDir("state");
  const folder = new StateFolder(dir, log);
  rmSync(dir, { recursive: true });
  folder.mark("current");
  mkdirSync(dir);
  vi.runOnlyPendingTimers();
  expect(existsSync(join(dir, "caught-up"))).toBe(true);
});

test("a new replica waits for every zone, but only so long for one that cannot be served", () => {
  const zone = { origin: parseName("a.test"), fault: undefined, hasCaughtUp: true, served: undefined };
  expect(awaitedZones([zone], "loaded", 1000)).toBeUndefined();
  expect(awaitedZones([zone], "served", 1000)).toBe("1 zones are not served yet, among them zone-a.test");
  const failing = (final: boolean, forMs: number) => {
    const fault = { message: "damaged", final, since: performance.now() - forMs };
    return awaitedZones([{ ...zone, hasCaughtUp: false, fault }], "loaded", 60_000) !== undefined;
  };
  expect([failing(true, 0), failing(false, 61_000), failing(true, 61_000)]).toEqual([true, true, false]);
});

test("the list has each zone's report, and a subscriber gets only what changes", () => {
  const [reports, lines] = [new Reports(), [] as string[]];
  reports.set({ head: "a", serial: 1 });
  expect(reports.list()).toBe('{"head":"a","serial":1}\n');
  const unsubscribe = reports.subscribe((line) => lines.push(line));
  for (const serial of [1, 2, undefined, undefined]) reports.set({ head: "a", serial });
  unsubscribe();
  reports.set({ head: "a", serial: 3 });
  expect(lines).toEqual(['{"head":"a","serial":2}', '{"head":"a"}']);
});
