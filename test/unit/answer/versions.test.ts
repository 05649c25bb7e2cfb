import { expect, test, vi } from "vitest";
import { applyChange } from "../../../src/answer/change.ts";
import { loadZone, type ZoneData } from "../../../src/answer/zone-data.ts";
import { atOnce } from "../../../src/async/time-slices.ts";
import { hashName } from "../../../src/dns/name.ts";
import { parseName } from "../../../src/dns/name-text.ts";
import { smallDifference } from "../../../src/store/diff.ts";
import { NO_DIFFERENCE } from "../../../src/store/log/entry.ts";
import { DamageError, type Snapshot } from "../../../src/store/version.ts";
import { Random } from "../../fuzz/random.ts";
import { askEngine, tableOf } from "../../support/answers/engine.ts";
import { ofType, type Query, type Reply } from "../../support/answers/replies.ts";
import { changed, draftOf } from "../../support/drafts.ts";
import { generateZone, smallZone } from "../../support/zones.ts";

const ORIGIN = "example.";
const COLLIDING = ["c55zx.example.", "cgpcd.example."];
const HASH_DIGITS = "0123456789abcdefghijklmnopqrstuv";
const PADDING = `"${"x".repeat(250)}"`;

const ask = (data: ZoneData, name: string, type = "A") => askEngine(tableOf(data), { name, type });

function repliesOf(data: ZoneData, queries: readonly Query[]): Reply[] {
  const table = tableOf(data);
  return queries.map((query) => {
    const reply = askEngine(table, query);
    // The order within an RRset follows its history.
    for (const lines of [reply.answer, reply.authority, reply.additional]) lines.sort();
    return reply;
  });
}

function someName(random: Random): string {
  if (random.oneIn(30)) return random.pick(COLLIDING);
  const label = () =>
    random.pick(["*", "\\000", "\\001", "a", "a\\000", `n${random.below(8)}`, `n${random.below(400)}`]);
  return `${Array.from({ length: random.between(1, 4) }, label).join(".")}.${ORIGIN}`;
}

/** The links of a chain need not join up: the engine finds them by their owners. */
function someLine(random: Random, denial: string): string {
  const hash = Array.from({ length: 32 }, () => random.pick([...HASH_DIGITS])).join("");
  if (denial === "NSEC3" && random.oneIn(3)) return `${hash}.${ORIGIN} 300 IN NSEC3 1 1 0 - ${hash} A`;
  const owner = someName(random);
  if (denial === "NSEC" && random.oneIn(3)) return `${owner} 300 IN NSEC ${ORIGIN} TXT`;
  if (random.oneIn(40) && owner.length > 20) return `${owner} 300 IN NS ns.other.`;
  return `${owner} 300 IN TXT "${random.below(3)}" ${PADDING}`;
}

test.each([
  ["unsigned", []],
  ["NSEC", ["@ NSEC ns SOA"]],
  ["NSEC3", ["@ NSEC3PARAM 1 0 0 -"]],
])("a version made by changes answers as one made afresh, and leaves its base alone: %s", async (denial, apex) => {
  const random = new Random(denial.length);
  const lines = new Set<string>();
  let snapshot: Snapshot = await draftOf(ORIGIN, smallZone(ORIGIN, apex));
  let data = await loadZone(snapshot);
  // As a loader that follows the log has it.
  let logged = data;
  const forms: string[] = [];
  const proofs: string[] = [];
  for (const size of [20, 21, 200, 900, 901, 895, 1500, 1490, 600, 100, 99, 700, 0]) {
    const remove = [...lines].filter(() => random.below(lines.size) >= size - 3);
    for (const line of remove) lines.delete(line);
    const add: string[] = [];
    while (lines.size < size) {
      const line = someLine(random, denial);
      if (lines.has(line) || remove.includes(line)) continue;
      lines.add(line);
      add.push(line);
    }
    const owners = [...remove.slice(0, 40), ...add.slice(0, 40)].map((line) => line.split(" ")[0]);
    const names = [...owners, ...Array.from({ length: 30 }, () => someName(random))];
    const queries = names
      .flatMap((name) => [name, `x.${name}`, name.slice(name.indexOf(".") + 1)])
      .map((name) => ({ name, type: "TXT", dnssecOk: true }));
    const [base, before] = [data, repliesOf(data, queries)];

    const next = await changed(snapshot, { remove, add });
    const difference = (await smallDifference(snapshot, next, Infinity)) ?? NO_DIFFERENCE;
    snapshot = next;
    data = await loadZone(snapshot, base);
    const text = smallZone(ORIGIN, [...apex, ...lines], { serial: forms.length + 2 });
    const replies = repliesOf(data, queries);
    expect(replies).toEqual(repliesOf(await loadZone(await draftOf(ORIGIN, text)), queries));
    const earlier = logged;
    logged = await atOnce(applyChange(earlier, snapshot, difference));
    expect(repliesOf(logged, queries)).toEqual(replies);
    for (const old of [base, earlier]) expect(repliesOf(old, queries)).toEqual(before);
    forms.push(snapshot.parts.length > 0 ? "parts" : "inline");
    proofs.push(...replies.flatMap(({ authority }) => ofType(authority, "NSEC", "NSEC3")));
  }
  expect(forms.join()).toMatch(/inline,parts.*inline,parts,inline/);
  expect(new Set(proofs).size > 100).toBe(denial !== "unsigned");
});

test("a logged change that does not fit is never applied", async () => {
  const www = "www.example. 300 IN A 192.0.2.1";
  const data = await loadZone(await draftOf(ORIGIN, smallZone(ORIGIN, [www])));
  for (const difference of [
    { removed: [www.replace("300", "60")], added: [] },
    { removed: [], added: [www.replace("300", "60")] },
  ]) {
    await expect(async () => atOnce(applyChange(data, data.version, difference))).rejects.toThrow(DamageError);
  }
});

test("an empty non-terminal lasts as long as a name below it, in whichever part", async () => {
  const below = Array.from({ length: 20 }, (_, index) => `h${index}.a.empty.example. 300 IN A 192.0.2.1`);
  let snapshot: Snapshot = await draftOf(ORIGIN, `${generateZone(ORIGIN, 5000)}${below.join("\n")}\n`);
  let data = await loadZone(snapshot);
  for (const line of below) {
    expect(ask(data, "empty.example.").rcode).toBe("NOERROR");
    snapshot = await changed(snapshot, { remove: [line] });
    data = await loadZone(snapshot, data);
  }
  expect(ask(data, "empty.example.").rcode).toBe("NXDOMAIN");
});

test("a change reads only the parts that differ", async () => {
  const first = await draftOf(ORIGIN, generateZone(ORIGIN, 20_000));
  const base = await loadZone(first);
  const next = await changed(first, { add: ["new.example. 300 IN A 192.0.2.1"] });
  const fetch = vi.fn(next.fetch);
  const data = await loadZone({ ...next, fetch }, base);
  const read = fetch.mock.calls.map(([part]) => part.name);
  expect(first.parts.length).toBeGreaterThan(20);
  expect(read).toEqual([...next.fresh.keys()]);
  expect(read).toHaveLength(1);
  expect([ask(base, "new.example.").rcode, ask(data, "new.example.").rcode]).toEqual(["NXDOMAIN", "NOERROR"]);
});

test.each([3, 5000])("owners with one hash are told apart, in a zone of %i records", async (size) => {
  const [one, other] = COLLIDING;
  expect(hashName(parseName(one))).toBe(hashName(parseName(other)));
  const line = (owner: string, host: number) => `${owner} 300 IN A 192.0.2.${host}`;
  const first = await draftOf(ORIGIN, `${generateZone(ORIGIN, size)}${line(one, 1)}\n${line(`x.${one}`, 1)}\n`);
  const base = await loadZone(first);
  expect(ask(base, other).rcode).toBe("NXDOMAIN");
  const data = await loadZone(await changed(first, { add: [line(other, 2), line(one, 3), line(other, 4)] }), base);
  expect(ask(data, one).answer.sort()).toEqual([line(one, 1), line(one, 3)]);
  expect(ask(data, other).answer.sort()).toEqual([line(other, 2), line(other, 4)]);
});

test("an owner that fills several parts is one node", async () => {
  const filler = Array.from({ length: 3000 }, (_, index) => `big TXT "${index}" ${PADDING}`);
  const first = await draftOf(ORIGIN, smallZone(ORIGIN, ["big A 192.0.2.1", ...filler, "big AAAA ::1"]));
  expect(new Set(first.parts.map(({ from }) => from)).size).toBeLessThan(first.parts.length);
  const next = await changed(first, { add: ["BIG.example. 300 IN A 192.0.2.2"] });
  const data = await loadZone(next, await loadZone(first));
  expect(["A", "AAAA"].map((type) => ask(data, "big.example.", type).answer.length)).toEqual([2, 1]);
  expect(data.find(parseName("big.example."))?.records()).toHaveLength(3003);
});

test("text that is no record, or a part that is not what was written, is damage", async () => {
  const small = await draftOf(ORIGIN, smallZone(ORIGIN));
  await expect(loadZone({ ...small, inline: "a.example. 300 IN A 192.0.2\n" })).rejects.toThrow(DamageError);
  const large = await draftOf(ORIGIN, generateZone(ORIGIN, 5000));
  await expect(loadZone({ ...large, fetch: () => large.fetch(large.parts[0]) })).rejects.toThrow(DamageError);
});
