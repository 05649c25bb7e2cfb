import { expect, test } from "vitest";
import { masterFile, whyNotPlain } from "../../../src/loader/coredns/plain.ts";
import { loadText, tableOf } from "../../support/answers/engine.ts";
import type { ZoneText } from "../../support/answers/random-zones.ts";
import { generateZone, smallZone } from "../../support/zones.ts";

const zone = (origin: string, ...lines: string[]): ZoneText => ({ origin, text: smallZone(origin, lines) });
const example = (...lines: string[]) => zone("example.", ...lines);
const chain = (length: number) => Array.from({ length }, (_, index) => `c${index} CNAME c${index + 1}`);

async function verdict(...zones: ZoneText[]): Promise<string | undefined> {
  const loaded = await Promise.all(zones.map(loadText));
  return whyNotPlain({ origin: loaded[0].origin, data: loaded[0] }, tableOf(...loaded));
}

test.each([
  ["three records", example()],
  ["a company's thousand records", { origin: "example.", text: generateZone("example.", 1000) }],
  ["CNAMEs that lead outside", example("www CNAME site.cdn.other.")],
  ["a wildcard for applications", example("*.apps A 192.0.2.1", "api.apps A 192.0.2.2")],
  ["services with capitals", example("_ldap._tcp.Default-First-Site-Name._sites SRV 0 100 389 DC1")],
  ["eight CNAMEs in a row", example(...chain(8))],
  ["addresses in reverse", zone("2.0.192.in-addr.arpa.", "1 PTR host.example.", "2 CNAME 2.0/25")],
  ["a record outside it", example("other. A 192.0.2.1")],
])("a zone with %s is plain, beside an unrelated zone", async (_, text) => {
  expect(await verdict(text, zone("unrelated."))).toBeUndefined();
});

test.each([
  ["too large", [{ origin: "example.", text: generateZone("example.", 3000) }]],
  ["cannot be a file's name", [zone("0/25.2.0.192.in-addr.arpa.")]],
  ["serial 0", [{ origin: "example.", text: smallZone("example.", [], { serial: 0 }) }]],
  ["only SOA and NS", [{ origin: "example.", text: "@ 1 SOA ns.other. admin 1 1 1 1 1\n@ 1 NS ns.other.\n" }]],
  ["example. has DNSSEC records", [example("@ NSEC3PARAM 1 0 0 -")]],
  ["sub.example. is delegated", [example("sub NS ns")]],
  ["d.example. has a DNAME", [example("d DNAME other.")]],
  ["a CNAME beside other records", [example("ns CNAME other.")]],
  ["is an alias of a name with special characters", [example("a CNAME b\\.c")]],
  ["has special characters", [example("a\\032b A 192.0.2.1")]],
  ["the top bit", [example("a 2147483648 A 192.0.2.1")]],
  ["different TTLs", [example("ns 60 A 192.0.2.1")]],
  ["lies below a wildcard", [example("a.* A 192.0.2.1")]],
  ["an empty name beside a wildcard", [example("* A 192.0.2.1", "a.b A 192.0.2.1")]],
  ["a wildcard with capitals", [example("*.Apps SRV 0 0 443 ns")]],
  ["a chain of over 8", [example(...chain(9))]],
  ["starts a loop", [example("* CNAME other")]],
  ["refuse or change", [example('a ISDN "3120123"')]],
  ["another zone lies below it", [example(), zone("a.b.example.")]],
  ["it lies below another zone", [zone("a.b.example."), example()]],
  ["leads to www.other. in another zone", [example("a CNAME b", "b CNAME www.other."), zone("other.")]],
])("a zone is not plain: %s", async (reason, zones) => {
  expect(await verdict(...zones)).toContain(reason);
});

test("the verdict follows the zones beside it, and the zone's own settings", async () => {
  const [data, child] = await Promise.all([example(), zone("sub.example.")].map(loadText));
  const { origin } = data;
  const table = tableOf(data, child, child);
  expect(whyNotPlain({ origin, data }, table)).toBe("another zone lies below it");
  table.delete(child.origin);
  expect(whyNotPlain({ origin, data }, table)).toBeUndefined();
  expect(whyNotPlain({ origin, data, fallthrough: true }, table)).toBe("it falls through");
  expect(whyNotPlain({ origin }, table)).toBe("it is not loaded");
});

test("the master file differs from the stored text only in the SOA's TTL", async () => {
  const data = await loadText({ origin: "example.", text: smallZone("example.", ["WWW A 192.0.2.1"], { minimum: 5 }) });
  const soa = "example. 5 IN SOA ns.example. hostmaster.example. 1 3600 600 1209600 5";
  expect(masterFile(data.version)).toBe(`${soa}\n${data.version.inline}`);
});
