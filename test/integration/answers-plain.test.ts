import { isDeepStrictEqual } from "node:util";
import { expect, onTestFinished, test } from "vitest";
import type { ZoneTable } from "../../src/answer/zone-table.ts";
import { parseName } from "../../src/dns/name-text.ts";
import { masterFile, whyNotPlain } from "../../src/loader/coredns/plain.ts";
import { askEngine, loadText, tableOf } from "../support/answers/engine.ts";
import { type Feature, familySeeds, randomFamily } from "../support/answers/random-zones.ts";
import { type Query, type Reply, withServer } from "../support/answers/replies.ts";
import { serveFiles } from "../support/coredns.ts";

/** Most zones are made of these alone, so that many lie close to the line between plain and not. */
const SOMETIMES_PLAIN: Feature[] = ["wildcards", "aliases", "chains"];

/**
 * What a resolver reads in a reply. The NS records that CoreDNS adds to an answer are optional, and so is the SOA's
 * TTL there, which the file lowers. Letter case may differ, and the SOA of "no data" may be missing after a CNAME.
 */
function comparable({ rcode, authoritative, answer, authority }: Reply): Partial<Reply> {
  const lowered = (lines: string[]) => lines.map((line) => line.toLowerCase()).sort();
  const needsSoa = answer.length === 0 || rcode === "NXDOMAIN";
  return {
    rcode,
    authoritative,
    answer: lowered(answer.map((line) => line.replace(/ \d+ IN SOA /, " 0 IN SOA "))),
    authority: needsSoa ? lowered(authority) : [],
  };
}

test("CoreDNS answers every generated zone that is called plain as the engine does", async () => {
  const files = new Map<string, string>();
  const cases: { seed: number; table: ZoneTable; query: Query }[] = [];
  let generated = 0;
  for (const seed of familySeeds(1, 200)) {
    const { zones, queries } = randomFamily(seed, seed % 4 === 0 ? undefined : SOMETIMES_PLAIN);
    const loaded = await Promise.all(zones.map(loadText));
    const table = tableOf(...loaded);
    const plain = loaded.filter((data) => whyNotPlain({ origin: data.origin, data }, table) === undefined);
    for (const data of plain) files.set(zones[loaded.indexOf(data)].origin, masterFile(data.version));
    generated += zones.length;
    // CoreDNS gives a name to the closest of its files, whatever other zones we hold.
    const inFiles = tableOf(...plain);
    for (const query of queries) {
      if (query.type !== "ANY" && inFiles.closest(parseName(query.name))) cases.push({ seed, table, query });
    }
  }
  const { port, coredns } = await serveFiles(files);
  onTestFinished(async () => void (await coredns.stop()));

  const wrong: object[] = [];
  await withServer(port, async (ask) => {
    for (const { seed, table, query } of cases) {
      const [engine, file] = [askEngine(table, query), await ask(query)];
      const [ours, theirs] = [engine, file].map(comparable);
      // An additional record may be missing, but never wrong.
      const addresses = engine.additional.map((line) => line.toLowerCase());
      const unfounded = file.additional.filter((line) => !addresses.includes(line.toLowerCase()));
      if (!isDeepStrictEqual(ours, theirs) || unfounded.length > 0)
        wrong.push({ seed, query, ours, theirs, unfounded });
    }
  });
  expect(wrong.slice(0, 3)).toEqual([]);
  expect(files.size).toBeGreaterThan(generated / 4);
});
