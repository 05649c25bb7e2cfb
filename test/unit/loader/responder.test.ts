import dnsPacket, { type RecordType } from "dns-packet";
import { pino } from "pino";
import { expect, test } from "vitest";
import { lookUp } from "../../../src/answer/look-up.ts";
import type { ZoneTable } from "../../../src/answer/zone-table.ts";
import { CLASS, TYPE } from "../../../src/dns/codes.ts";
import { FLAG } from "../../../src/dns/message.ts";
import { parseName } from "../../../src/dns/name-text.ts";
import { LoaderMetrics } from "../../../src/loader/server/metrics.ts";
import { responder } from "../../../src/loader/server/responder.ts";
import type { Resolver } from "../../../src/resolver/resolver.ts";
import { exampleTable } from "../../support/answers/engine.ts";
import { addressesAt } from "../../support/noise.ts";
import { CLUSTER, replies, Simulation } from "../../support/resolver/simulation.ts";

function serve(table: ZoneTable, resolver?: Resolver) {
  const origin = table.closest(parseName("example"))?.origin as Buffer;
  const metrics = new LoaderMetrics(() => [{ origin, label: "z", failingCuts: 0, failedQuestions: 0, isSaved: true }]);
  const respond = responder({ table, metrics, resolver, log: pino({ level: "silent" }) });
  const ask = (name: string, type: RecordType = "A", { tcp = true, address = "192.0.2.1", flags = 0 } = {}) =>
    new Promise<dnsPacket.DecodedPacket & { rcode?: string }>((resolve) => {
      const send = (reply?: Buffer) => resolve(dnsPacket.decode(reply as Buffer));
      respond(dnsPacket.encode({ type: "query", flags, questions: [{ name, type }] }), { address, tcp, send });
    });
  return { ask, metrics: () => metrics.registry.metrics() };
}

const dataOf = (records: dnsPacket.Answer[] = []) => records.map((it) => JSON.stringify("data" in it && it.data));

test("each RRset comes in every order, and the RRsets in one", async () => {
  const lines = ["alias CNAME www", ...addressesAt("www", 3), "@ MX 10 www", "@ MX 10 ns"];
  const { ask } = serve(await exampleTable(...lines));
  const orders = async (name: string, type: RecordType) => {
    const replies = await Promise.all(Array.from({ length: 300 }, () => ask(name, type)));
    return [...new Set(replies.map(({ answers }) => dataOf(answers).join()))];
  };
  const chains = await orders("alias.example", "A");
  expect(chains.map((chain) => chain.split(",")[0])).toEqual(Array(6).fill('"www.example"'));
  expect(await orders("example", "MX")).toHaveLength(2);
});

test("it answers the name by which the operator knows a replica, and counts that for no zone", async () => {
  const { ask, metrics } = serve(await exampleTable());
  expect((await ask("any.zs-000000.corefile.zonesync.invalid", "TXT")).answers).toHaveLength(1);
  await ask("ns.example");
  const text = await metrics();
  expect(text.match(/^zonesync_loader_queries_total.*/gm)).toEqual([expect.stringContaining('"z",rcode="NOERROR"} 1')]);
  expect(text).toContain('zonesync_loader_query_duration_seconds_bucket{le="+Inf",source="zone"} 1');
});

test("a client that floods gets SERVFAIL, which is counted, and another gets its answer ahead of the flood", async () => {
  const { ask, metrics } = serve(await exampleTable());
  let answered = 0;
  const flood = Array.from({ length: 6000 }, async () => {
    const { rcode } = await ask("ns.example");
    if (rcode === "NOERROR") answered++;
    return rcode;
  });
  expect((await ask("ns.example", "A", { address: "192.0.2.2" })).rcode).toBe("NOERROR");
  expect(answered).toBeLessThan(200);
  const shed = (await Promise.all(flood)).filter((rcode) => rcode === "SERVFAIL").length;
  expect(shed).toBeGreaterThan(1000);
  expect(await metrics()).toContain(`zonesync_loader_shed_queries_total{zone="z",limit="cpu"} ${shed}`);
});

test("a client's CD bit reaches the server that is asked", async () => {
  const world = await Simulation.of(["out CNAME www.pub."]);
  const { ask } = serve(world.table, world.resolver);
  for (const flags of [0, FLAG.CD]) void ask("out.corp.test", "A", { flags });
  await expect.poll(() => world.sent).toHaveLength(2);
  expect(world.sent.map(({ query }) => query.flags & FLAG.CD)).toEqual([0, FLAG.CD]);
});

test.for([
  ["another server's reply", addressesAt("@", 250)],
  ["our own zone, at the end of an outside CNAME", ["@ CNAME wide.corp.test."]],
] as const)("many records from %s wait for their zone's turn", async ([, answer]) => {
  const lines = ["out CNAME www.pub.", ...addressesAt("wide", 250)];
  const world = await Simulation.of(lines, { [CLUSTER]: replies({ answer: [...answer], ms: 100 }) });
  await world.hold("quiet.test", []);
  const { ask } = serve(world.table, world.resolver);
  let answered = 0;
  const flood = Array.from({ length: 50 }, () => ask("out.corp.test").finally(() => answered++));
  // Its reply follows those of all that were there before it.
  await ask("ns.corp.test");
  await world.pass(100);
  await ask("ns.quiet.test");
  expect(answered).toBeLessThan(25);
  expect((await Promise.all(flood)).map(({ answers = [] }) => answers.length > 250)).not.toContain(false);
});

const many = (count: number, line: (index: number) => string) => Array.from({ length: count }, (_, at) => line(at));
const signature = (covered: string, tag: number) =>
  `RRSIG ${covered} 13 2 300 20300101000000 20200101000000 ${tag} example. AAAA`;
const WIDE = await exampleTable(
  ...addressesAt("wide", 20_000),
  "wide TXT one",
  "alias CNAME wide",
  ...addressesAt("*.wild", 20_000),
  ...many(64, (index) => `mail MX 10 host${index}.wild`),
  ...many(20_000, (index) => `cut NS ns${index}.wild`),
  ...many(20_000, (index) => `signed ${signature(`TYPE${1000 + (index % 100)}`, index)}`),
);

test.for([
  ["wide", "A"],
  ["wide", "ANY"],
  ["alias", "A"],
  ["x.wild", "A"],
  ["mail", "MX"],
  ["x.cut", "A"],
  ["signed", "RRSIG"],
] as const)("%s %s builds little more than its reply can hold", async ([label, type]) => {
  const built = (size: number) => {
    const question = { name: parseName(`${label}.example`), type: TYPE[type], class: CLASS.IN };
    const { answer, authority, additional } = lookUp(WIDE, question, true, size);
    return answer.length + authority.length + additional.length;
  };
  expect(built(1232)).toBeLessThan(700);
  expect(built(65_535)).toBeLessThan(11_000);
  for (const tcp of [false, true]) {
    const reply = await serve(WIDE).ask(`${label}.example`, type as RecordType, { tcp });
    // Addresses that only come along are left out in silence.
    expect(reply.flag_tc).toBe(type !== "MX" || !tcp);
  }
});

test("a chain ends once its proofs overflow the reply", async () => {
  const links = many(20, (link) => link.toString()).flatMap((link) => [
    `*.w${link} CNAME x.w${Number(link) + 1}`,
    `*.w${link} NSEC z CNAME`,
    ...many(200, (tag) => `*.w${link} ${signature("NSEC", tag)}`),
  ]);
  const table = await exampleTable("@ NSEC *.w0 SOA NS", ...links);
  const question = { name: parseName("x.w0.example"), type: TYPE.A, class: CLASS.IN };
  expect(lookUp(table, question, true, 1232).authority).toHaveLength(201);
});

test("beside a huge RRset, a small one is whole, and one that just fits is not cut", async () => {
  expect((await serve(WIDE).ask("wide.example", "TXT")).answers).toHaveLength(1);
  const { ask } = serve(
    await exampleTable(...addressesAt("full", 4094), "full 5 A 192.0.2.1", ...addressesAt("fits", 4094)),
  );
  expect((await ask("full.example")).flag_tc).toBe(true);
  expect((await ask("full.example")).answers?.[0]).toMatchObject({ ttl: 5 });
  const fits = await ask("fits.example");
  expect([fits.flag_tc, new Set(dataOf(fits.answers)).size]).toEqual([false, 4094]);
});
