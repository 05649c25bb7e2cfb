import { expect, test } from "vitest";
import { DamageError } from "../../src/store/version.ts";
import { STORE_TARGETS } from "../fuzz/store-targets.ts";

const ENTRY = { name: "journal-61968d660c43780d4a92-00000000", from: 1, to: 2, bytes: 80 };
const SOA = "example. 300 IN SOA ns.example. admin.example. 2 2 3 4 5";

function readHead(journal: unknown, soa = SOA): unknown {
  const state = JSON.stringify({ owner: { name: "example", uid: "1" }, storedAt: 1, journal });
  return STORE_TARGETS.head.run(Buffer.from(`1\n${state}\n${soa}\n`));
}

test.each([
  ["is no list", 1e300],
  ["is text", "../x"],
  ["has a hole", [null]],
  ["names a path", [{ ...ENTRY, name: "../x" }]],
  ["has no serial", [{ ...ENTRY, from: null }]],
  ["claims a huge size", [{ ...ENTRY, bytes: 2 ** 31 }]],
])("a head with a good checksum is damaged if its journal %s", (_, journal) => {
  expect(() => readHead([ENTRY])).not.toThrow();
  expect(() => readHead(journal)).toThrow(DamageError);
});

test("a head with a good checksum is damaged if its SOA has no data", () => {
  expect(() => readHead(undefined, "example. 0 ANY SOA")).toThrow(DamageError);
});
