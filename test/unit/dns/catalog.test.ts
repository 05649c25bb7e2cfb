import { describe, expect, it } from "vitest";
import { type Catalog, CatalogReader, MAX_MEMBERS } from "../../../src/dns/catalog.ts";
import { readMasterFile } from "../../../src/dns/master-file/read.ts";
import { nameKey, parseName } from "../../../src/dns/name-text.ts";

const VERSION = 'version TXT "2"';

function read(...lines: string[]): Catalog {
  const origin = parseName("cat.");
  const reader = new CatalogReader(origin);
  readMasterFile(`$TTL 0\n${lines.join("\n")}\n`, { origin, fileName: "cat" }, (record) => reader.take(record));
  return reader.finish();
}

describe("reading a catalog", () => {
  it("members come with their groups and coo, in any case", () => {
    const { members } = read(
      'VERSION TXT "2"',
      'Group.A.zones TXT "x"',
      'group.a.zones TXT "y" "z"',
      "a.ZONES PTR One.Example.",
      "coo.a.zones PTR Next.",
    );
    expect(members?.map((it) => [nameKey(it.origin), it.label, it.groups, it.coo && nameKey(it.coo)])).toEqual([
      ["one.example.", "61", ["x", "yz"], "next."],
    ]);
  });

  it("records with no meaning are ignored", () => {
    const noise = [
      "version A 192.0.2.1",
      'a.zones TXT "x"',
      "zones PTR a.",
      "x.ext.a.zones PTR b.",
      "coo.b.zones PTR c.",
    ];
    expect(read(VERSION, ...noise, "a.zones.other. PTR d.")).toEqual({ members: [] });
  });

  it.each([
    [[], "it has 0 version records, and needs one"],
    [[VERSION, 'version TXT "1"'], "it has 2 version records, and needs one"],
    [['version TXT "1"'], 'its version is "1", and only "2" is defined'],
    [[VERSION, "a.zones PTR one.", "a.zones PTR two."], "it lists one. and two. under one label"],
    [[VERSION, "a.zones PTR one.", "b.zones PTR ONE."], "it lists one. under two labels"],
    [[VERSION, "a.zones PTR one.", "coo.a.zones PTR x.", "coo.a.zones PTR y."], "it has 2 coo records for one."],
    [[VERSION, `$GENERATE 0-${MAX_MEMBERS} $.zones PTR z$.`], "it has more than the limit of 10000 members"],
  ])("%j is broken", (lines, broken) => {
    expect(read(...lines)).toEqual({ broken });
  });
});
