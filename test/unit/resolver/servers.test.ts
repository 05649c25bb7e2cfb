import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { RCODE, TYPE } from "../../../src/dns/codes.ts";
import { FLAG } from "../../../src/dns/message.ts";
import { buildMessage } from "../../../src/dns/message-builder.ts";
import { parseName } from "../../../src/dns/name-text.ts";
import { WireRecord } from "../../../src/dns/record.ts";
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

const [A, B] = ["10.0.0.1", "10.0.0.2"];
const WWW = "www.sub.corp.test";
const RIGHT = "192.0.2.1";
const answers = (ms?: number) => replies({ answer: [`@ A ${RIGHT}`], ms });
const publicView = replies({ flags: FLAG.RA, answer: ["@ A 192.0.2.99"] });
const addresses = (count: number) => Array.from({ length: count }, (_, index) => `10.0.${index >> 8}.${index & 255}`);
const cutAt = (servers: Record<string, Script>) => Simulation.of(delegation("sub", Object.keys(servers)), servers);

describe("every server gets its chance", () => {
  test("whichever one of up to 26 addresses is alive, and though it loses a packet", async () => {
    const cases = fc.tuple(fc.integer({ min: 1, max: 26 }), fc.nat(), fc.boolean(), fc.integer({ min: 1, max: 700 }));
    const others = fc.array(fc.constantFrom(silence, replies({ rcode: RCODE.SERVFAIL }), publicView), { minLength: 1 });
    const property = fc.asyncProperty(cases, others, async ([count, pick, lossy, ms], faults) => {
      const all = addresses(count);
      const world = await cutAt(Object.fromEntries(all.map((address, at) => [address, faults[at % faults.length]])));
      const alive = all[pick % count];
      world.servers[alive] = (sent) => (lossy && world.sentTo(alive).length === 1 ? silence : answers(ms))(sent);
      expect((await world.ask(WWW)).value).toBe(RIGHT);
      expect(world.openChannels).toBe(0);
    });
    await fc.assert(property, { seed: 1, numRuns: 150 });
  });

  test("a reply after three seconds beats the node's resolver", async () => {
    const world = await Simulation.of(delegation("sub", [A]), { [A]: answers(3000), [NODE]: publicView });
    expect(await world.ask(WWW)).toMatchObject({ value: RIGHT, ms: 3000 });
    expect(world.sentTo(A).map(({ at }) => at)).toEqual([0, 400, 1000, 1800, 2600]);
  });

  test("those that one question had no room for come first in the next", async () => {
    const world = await Simulation.of(["sub NS many", ...addresses(100).map((address) => `many A ${address}`)]);
    for (const address of addresses(100)) world.servers[address] = replies({ rcode: RCODE.SERVFAIL });
    expect((await world.ask(WWW)).error?.text).toContain("too many queries are needed");
    const untried = addresses(100).filter((address) => world.sentTo(address).length === 0);
    expect(untried).toHaveLength(36);
    world.servers[untried[35]] = answers();
    expect((await world.ask(`a.${WWW}`)).value).toBe(RIGHT);
  });

  test("a server that answers only when asked to recurse is asked so", async () => {
    const refuses = replies({ rcode: RCODE.REFUSED, flags: 0 });
    const world = await cutAt({ [A]: (sent) => (sent.query.flags & FLAG.RD ? publicView : refuses)(sent) });
    expect(await world.ask(WWW)).toMatchObject({ value: "192.0.2.99", ms: 2 });
  });

  test("a server that recurses stands in for the silent ones that it refers to", async () => {
    const glue = { authority: [`${WWW}. NS ns.${WWW}.`], additional: [`ns.${WWW}. A ${B}`] };
    const refers = replies({ flags: FLAG.RA, ...glue });
    const world = await cutAt({ [A]: (sent) => (sent.query.flags & FLAG.RD ? publicView : refers)(sent) });
    expect((await world.ask(WWW)).value).toBe("192.0.2.99");
    expect(world.sentTo(B)).not.toEqual([]);
  });

  test("the node's second resolver answers for a silent first, which is then not waited for", async () => {
    const world = await Simulation.of(["a CNAME a.pub.", "b CNAME b.pub."], { [B]: publicView }, [A, B]);
    world.resolver.setClusterResolvers([]);
    expect([(await world.ask("a.corp.test")).ms, (await world.ask("b.corp.test")).ms]).toEqual([601, 1]);
  });
});

describe("what is remembered of a server", () => {
  test("a dead one is waited for once, and asked again when the other dies", async () => {
    const world = await cutAt({ [A]: silence, [B]: answers() });
    expect((await world.ask(WWW)).ms).toBe(301);
    await world.pass(120_000);
    expect((await world.ask(WWW)).ms).toBe(1);
    Object.assign(world.servers, { [A]: answers(), [B]: silence });
    expect(await world.ask(WWW)).toMatchObject({ value: RIGHT, ms: 301 });
  });

  test("a dead one with glue does not hold up one without", async () => {
    const servers = { [B]: answers(), [CLUSTER]: replies({ answer: [`@ A ${B}`] }) };
    const world = await Simulation.of([...delegation("sub", [A]), "sub NS ns.pub."], servers);
    expect([(await world.ask(WWW)).ms, (await world.ask(WWW)).ms]).toEqual([302, 2]);
  });

  test("one that was silent once still beats an answer without authority", async () => {
    const world = await cutAt({ [A]: silence, [B]: publicView });
    expect((await world.ask(WWW)).value).toBe("192.0.2.99");
    world.servers[A] = answers(100);
    expect((await world.ask(`a.${WWW}`)).value).toBe(RIGHT);
  });

  test.each([RCODE.FORMERR, RCODE.NOTIMP])("one that gives RCODE %d to EDNS is asked without it", async (rcode) => {
    const world = await cutAt({ [A]: (sent) => (sent.query.edns ? replies({ rcode }) : answers())(sent) });
    expect([(await world.ask(WWW)).value, (await world.ask(WWW)).value]).toEqual([RIGHT, RIGHT]);
    expect(world.sent.map(({ query }) => query.edns !== undefined)).toEqual([true, false, false]);
  });

  test("one that turns down a question keeps its EDNS", async () => {
    const world = await cutAt({ [A]: replies({ rcode: RCODE.NOTIMP }) });
    await world.ask(WWW, { type: TYPE.ANY });
    world.servers[A] = answers();
    await world.ask(WWW, { dnssecOk: true });
    expect(world.sent.at(-1)?.query.edns?.dnssecOk).toBe(true);
  });
});

describe("what counts as a reply", () => {
  test("not one with another ID or question, or a query", async () => {
    const forged = replies({ answer: ["@ A 192.0.2.66"] });
    const world = await cutAt({
      [A]: (sent) => {
        const { id, question } = sent.query;
        const other = { name: parseName("other.test"), type: TYPE.A, class: 1 };
        const changes = [
          { id: id ^ 1 },
          { question: other },
          { question: undefined },
          { question: question && { ...question, class: 3 } },
        ];
        const wrong = changes.flatMap((change) => forged({ ...sent, query: { ...sent.query, ...change } }).messages);
        return { messages: [Buffer.alloc(3), sent.query.bytes, ...wrong, ...answers()(sent).messages] };
      },
    });
    expect((await world.ask(WWW)).value).toBe(RIGHT);
  });

  test("one that is truncated inside a record leads to TCP", async () => {
    const truncated = replies({ flags: FLAG.AA | FLAG.TC, answer: ["@ A 192.0.2.66"] });
    const world = await cutAt({
      [A]: (sent) =>
        sent.protocol === "tcp" ? answers()(sent) : { messages: [truncated(sent).messages[0].subarray(0, -2)] },
    });
    expect((await world.ask(WWW)).value).toBe(RIGHT);
  });

  test("no damage to a reply makes the resolver itself fail", async () => {
    const whole = replies({
      answer: [
        "@ CNAME a.b.sub.corp.test.",
        "b.sub.corp.test. DNAME c.sub.corp.test.",
        `a.c.sub.corp.test. A ${RIGHT}`,
      ],
      authority: [soa("sub.corp.test."), `${WWW}. NS ns.${WWW}.`],
      additional: [`ns.${WWW}. A ${B}`],
    });
    const edits = fc.array(fc.tuple(fc.nat(200), fc.nat(255)), { minLength: 1, maxLength: 4 });
    const property = fc.asyncProperty(edits, async (changes) => {
      const world = await cutAt({
        [A]: (sent) => {
          const [bytes] = whole(sent).messages;
          for (const [at, byte] of changes) bytes[2 + (at % (bytes.length - 2))] = byte;
          return { messages: [bytes] };
        },
      });
      const { error, ms } = await world.ask(WWW, { dnssecOk: true });
      expect(error?.text ?? "").toMatch(/^(?!the resolver failed)[ -~]*$/);
      expect(ms).toBeLessThanOrEqual(3700);
    });
    await fc.assert(property, { seed: 1, numRuns: 400 });
  });

  test("a referral from a resolver is no denial", async () => {
    const world = await Simulation.of([], { [CLUSTER]: replies({ flags: 0, authority: [". NS ns."] }) });
    const text = `no answer from cluster DNS: ${CLUSTER} does not recurse`;
    expect(await world.ask("www.pub")).toMatchObject({ value: "SERVFAIL", error: { code: 23, text } });
  });
});

test("queries have fresh IDs and pass DO on, and only those to cluster DNS carry the mark", async () => {
  const world = await Simulation.of(delegation("sub", [A]), { [A]: replies({ rcode: RCODE.SERVFAIL }) });
  for (const name of [WWW, "www.pub"]) await world.ask(name, { dnssecOk: true });
  const seen = world.sent.map(({ address, query }) => [address, query.edns?.dnssecOk, query.edns?.mark]);
  expect(seen).toEqual([
    [A, true, undefined],
    [NODE, true, undefined],
    [CLUSTER, true, "relayed"],
  ]);
  for (let count = 0; count < 50; count++) await world.ask("www.pub");
  expect(new Set(world.sent.map(({ query }) => query.id)).size).toBeGreaterThan(45);
});

// The simulation has no socket, so nothing is sent here even if the guard fails.
describe.each([
  ["A", "169.254.169.254"],
  ["A", "100.100.100.200"],
  ["A", "0.0.0.0"],
  ["AAAA", "fe80::1"],
  ["AAAA", "fd00:ec2::254"],
  ["AAAA", "::ffff:169.254.169.254"],
  ["AAAA", "64:ff9b::a9fe:a9fe"],
])("%s %s is never contacted", (type, address) => {
  const refers = replies({ authority: [`${WWW}. NS ns.${WWW}.`], additional: [`ns.${WWW}. ${type} ${address}`] });
  test.each<[string, string[], Record<string, Script>]>([
    ["as glue", delegation("sub", [address]), {}],
    ["as the glue of a referral", delegation("sub", [A]), { [A]: refers }],
    ["as what a look-up finds", ["sub NS ns.pub."], { [CLUSTER]: replies({ answer: [`@ ${type} ${address}`] }) }],
  ])("%s", async (_, lines, servers) => {
    const world = await Simulation.of(lines, servers);
    expect((await world.ask(WWW)).error?.text).toContain("is an address that is never contacted");
    expect(world.sent.filter((sent) => ![A, NODE, CLUSTER].includes(sent.address))).toEqual([]);
  });
});

test.each([
  ["lies outside the referrer's zone", "ns.pub."],
  ["is in a zone that we hold", "server.held.sub.corp.test."],
])("glue is not believed for a server that %s", async (_, server) => {
  const refers = replies({ authority: [`${WWW}. NS ${server}`], additional: [`${server} A 10.6.6.6`] });
  const servers = { [A]: refers, [B]: answers(), [CLUSTER]: replies({ answer: [`@ A ${B}`] }) };
  const world = await Simulation.of(delegation("sub", [A]), servers);
  await world.hold("held.sub.corp.test", [`server A ${B}`]);
  expect((await world.ask(WWW)).value).toBe(RIGHT);
  expect(world.sentTo("10.6.6.6")).toEqual([]);
});

test.each([
  ["is empty", ""],
  // As a host name, the system reads these digits as 169.254.169.254.
  ["is too long", "2852039166"],
])("an address record that %s leads to no server", async (_, hex) => {
  const misshapen: Script = ({ name, query: { id, question } }) => {
    const answer = [WireRecord.of(parseName(name), TYPE.A, 1, 60, Buffer.from(hex, "hex"))];
    return { messages: [buildMessage({ id, flags: FLAG.QR, question }, { answer })] };
  };
  const world = await Simulation.of(["sub NS ns.pub."], { [CLUSTER]: misshapen });
  expect((await world.ask(WWW)).value).toBe("SERVFAIL");
  expect(world.sent.filter(({ address }) => ![NODE, CLUSTER].includes(address))).toEqual([]);
});

describe("glue that is out of date", () => {
  const lines = ["sub NS server.other", "server.other A 10.6.6.6", ...delegation("other", [A])];

  test("gives way to a zone that we hold", async () => {
    const world = await Simulation.of(lines, { [B]: answers() });
    await world.hold("other.corp.test", [`server A ${B}`]);
    expect((await world.ask(WWW)).value).toBe(RIGHT);
    expect(world.sent.map(({ address }) => address)).toEqual([B]);
  });

  test("is made good by the servers of the cut that it lies below", async () => {
    const world = await Simulation.of(lines, { [A]: replies({ answer: [`@ A ${B}`] }), [B]: answers() });
    expect((await world.ask(WWW)).value).toBe(RIGHT);
  });
});
