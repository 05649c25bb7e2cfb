import { expect, test } from "vitest";
import { RCODE } from "../../../src/dns/codes.ts";
import { FLAG } from "../../../src/dns/message.ts";
import { formatSearchNames, parseSearchNames, type SearchName } from "../../../src/dns/search-names.ts";
import {
  CLUSTER,
  delegation,
  NODE,
  replies,
  type Script,
  Simulation,
  silence,
  soa,
} from "../../support/resolver/simulation.ts";

const SEARCHED = "corp.test.node.example.";
const WWW = `www.${SEARCHED}`;
const denies = replies({ rcode: RCODE.NXDOMAIN, flags: FLAG.RA, authority: [soa("node.example.")] });
const answers = (ms?: number) => replies({ flags: FLAG.RA, answer: ["@ A 192.0.2.1"], ms });
/** Like some real servers, it denies the names above one that it has. */
const hasOnly =
  (name: string, ms?: number): Script =>
  (sent) =>
    (sent.name === name ? answers(ms) : denies)(sent);

async function setUp(script: Script, listed: Partial<SearchName> = {}) {
  const world = await Simulation.of(delegation("lab", ["10.0.0.1"]), { [NODE]: script });
  const list = (...names: string[]) =>
    world.resolver.setSearchNames(names.map((name) => ({ name, resolvers: ["node"], known: "absent", ...listed })));
  list(SEARCHED, "corp.test.second.example.", "corp.test.lab.corp.test.", "corp.test.corp.test.");
  return { world, list, probe: (name = SEARCHED) => world.finish(world.resolver.probeSearchName(name)) };
}

test("while the resolver is up, it answers for itself, and cluster DNS is not asked", async () => {
  const { world } = await setUp(hasOnly(`db.${SEARCHED}`));
  expect(await world.ask(WWW)).toMatchObject({ value: "NXDOMAIN", authority: [expect.anything()] });
  expect((await world.ask(WWW)).error).toBeUndefined();
  expect((await world.ask(`db.${SEARCHED}`, { relayed: true })).value).toBe("192.0.2.1");
  expect(world.sentTo(CLUSTER)).toEqual([]);
});

test("while it is silent, a whole search list waits once, and it is asked again later", async () => {
  const { world } = await setUp(silence);
  const stale = { value: "NXDOMAIN", error: { code: 19 } };
  expect(await world.ask(WWW)).toMatchObject({ ...stale, ms: 250 });
  expect(await world.ask("www.corp.test.second.example")).toMatchObject({ ...stale, ms: 0 });
  await world.pass(10_000);
  world.servers[NODE] = answers();
  expect((await world.ask(WWW)).value).toBe("192.0.2.1");
});

test("a resolver that fails at once, and a silent delegation, are stood in for too", async () => {
  const { world } = await setUp(replies({ rcode: RCODE.SERVFAIL }));
  expect((await world.ask(WWW)).value).toBe("NXDOMAIN");
  expect(await world.ask("www.corp.test.lab.corp.test")).toMatchObject({ value: "NXDOMAIN", ms: 250 });
});

test.for([undefined, { exists: `db.${SEARCHED}` }])("nothing is denied when all that is known is %j", async (known) => {
  const { world } = await setUp(silence, { known });
  expect((await world.ask(WWW)).value).toBe("SERVFAIL");
});

test("a name that the resolver has answered, however late, ends the denials until it is gone", async () => {
  const db = `db.${SEARCHED}`;
  const { world, list, probe } = await setUp(hasOnly(db, 300));
  await world.ask(db);
  await world.pass(100);
  list(SEARCHED);
  expect(await probe()).toEqual({ exists: db });
  world.servers[NODE] = silence;
  expect([(await world.ask(db)).value, await probe()]).toEqual(["SERVFAIL", { exists: db }]);
  await world.pass(10_000);
  world.servers[NODE] = denies;
  expect(await probe()).toBe("absent");
  world.servers[NODE] = silence;
  expect((await world.ask(WWW)).value).toBe("NXDOMAIN");
});

test.for<[Script, Partial<SearchName>, unknown]>([
  [denies, {}, "absent"],
  [silence, {}, "silent"],
  [replies({ rcode: RCODE.REFUSED }), {}, "silent"],
  [hasOnly(SEARCHED), {}, { exists: SEARCHED }],
  [hasOnly(`zonesync-probe.${SEARCHED}`), {}, { exists: `zonesync-probe.${SEARCHED}` }],
  [hasOnly(WWW), { known: { exists: WWW } }, { exists: WWW }],
  [denies, { resolvers: ["192.0.2.9"] }, "silent"],
])("a probe reports what the resolver says (%#)", async ([script, listed, result]) => {
  expect(await (await setUp(script, listed)).probe()).toEqual(result);
});

test("a probe asks no one about a name in our zones, or one that is not listed", async () => {
  const { world, probe } = await setUp(denies);
  expect([await probe("corp.test.corp.test."), await probe("www.example."), world.sent]).toEqual([
    "local",
    undefined,
    [],
  ]);
});

test("the list reads back, without the lines that are no names", () => {
  const names: SearchName[] = [
    { name: SEARCHED, resolvers: ["node", "[::1]:54"], known: "absent" },
    { name: "a.example.", resolvers: ["node"], known: { exists: "x\\ y.a.example." } },
    { name: "b.example.", resolvers: ["node"], known: undefined },
  ];
  const broken = `${"a".repeat(64)}.example. absent node\nc.example. exists=a..b node\nd.example. absent\n`.replaceAll(
    " ",
    "\t",
  );
  expect(parseSearchNames(broken + formatSearchNames(names))).toEqual(names);
});
