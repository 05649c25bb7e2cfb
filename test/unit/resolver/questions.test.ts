import { describe, expect, test } from "vitest";
import { RCODE, TYPE } from "../../../src/dns/codes.ts";
import { FLAG } from "../../../src/dns/message.ts";
import { parseName } from "../../../src/dns/name-text.ts";
import { Recent } from "../../../src/resolver/recent.ts";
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
const SUB = delegation("sub", [A]);
const answers = (ms?: number) => replies({ answer: [`@ A ${RIGHT}`], ms });
const fails = replies({ rcode: RCODE.SERVFAIL });
const refersDeeper = replies({
  authority: ["deep.sub.corp.test. NS ns.deep.sub.corp.test."],
  additional: [`ns.deep.sub.corp.test. A ${B}`],
});
const withDeadChild: Script = (sent) => (sent.name.includes(".deep.") ? refersDeeper : answers())(sent);

describe("the denial of the node's resolver", () => {
  test.each([
    [WWW, [], "SERVFAIL"],
    [WWW, [soa("corp.test.")], "SERVFAIL"],
    [WWW, [soa("other.sub.corp.test.")], "SERVFAIL"],
    [WWW, [soa("sub.corp.test.")], "NXDOMAIN"],
    [WWW, [soa(`${WWW}.`)], "NXDOMAIN"],
    ["www.deep.sub.corp.test", [soa("sub.corp.test.")], "SERVFAIL"],
    ["www.deep.sub.corp.test", [soa("deep.sub.corp.test.")], "NXDOMAIN"],
  ])("for %s with %j gives %s", async (name, authority, expected) => {
    const node = replies({ rcode: RCODE.NXDOMAIN, flags: FLAG.RA, authority });
    const world = await Simulation.of(SUB, { [A]: name === WWW ? silence : refersDeeper, [NODE]: node });
    expect((await world.ask(name)).value).toBe(expected);
    expect(world.failures).toBe(1);
  });

  test("is no better when it is of no data", async () => {
    const world = await Simulation.of(SUB, { [NODE]: replies({ flags: FLAG.RA, authority: [soa("test.")] }) });
    expect(await world.ask(WWW)).toMatchObject({ value: "SERVFAIL", error: { code: 22 } });
  });
});

describe("a chain", () => {
  test.each([RCODE.SERVFAIL, RCODE.REFUSED, RCODE.NXDOMAIN])("comes back to us under RCODE %d", async (rcode) => {
    const cluster = replies({ rcode, answer: ["@ CNAME next.pub.", "next.pub. CNAME www.corp.test."] });
    const world = await Simulation.of(["out CNAME back.pub.", `www A ${RIGHT}`], { [CLUSTER]: cluster });
    expect(await world.ask("out.corp.test")).toMatchObject({ value: RIGHT, authoritative: true });
    expect(world.sent).toHaveLength(1);
  });

  test("that a server leaves unfinished is asked for again", async () => {
    const alias = replies({ answer: ["@ CNAME end.pub."] });
    const world = await Simulation.of([], {
      [CLUSTER]: (sent) => (sent.name === "end.pub." ? answers() : alias)(sent),
    });
    expect(await world.ask("www.pub")).toMatchObject({ value: RIGHT, authoritative: false });
  });

  test("has no record that is not a part of it", async () => {
    const answer = ["other.sub.corp.test. A 192.0.2.66", '@ TXT "stray"', `@ A ${RIGHT}`];
    const world = await Simulation.of(SUB, { [A]: replies({ answer }) });
    expect(await world.ask(WWW)).toMatchObject({ value: RIGHT, answer: { length: 1 } });
  });

  test("ends in YXDOMAIN where a child's DNAME makes too long a name", async () => {
    const long = `${"x".repeat(60)}.`;
    const answer = [`${WWW}. DNAME ${long.repeat(4)}`];
    const world = await Simulation.of(SUB, { [A]: replies({ rcode: RCODE.YXDOMAIN, answer }) });
    expect(await world.ask(long + WWW)).toMatchObject({ value: "YXDOMAIN", answer: [{ type: TYPE.DNAME }] });
  });
});

describe("the work of one question is bounded", () => {
  const nextAlias = (ms?: number): Script => {
    let count = 0;
    return (sent) => replies({ answer: [`@ CNAME n${count++}.sub.corp.test.`], ms })(sent);
  };

  test("under endless CNAMEs", async () => {
    const world = await Simulation.of(SUB, { [A]: nextAlias() });
    expect((await world.ask(WWW)).error?.text).toBe("there are more than 32 CNAMEs in a row");
    expect(world.sent).toHaveLength(33);
  });

  test("under slow CNAMEs", async () => {
    const world = await Simulation.of(SUB, { [A]: nextAlias(1000) });
    expect(await world.ask(WWW)).toMatchObject({ value: "SERVFAIL", ms: 3700 });
  });

  test("under endless referrals", async () => {
    let cut = "sub.corp.test.";
    const refers: Script = (sent) => {
      cut = `a.${cut}`;
      return replies({ authority: [`${cut} NS ns.${cut}`], additional: [`ns.${cut} A ${A}`] })(sent);
    };
    const world = await Simulation.of(SUB, { [A]: refers });
    expect((await world.ask(`${"a.".repeat(50)}sub.corp.test`)).error?.text).toContain("more than 12 referrals");
    expect(world.sentTo(A)).toHaveLength(13);
  });

  test("under referrals to ever more servers without glue", async () => {
    let count = 0;
    const refers: Script = (sent) =>
      replies({ authority: Array.from({ length: 30 }, () => `@ NS n${count++}.sub.corp.test.`) })(sent);
    const world = await Simulation.of(SUB, { [A]: refers });
    expect((await world.ask(WWW)).error?.text).toContain("too many queries are needed");
    expect(world.sent.length).toBeLessThan(64);
  });
});

describe("a repeat of a question", () => {
  test("joins the open one, or takes its result if that was slow and has just come", async () => {
    const world = await Simulation.of(SUB, { [A]: answers(2100) });
    const first = world.start(WWW);
    await world.pass(2000);
    expect(await world.ask(WWW.toUpperCase())).toMatchObject({ value: RIGHT, ms: 100 });
    expect((await first).ms).toBe(2100);
    await world.pass(2400);
    expect(await world.ask(WWW)).toMatchObject({ value: RIGHT, ms: 0 });
    await world.pass(200);
    expect((await world.ask(WWW)).ms).toBe(2100);
  });

  test("is asked afresh if the first was quick", async () => {
    const world = await Simulation.of(SUB, { [A]: answers() });
    await world.ask(WWW);
    await world.ask(WWW);
    expect(world.sent).toHaveLength(2);
  });

  test("never gets an old version of our own data", async () => {
    const lines = (address: string) => [...SUB, `www A ${address}`];
    const world = await Simulation.of(lines("192.0.2.66"), {
      [A]: replies({ answer: ["@ CNAME www.corp.test."], ms: 900 }),
    });
    await world.ask(WWW);
    await world.hold("corp.test", lines(RIGHT));
    expect(await world.ask(WWW)).toMatchObject({ value: RIGHT, ms: 0 });
  });

  test("that carries the mark fails if no zone has it, and finds a name server's address at the node's resolver", async () => {
    const servers = { [CLUSTER]: silence, [NODE]: replies({ answer: [`@ A ${A}`] }), [A]: answers() };
    const world = await Simulation.of(["sub NS ns.pub."], servers);
    for (const name of ["www.pub", WWW]) void world.start(name);
    expect(await world.ask("www.pub", { relayed: true })).toMatchObject({ value: "SERVFAIL", ms: 0 });
    expect(await world.ask(WWW, { relayed: true })).toMatchObject({ value: RIGHT, ms: 2 });
  });

  test("that may have gone in a circle fails at once for five seconds", async () => {
    const world = await Simulation.of([], { [CLUSTER]: silence });
    expect((await world.ask("www.pub")).ms).toBe(3500);
    await world.pass(4900);
    expect(await world.ask("www.pub")).toMatchObject({ value: "SERVFAIL", ms: 0 });
  });
});

test.for([
  ["a delegated server", WWW],
  ["cluster DNS", "out.corp.test"],
])("CD is passed on to %s, and its answer goes to no client that did not set it", async ([, name]) => {
  const validates: Script = (sent) => (sent.query.flags & FLAG.CD ? answers(600) : fails)(sent);
  const servers = { [A]: validates, [CLUSTER]: validates, [NODE]: validates };
  const world = await Simulation.of([...SUB, "out CNAME bogus.pub."], servers);
  const unchecked = world.start(name, { checkingDisabled: true });
  expect((await world.ask(name)).value).toBe("SERVFAIL");
  expect((await world.finish(unchecked)).value).toBe(RIGHT);
  expect((await world.ask(name)).value).toBe("SERVFAIL");
});

test("a withdrawn zone skips cluster DNS for ten minutes", async () => {
  const world = await Simulation.of([]);
  world.resolver.retire(parseName("Gone.test"));
  await world.ask("www.gone.test");
  await world.pass(600_000);
  await world.ask("www.gone.test");
  expect(world.sent.map(({ address }) => address)).toEqual([NODE, CLUSTER]);
});

test("dead cuts leave room for the other cuts of their zone, and a dead zone for other zones", async () => {
  const dead = Array.from({ length: 20 }, (_, index) => `dead${index}`);
  const lines = [...dead.flatMap((cut) => delegation(cut, [B])), ...SUB];
  const world = await Simulation.of(lines, { [A]: answers() });
  await world.hold("other.test", SUB);
  const flood = (cuts: string[]) =>
    cuts.flatMap((cut) => Array.from({ length: 700 }, () => world.start(`www.${cut}.corp.test`)));
  const waiting = flood(dead.slice(0, 3));
  expect((await world.ask(WWW)).value).toBe(RIGHT);
  waiting.push(...flood(dead.slice(3)));
  expect((await world.ask("www.sub.other.test")).value).toBe(RIGHT);
  const admitted = (await world.finish(Promise.all(waiting))).filter(({ error }) => error?.code === 22);
  expect(admitted).toHaveLength(1000);
  expect((await world.ask(WWW)).value).toBe(RIGHT);
});

test("a zone whose names meet a silent resolver leaves room for another zone's at that resolver", async () => {
  const cluster: Script = (sent) => (sent.name === "www.pub." ? answers() : silence)(sent);
  const world = await Simulation.of(["away DNAME dead.pub."], { [CLUSTER]: cluster });
  await world.hold("other.test", ["out CNAME www.pub."]);
  const waiting = Array.from({ length: 1100 }, (_, index) => world.start(`a.n${index}.away.corp.test`));
  expect((await world.ask("out.other.test")).value).toBe(RIGHT);
  expect(world.shed).toBe(100);
  await world.finish(Promise.all(waiting));
});

test("only a few slow replies are kept if they are large", async () => {
  const addresses = Array.from({ length: 70 }, (_, index) => `@ A 10.0.0.${index}`);
  const world = await Simulation.of(SUB, { [A]: replies({ answer: addresses, ms: 600 }) });
  const askAll = () => world.finish(Promise.all(Array.from({ length: 10 }, (_, at) => world.start(`n${at}.${WWW}`))));
  await askAll();
  expect((await askAll()).filter(({ ms }) => ms === 0)).toHaveLength(4);
});

test("a flood below cuts of many silent servers takes a bounded number of sockets, and others are answered", async () => {
  const many = Array.from({ length: 40 }, (_, index) => `10.1.0.${index}`);
  const dead = Array.from({ length: 10 }, (_, index) => delegation(`dead${index}`, many));
  const lines = [...dead.flat(), ...delegation("sub", [B, A])];
  const world = await Simulation.of(lines, { [A]: answers() });
  const waiting = Array.from({ length: 150 }, (_, index) => world.start(`n${index}.dead${index % 10}.corp.test`));
  await world.pass(2100);
  expect(world.openChannels).toBe(4000);
  expect((await world.ask(WWW)).value).toBe(RIGHT);
  await world.finish(Promise.all(waiting));
  expect(world.openChannels).toBe(0);
});

describe("many names below one cut", () => {
  /** One every 2 ms. */
  async function stream(world: Simulation, count: number, label = "n") {
    const asked = [];
    for (let index = 0; index < count; index++) {
      asked.push(world.start(`${label}${index}.sub.corp.test`));
      await world.pass(2);
    }
    return await world.finish(Promise.all(asked));
  }

  test("that is silent take few sockets, and most fail at once", async () => {
    const world = await Simulation.of(SUB, { [NODE]: silence });
    const results = await stream(world, 2500);
    expect(new Set(results.map(({ value }) => value))).toEqual(new Set(["SERVFAIL"]));
    expect(results.filter(({ ms }) => ms > 0).length).toBeLessThan(220);
    expect(new Set(world.sent.map(({ name }) => name)).size).toBeLessThan(50);
    expect(world.shed).toBe(results.filter(({ ms }) => ms === 0).length);

    world.servers[A] = answers();
    expect(new Set((await stream(world, 100, "later")).map(({ value }) => value))).toEqual(new Set([RIGHT]));
  });

  test("that is far away are all answered, in a burst or in a stream", async () => {
    const world = await Simulation.of(SUB, { [A]: (sent) => ({ ...answers()(sent), ms: 250 }) });
    const burst = Array.from({ length: 400 }, (_, index) => world.start(`b${index}.sub.corp.test`));
    const results = [...(await world.finish(Promise.all(burst))), ...(await stream(world, 1500))];
    expect(new Set(results.map(({ value }) => value))).toEqual(new Set([RIGHT]));
    expect(results.at(-1)?.ms).toBe(250);
  });

  test("that only the node's resolver reaches are answered by it, and few wait for the cut's own servers", async () => {
    const world = await Simulation.of(SUB, { [NODE]: answers() });
    await world.ask(WWW);
    const results = await stream(world, 500);
    expect(new Set(results.map(({ value }) => value))).toEqual(new Set([RIGHT]));
    expect(results.filter(({ ms }) => ms > 10).length).toBeLessThan(30);
  });
});

test("with cluster DNS unknown, a name in no zone is passed on only if its zone is known to be gone", async () => {
  const world = await Simulation.of([]);
  world.resolver.setClusterResolvers([]);
  expect(await world.ask("www.lacking.test")).toMatchObject({ value: "SERVFAIL", error: { code: 14 } });
  world.resolver.retire(parseName("lacking.test"));
  await world.pass(3_600_000);
  expect((await world.ask("www.lacking.test", { relayed: true })).value).toBe("NXDOMAIN");
});

describe("a cut whose servers all fail", () => {
  test("is reported once, also if the node's resolver has the answer, and again when it recovers", async () => {
    const world = await Simulation.of(SUB, { [A]: fails, [NODE]: answers() });
    for (const name of [WWW, `a.${WWW}`]) expect((await world.ask(name)).value).toBe(RIGHT);
    world.servers[A] = answers();
    await world.ask(WWW);
    expect(world.events).toEqual([`sub.corp.test.: ${A} answers SERVFAIL`, "sub.corp.test.: ok"]);
    expect(world.failures).toBe(2);
  });

  test("is reported as our own cut if it lies deeper, and answers from above do not clear that", async () => {
    const world = await Simulation.of(SUB, { [A]: withDeadChild });
    await world.ask("www.deep.sub.corp.test");
    await world.ask(WWW);
    expect(world.events).toEqual([`sub.corp.test.: at deep.sub.corp.test.: ${B} is silent`]);
  });

  test("is not waited for in full again, and yet a slow server comes back", async () => {
    const world = await Simulation.of(SUB);
    expect([(await world.ask(`a.${WWW}`)).ms, (await world.ask(`b.${WWW}`)).ms]).toEqual([3200, 600]);
    await world.pass(3000);
    world.servers[A] = answers(1500);
    expect((await world.ask(`c.${WWW}`)).value).toBe("SERVFAIL");
    await world.pass(1000);
    expect(world.events.at(-1)).toBe("sub.corp.test.: ok");
    expect((await world.ask(`d.${WWW}`)).value).toBe(RIGHT);
  });

  test("is waited for in full again after half a minute with no question", async () => {
    const world = await Simulation.of(SUB);
    await world.ask(WWW);
    world.servers[A] = answers(1500);
    await world.pass(30_000);
    expect((await world.ask(WWW)).value).toBe(RIGHT);
  });

  test("and recover by turns stays reported, until a minute passes with no failure", async () => {
    const dropsAaaa: Script = (sent) => (sent.query.question?.type === TYPE.AAAA ? silence : answers(900))(sent);
    const world = await Simulation.of(SUB, { [A]: dropsAaaa });
    const waits: number[] = [];
    for (let round = 0; round < 50; round++) {
      waits.push((await world.ask(`n${round}.${WWW}`, { type: TYPE.AAAA })).ms);
      expect((await world.ask(`n${round}.${WWW}`)).value).toBe(RIGHT);
    }
    expect(waits).toEqual([3200, 3200, ...Array(48).fill(600)]);
    await world.pass(55_000);
    const [down, up] = [`sub.corp.test.: ${A} is silent`, "sub.corp.test.: ok"];
    expect(world.events).toEqual([down, up, down]);
    await world.pass(10_000);
    expect(world.events).toEqual([down, up, down, up]);
  });

  test("is not blamed on a server's name that lacks only IPv6", async () => {
    const world = await Simulation.of(["sub NS ns.pub."], { [A]: fails, [CLUSTER]: replies({ answer: [`@ A ${A}`] }) });
    await world.ask(WWW);
    expect(world.events).toEqual([`sub.corp.test.: ${A} answers SERVFAIL`]);
  });

  test("for one type alone is still waited for with another", async () => {
    const dropsAaaa: Script = (sent) => (sent.query.question?.type === TYPE.AAAA ? silence : answers(900))(sent);
    const world = await Simulation.of(SUB, { [A]: dropsAaaa });
    expect((await world.ask(WWW, { type: TYPE.AAAA })).value).toBe("SERVFAIL");
    expect((await world.ask(WWW)).value).toBe(RIGHT);
  });

  test.each<[string, (world: Simulation) => unknown]>([
    ["after ten minutes", (world) => world.pass(600_000)],
    ["with its zone", (world) => world.resolver.retire(parseName("corp.test"))],
    ["with its NS records", (world) => world.hold("corp.test", [])],
  ])("is forgotten %s", async (_, change) => {
    const world = await Simulation.of(SUB, { [A]: fails });
    await world.ask(WWW);
    await world.pass(20_000);
    expect(world.events).toHaveLength(1);
    await change(world);
    await world.pass(5000);
    expect(world.events.slice(1)).toEqual(["sub.corp.test.: ok"]);
    expect(world.clock.timers.size).toBe(0);
  });

  test("is forgotten when a thousand others fail after it", async () => {
    const cuts = Array.from({ length: 1001 }, (_, index) => `c${index}`);
    const world = await Simulation.of([...cuts.map((cut) => `${cut} NS server`), `server A ${A}`], { [A]: fails });
    for (const cut of cuts) await world.ask(`${cut}.corp.test`);
    expect(world.events.filter((event) => event.endsWith(": ok"))).toEqual(["c0.corp.test.: ok"]);
  });
});

test("closing ends every question and channel, and reports no cut", async () => {
  const world = await Simulation.of(SUB, { [CLUSTER]: silence });
  const open = [world.start(WWW), world.start("www.pub")];
  await world.pass(100);
  world.resolver.close();
  expect((await Promise.all(open)).map(({ value }) => value)).toEqual(["SERVFAIL", "SERVFAIL"]);
  expect([world.openChannels, world.clock.timers.size, world.events]).toEqual([0, 0, []]);
});

test("a full memory drops what was set longest ago", () => {
  const recent = new Recent<string>({ now: () => 0, after: () => () => {} }, 2);
  for (const key of ["a", "b", "a", "c"]) recent.set(key, key, 1000);
  expect(["a", "b", "c"].map((key) => recent.get(key))).toEqual(["a", undefined, "c"]);
});
