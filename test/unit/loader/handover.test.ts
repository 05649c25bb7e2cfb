import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { loadZone } from "../../../src/answer/zone-data.ts";
import { type HeldZone, ZoneTable } from "../../../src/answer/zone-table.ts";
import type { Name } from "../../../src/dns/name.ts";
import { nameKey, parseName } from "../../../src/dns/name-text.ts";
import { Handover } from "../../../src/loader/coredns/handover.ts";
import { ZoneFiles } from "../../../src/loader/coredns/zone-files.ts";
import { attempt } from "../../../src/loader/files.ts";
import { draftOf } from "../../support/drafts.ts";
import { tempDir } from "../../support/process.ts";
import { smallZone } from "../../support/zones.ts";

/** Real files, and a CoreDNS that serves each at once, unless it `loads` none. */
function setUp(maxFiles = 2, keepsBusyFiles = false) {
  const [dir, table, stop] = [tempDir("plain"), new ZoneTable(), new AbortController()];
  const pathOf = (origin: string) => join(dir, `db.${origin.replace(/\.$/, "")}`);
  const serialIn = (origin: string) => attempt(() => Number(readFileSync(pathOf(origin), "utf8").split(" ")[6]));
  const coredns = {
    isUp: true,
    loads: true,
    serial: async (origin: string) => (coredns.loads ? serialIn(origin) : undefined),
  };
  const files = new ZoneFiles({ dir, coredns, pollMs: 1, loadMs: 5 });
  const handover = new Handover({ files, table, coredns, maxFiles, keepsBusyFiles, retryMs: 60_000 });
  const zones = new Map<string, HeldZone>();
  const woken: string[] = [];
  const wake = (origin: Name) => {
    woken.push(nameKey(origin));
    void handover.place(zones.get(nameKey(origin)) as HeldZone, stop.signal).catch(() => {});
  };
  void handover.run(wake, stop.signal);
  onTestFinished(() => stop.abort());
  return {
    ...{ dir, coredns, files, handover, woken, pathOf, serialIn },
    async put(origin: string, serial = 1, lines: string[] = [], { isFolded = true } = {}) {
      const draft = await draftOf(origin, smallZone(origin, lines, { serial }));
      const data = await loadZone({ ...draft, overlay: isFolded ? undefined : [] });
      const zone = { origin: zones.get(origin)?.origin ?? data.origin, data };
      zones.set(origin, zone);
      table.set(zone);
      return await handover.place(zone, stop.signal);
    },
    withdraw(name: string) {
      const { origin } = zones.get(name) as HeldZone;
      table.delete(origin);
      return handover.withdraw(origin, stop.signal);
    },
  };
}

test("a zone that goes wakes only the one that gets its file", async () => {
  const { dir, put, withdraw, woken } = setUp();
  for (let index = 0; index < 300; index++) await put(`z${index}.test.`);
  await withdraw("z299.test.");
  await withdraw("z0.test.");
  await expect.poll(() => readdirSync(dir).sort()).toEqual(["db.z1.test", "db.z2.test"]);
  expect(woken).toEqual(["z2.test."]);
});

const [IN_LOG, BY_COREDNS] = [{ isFolded: false }, { answeredBy: "coredns" }];

test("a busy zone is the loader's, across its folds, until it has been calm for a minute", async () => {
  vi.useFakeTimers({ toFake: ["performance"] });
  onTestFinished(() => void vi.useRealTimers());
  const { put, serialIn } = setUp();
  for (const serial of [1, 2, 3]) expect(await put("a.test.", serial, [], IN_LOG)).toEqual(BY_COREDNS);
  const busy = { answeredBy: "loader", reason: "it changes too often for a file" };
  expect([await put("a.test.", 4, [], IN_LOG), serialIn("a.test.")]).toEqual([busy, undefined]);
  vi.advanceTimersByTime(59_000);
  expect(await put("a.test.", 4)).toEqual(busy);
  vi.advanceTimersByTime(2000);
  expect([await put("a.test.", 4), serialIn("a.test.")]).toEqual([BY_COREDNS, 4]);
});

test.for([
  ["whose changes are each folded", false],
  ["that is busy, with --keep-busy-files,", true],
] as const)("a zone %s keeps its file", async ([, keepsBusyFiles]) => {
  const { put } = setUp(2, keepsBusyFiles);
  for (let serial = 1; serial < 10; serial++) {
    expect(await put("a.test.", serial, [], IN_LOG)).toEqual(BY_COREDNS);
    if (!keepsBusyFiles) await put("a.test.", serial);
  }
});

test("a child is not reached until its parent's file has gone", async () => {
  const { dir, put, woken } = setUp();
  expect(await put("parent.test.")).toEqual({ answeredBy: "coredns" });
  expect(await put("sub.parent.test.")).toBeUndefined();
  await expect.poll(() => woken).toEqual(["parent.test.", "sub.parent.test."]);
  expect(readdirSync(dir)).toEqual([]);
});

test("no new file is given until CoreDNS runs our Corefile, and one that it has stays current", async () => {
  const { coredns, handover, put, serialIn } = setUp();
  await put("old.test.");
  coredns.isUp = false;
  expect([await put("old.test.", 2), await put("new.test.")]).toEqual([undefined, undefined]);
  expect([serialIn("old.test."), serialIn("new.test.")]).toEqual([2, undefined]);
  coredns.isUp = true;
  handover.review();
  await expect.poll(() => serialIn("new.test.")).toBe(1);
});

test("a file that CoreDNS does not load is taken back", async () => {
  const { dir, coredns, put } = setUp();
  coredns.loads = false;
  expect(await put("a.test.")).toEqual({ answeredBy: "loader", reason: expect.stringContaining("did not load") });
  expect(readdirSync(dir)).toEqual([]);
});

test("a version whose file cannot be written is the loader's, until it can", async () => {
  const { dir, put, serialIn } = setUp();
  await put("a.test.");
  mkdirSync(join(dir, ".db.a.test"));
  expect(await put("a.test.", 2)).toEqual({
    answeredBy: "loader",
    reason: expect.stringContaining("cannot be written"),
  });
  expect(serialIn("a.test.")).toBeUndefined();
  rmSync(join(dir, ".db.a.test"), { recursive: true });
  await expect.poll(() => serialIn("a.test."), { timeout: 20_000 }).toBe(2);
});

test("a file that can be neither replaced nor removed is reported with the serial that it has", async () => {
  const { put, withdraw, pathOf } = setUp();
  await put("a.test.");
  rmSync(pathOf("a.test."));
  mkdirSync(pathOf("a.test."));
  const message = expect.stringContaining("CoreDNS goes on serving an earlier file");
  expect(await put("a.test.", 2)).toEqual({ answeredBy: "coredns", serial: 1, message });
  expect(await withdraw("a.test.")).toEqual(message);
});

test("a loader that restarts keeps the files of the zones that it has, and knows where their CNAMEs lead", async () => {
  const { dir, coredns, files, put } = setUp();
  await put("kept.test.", 7, ["out CNAME www.elsewhere."]);
  await put("gone.test.");
  expect(["WWW.elsewhere", "elsewhere"].map((name) => files.leadTo(parseName(name)))).toEqual([true, false]);
  writeFileSync(join(dir, ".db.half.test"), "half");
  const next = new ZoneFiles({ dir, coredns, pollMs: 1 });
  next.restore([parseName("kept.test")]);
  expect([readdirSync(dir), next.serialOf(parseName("kept.test"))]).toEqual([["db.kept.test"], 7]);
});
