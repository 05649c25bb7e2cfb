import { expect, test } from "vitest";
import { parseSearchNames, SEARCH_BATCH, type SearchResult } from "../../../src/dns/search-names.ts";
import type { Resolvers } from "../../../src/operator/cluster-dns/desired-state.ts";
import { MAX_SEARCH_NAMES } from "../../../src/operator/cluster-dns/search/candidates.ts";
import { RENEW_MS, SearchNames } from "../../../src/operator/cluster-dns/search/search-names.ts";
import { quiet } from "../../support/kube-fixture.ts";

const CORP = "corp.test.";
const SEARCHED = "corp.test.node.example.";

function setUp(stored = "") {
  const world = {
    stored,
    now: 0,
    writes: 0,
    asked: [] as string[],
    results: ["absent"] as SearchResult[],
    resolvers: ["node"] as Resolvers,
    isWritable: true,
  };
  const search = new SearchNames({
    read: async () => world.stored,
    async write(text) {
      if (!world.isWritable) throw new Error("refused");
      if (text !== world.stored) world.writes++;
      world.stored = text;
    },
    async ask(names) {
      expect(parseSearchNames(world.stored).map(({ name }) => name)).toEqual(expect.arrayContaining([...names]));
      world.asked.push(...names);
      return new Map(names.map((name) => [name, world.results]));
    },
    now: () => world.now,
    log: quiet,
  });
  async function cover(afterMs = 0, origins = [CORP]) {
    world.now += afterMs;
    const { searchNames, warnings } = await search.cover(
      origins,
      ["node.example."],
      () => world.resolvers,
      new AbortController().signal,
    );
    return { names: searchNames.map(({ name }) => name), warnings: warnings.map(({ text }) => text) };
  }
  return { world, search, cover };
}

const COVERED = { names: [SEARCHED], warnings: [] };

test("a name is taken once its resolver has denied it, and stays through an outage and a new leader", async () => {
  const { world, cover } = setUp();
  expect(await cover(0, [CORP, "10.in-addr.arpa."])).toEqual(COVERED);
  world.results = ["silent"];
  for (let round = 0; round < 5; round++) expect(await cover(RENEW_MS)).toEqual(COVERED);
  const next = setUp(world.stored);
  next.world.results = ["silent"];
  expect([await next.cover(), next.world.writes]).toEqual([COVERED, 0]);
});

test("nothing is taken from a resolver that has never answered, and the Zone says so", async () => {
  const { world, search, cover } = setUp();
  world.results = ["silent"];
  expect(await cover()).toEqual({ names: [], warnings: [] });
  await cover(search.dueInMs);
  expect(await cover(search.dueInMs)).toEqual({ names: [], warnings: [expect.stringContaining("has not answered")] });
  expect(search.dueInMs).toBeGreaterThan(RENEW_MS / 2);
  world.results = ["silent", "absent"];
  expect(await cover(search.dueInMs)).toEqual(COVERED);
});

test("one name that a replica finds ends the denial, until it is gone", async () => {
  const { world, cover } = setUp();
  await cover();
  world.results = ["absent", { exists: `db.${SEARCHED}` }];
  expect(await cover(RENEW_MS - 1)).toEqual(COVERED);
  expect(await cover(1)).toEqual({ names: [], warnings: [expect.stringContaining(`db.${SEARCHED} exists`)] });
  expect(parseSearchNames(world.stored)).toEqual([{ name: SEARCHED, resolvers: ["node"], known: world.results[1] }]);
  world.results = ["absent"];
  expect(await cover(RENEW_MS)).toEqual(COVERED);
});

test("what one resolver said does not count for another", async () => {
  const { world, cover } = setUp();
  await cover();
  Object.assign(world, { resolvers: ["192.0.2.1"], results: ["silent"] });
  expect((await cover(1)).names).toEqual([]);
});

test("cluster DNS sends no name that the loaders have not been told of, and a failed write stops no zone", async () => {
  const { world, cover } = setUp();
  world.isWritable = false;
  expect((await cover()).names).toEqual([]);
  world.isWritable = true;
  expect(await cover(RENEW_MS)).toEqual(COVERED);
});

test("a search domain that is a zone, or that cluster DNS answers itself, needs no entry there", async () => {
  const { world, cover } = setUp();
  expect(await cover(0, [CORP, "node.example."])).toEqual({ names: [], warnings: [] });
  expect(world.stored).toContain(`${SEARCHED}\tabsent\tnode\n`);
  world.resolvers = "local";
  expect(await cover()).toEqual({ names: [], warnings: [] });
  world.resolvers = undefined;
  expect((await cover()).warnings).toEqual([expect.stringContaining("cannot ask that resolver")]);
});

test("a deleted zone's name stays listed while cluster DNS may still send it", async () => {
  const { world, cover } = setUp();
  await cover();
  expect([(await cover(60_000, [])).names, world.stored]).toEqual([[], expect.stringContaining(SEARCHED)]);
  await cover(5 * 60_000, []);
  expect(world.stored).toBe("");
});

test("with many zones the names are bounded, and so is the work at rest", async () => {
  const { world, cover } = setUp();
  const origins = Array.from({ length: MAX_SEARCH_NAMES + 2 }, (_, index) => `z${index}.test.`);
  for (let pass = 0; pass < 10; pass++) await cover(1000, origins);
  Object.assign(world, { asked: [], writes: 0 });
  await cover(RENEW_MS, origins);
  const { names, warnings } = await cover(RENEW_MS, origins);
  expect([names.length, warnings.length, world.writes]).toEqual([MAX_SEARCH_NAMES, 2, 0]);
  expect([world.asked.length, new Set(world.asked).size]).toEqual([2 * SEARCH_BATCH, 2 * SEARCH_BATCH]);
});
