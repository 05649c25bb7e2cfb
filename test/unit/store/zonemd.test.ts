import { createHash } from "node:crypto";
import fc from "fast-check";
import { describe, expect, test, vi } from "vitest";
import { readZoneFile } from "../../../src/cli/pull/zone-file.ts";
import { ByteWriter } from "../../../src/dns/byte-writer.ts";
import { parseLine } from "../../../src/dns/line.ts";
import { parseTypedName } from "../../../src/dns/name-text.ts";
import { DEFAULT_ZONE_LIMITS, StagingPool } from "../../../src/store/limits.ts";
import { sortInPasses } from "../../../src/store/sort-in-passes.ts";
import { SortedEntries } from "../../../src/store/sorted-entries.ts";
import type { Snapshot } from "../../../src/store/version.ts";
import { checkZonemd } from "../../../src/store/zonemd.ts";
import { draftOf } from "../../support/drafts.ts";
import { DIGEST_CASES, publicPath } from "../../support/public-zones.ts";
import { sharedZones } from "../../support/zones.ts";

if (!sharedZones) console.warn("Skipping the public digests: set ZONESYNC_PUBLIC_ZONES, as CONTRIBUTING.md describes.");

const numbers = (count: number) => Array.from({ length: count }, (_, index) => String(index).padStart(6, "0"));

describe("a sort in passes", () => {
  /** Checks the order against one whole sort, and gives the bytes that came out after each pass. */
  async function sort(keys: readonly Buffer[], maxBytes: number): Promise<number[]> {
    const addAll = (add: SortedEntries["add"]) => {
      for (const key of keys) add(new ByteWriter().append(key), key.subarray(-2));
    };
    const passes: number[] = [];
    const sorted = new ByteWriter();
    const source = async (add: SortedEntries["add"]) => {
      passes.push(0);
      addAll(add);
    };
    for await (const batch of sortInPasses(source, maxBytes)) {
      sorted.append(batch);
      passes[passes.length - 1] += batch.length;
    }
    const whole = new SortedEntries();
    addAll((key, value) => whole.add(key, value));
    expect(sorted.view().equals(Buffer.concat(Array.from(whole.entries(), (it) => Buffer.from(it))))).toBe(true);
    return passes;
  }

  test("gives the order of one sort, for any keys and any bound", async () => {
    const keys = fc.array(fc.uint8Array({ maxLength: 4, max: 2 }), { maxLength: 60, size: "max" });
    const property = fc.asyncProperty(keys, fc.nat(600), async (all, maxBytes) => {
      await sort(
        all.map((key) => Buffer.from(key)),
        maxBytes,
      );
    });
    await fc.assert(property, { seed: 8976 });
  });

  test.each([
    ["rising", numbers(20_000)],
    ["falling", numbers(20_000).reverse()],
    ["alternating", numbers(20_000).map((key, index) => `${index % 2}${key}`)],
    ["a few long among many short", numbers(20_000).map((key, index) => (index % 500 ? key : key.padStart(9000, "z")))],
    ["long, and alike but for their ends", numbers(200).map((key) => key.padStart(60_000, "a"))],
  ])("stays within its bound, in few passes, when keys are %s", async (_name, texts) => {
    const total = texts.reduce((sum, key) => sum + 8 + key.length + 2, 0);
    const keys = texts.map((key) => Buffer.from(key));
    const passes = await sort(keys, total / 4);
    expect(Math.max(...passes)).toBeLessThanOrEqual(total / 4);
    expect(passes.length).toBeLessThanOrEqual(10);
    expect(await sort(keys, total)).toEqual([total]);
  });
});

describe("a digest", () => {
  const APEX = ["test. 300 IN NS ns.test.", "test. 300 IN SOA ns.test. hostmaster.test. 1 3600 600 86400 60"];
  const PADDING = "x".repeat(100);
  const manyNames = numbers(3000).map((name) => `${name}.test. 300 IN TXT "${PADDING}"`);
  const oneName = numbers(3000).map((text) => `one.test. 300 IN TXT "${PADDING}${text}"`);

  /** A zone with the digest of `lines`, which are in canonical order, that counts the reads of its parts. */
  async function digested(lines: string[], stored = lines) {
    const hash = createHash("sha384");
    for (const line of [...APEX, ...lines]) {
      const { bytes, start, end } = parseLine(line);
      hash.update(bytes.subarray(start, end));
    }
    const zonemd = `test. 300 IN ZONEMD 1 1 1 ${hash.digest("hex")}`;
    const draft = await draftOf("test.", `${[...APEX, zonemd, ...stored.toReversed()].join("\n")}\n`);
    return { ...draft, fetch: vi.fn(draft.fetch) };
  }

  test.each([
    ["many names", manyNames],
    ["one name", oneName],
  ])("of %s is the same in one pass and in several", async (_name, lines) => {
    const zone = await digested(lines);
    const passes = () => zone.fetch.mock.calls.filter(([part]) => part === zone.parts.at(-1)).length;
    expect(await checkZonemd(zone, "require")).toBe("Verified (SHA384)");
    // Finding the ZONEMD record takes a read too.
    expect(passes()).toBeLessThanOrEqual(2);
    zone.fetch.mockClear();
    expect(await checkZonemd(zone, "require", 50_000)).toBe("Verified (SHA384)");
    expect(passes()).toBeGreaterThan(8);
    const lacking = await digested(lines, lines.toSpliced(1500, 1));
    await expect(checkZonemd(lacking, "require", 50_000)).rejects.toThrow("does not match");
  });

  test("waits for that of a zone of its size, even one that fails, and not for a larger one", async () => {
    const [second, small] = await Promise.all([digested(manyNames), digested([])]);
    let fail: ((error: Error) => void) | undefined;
    const stuck = new Promise<Buffer>((_resolve, reject) => {
      fail = reject;
    });
    // The first read finds the ZONEMD record.
    const first = { ...second, fetch: vi.fn().mockImplementationOnce(second.fetch).mockReturnValueOnce(stuck) };
    const failing = checkZonemd(first, "require");
    await vi.waitFor(() => expect(first.fetch).toHaveBeenCalledTimes(2));
    second.fetch.mockClear();
    const waiting = checkZonemd(second, "require");
    expect(await checkZonemd(small, "require")).toBe("Verified (SHA384)");
    expect(second.fetch).toHaveBeenCalledTimes(1);
    fail?.(new Error("no answer"));
    await expect(failing).rejects.toThrow("no answer");
    expect(await waiting).toBe("Verified (SHA384)");
  });

  const root = { origin: ".", file: "root-signed/root.zone" };
  test.skipIf(!sharedZones).each([...DIGEST_CASES, root])("$file gets one verdict either way", async (it) => {
    const pool = new StagingPool(DEFAULT_ZONE_LIMITS);
    const zone = (await readZoneFile(publicPath(it.file), parseTypedName(it.origin), pool)) as Snapshot;
    const verdict = (sortBytes?: number) => checkZonemd(zone, "require", sortBytes).catch(({ message }) => message);
    expect(await verdict(zone.counts.bytes / 6)).toBe(await verdict());
  });
});
