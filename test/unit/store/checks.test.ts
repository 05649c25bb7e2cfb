import { expect, test } from "vitest";
import { checkApex } from "../../../src/store/checks.ts";
import { haveSameRecords } from "../../../src/store/compare.ts";
import type { Snapshot } from "../../../src/store/version.ts";
import { overlaid } from "../../support/drafts.ts";
import { filler, MemoryZone } from "../../support/memory-server.ts";

const NS = "z. 300 IN NS ns.z.";
const stored = async (lines: string[]) => (await new MemoryZone("z.").store(1, lines)).snapshot as Snapshot;
const large = [NS, "sub.z. 300 IN NS ns.z.", ...filler("z.", 800)];

test("a zone in parts keeps its apex NS with no read of a stored part, and is held if it loses it", async () => {
  let reads = 0;
  const { fetch, ...version } = await stored(large);
  const base: Snapshot = { ...version, fetch: (part) => fetch(part).finally(() => reads++) };
  expect(base.parts.length).toBeGreaterThan(3);
  for (const owner of ["z.", "a.z.", "b.z.", "c.z."]) {
    const draft = await overlaid(base, { add: [`${owner} 300 IN TXT "new"`] });
    reads = 0;
    await checkApex(base, draft, "force it");
    expect(reads).toBe(0);
  }
  await expect(checkApex(base, await overlaid(base, { remove: [NS] }), "force it")).rejects.toMatchObject({
    reason: "ShrinkGuard",
    message: "it has lost the last NS record of its apex; if that is meant, force it",
  });
});

test("versions have the same records whatever their case and TTLs, and not with one more or one other", async () => {
  const ours = await stored(large);
  const others = [
    large.with(0, "Z. 60 IN NS NS.z."),
    [...large, "a.z. 300 IN A 192.0.2.1"],
    large.with(0, "z. 300 IN NS other.z."),
  ];
  const verdicts = await Promise.all(others.map(async (lines) => haveSameRecords(ours, await stored(lines))));
  expect(verdicts).toEqual([true, false, false]);
});
