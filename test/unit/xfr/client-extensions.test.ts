import { describe, expect, it } from "vitest";
import { makeKey } from "../../support/keys.ts";
import { uint } from "../../support/scripted/records.ts";
import { atSerial, type Script } from "../../support/scripted-primary.ts";
import { asked, holding, linesOf, PATIENT, scripted, verdict } from "../../support/secondary.ts";

const V1 = "S1, @ NS ns, a TXT 1";
const V3 = "S3, @ NS ns, a TXT 3";
const CHANGE = "S3, S1, a TXT 1, S3, a TXT 3, S3";
const CANNOT_IXFR = 3841;

/** A primary at serial 3, with a reply for each kind of request. AXFR always works. */
function replying(replies: Record<string, string | Script>): Script {
  return (r) => atSerial(3, replies[r.kind] ?? `${V3}, S3`)(r);
}

describe("IXFR-ONLY", () => {
  const cannot = replying({ "IXFR-ONLY": (r) => r.fail(CANNOT_IXFR) });
  const only = <Target>(primary: Target) => ({ ...primary, transfer: "ixfr-only" as const });
  const noFallback = { ixfrOnly: { queryType: 65280, cannotIxfr: CANNOT_IXFR, fallback: false } };

  it("asks with its own type, EDNS and our SOA, and applies the change", async () => {
    const [primary, zone] = [await scripted(replying({ "IXFR-ONLY": CHANGE })), await holding(V1)];
    expect([verdict(await zone.check(only(primary))), await zone.lines()]).toEqual(["ixfr-only", linesOf(V3)]);
    expect(primary.requests).toMatchObject([{ kind: "IXFR-ONLY", edns: true, serial: 1 }]);
  });

  it("takes other numbers", async () => {
    const primary = await scripted(replying({ TYPE65300: (r) => r.fail(4000) }));
    const ixfrOnly = { queryType: 65300, cannotIxfr: 4000, fallback: false };
    expect(verdict(await (await holding(V1)).check(only(primary), { ixfrOnly }))).toMatch(/CannotIXFR/);
  });

  it("loads a new zone by AXFR", async () => {
    const primary = await scripted(cannot);
    expect(verdict(await (await holding()).check(only(primary), noFallback))).toBe("axfr");
  });

  it("goes on to the primary that has the increment, as in the draft's appendix", async () => {
    const [first, second] = [await scripted(cannot), await scripted(replying({ "IXFR-ONLY": CHANGE }))];
    expect(verdict(await (await holding(V1)).check([first, second].map(only)))).toBe("ixfr-only");
    expect(asked(first)).toEqual(["IXFR-ONLY"]);
  });

  it("tries every primary before any is asked for the full zone", async () => {
    const order: string[] = [];
    const named = (name: string) => scripted((r) => [order.push(`${name} ${r.kind}`), cannot(r)]);
    const [primaries, zone] = [[await named("a"), await named("b")], await holding(V1)];
    const { success } = await zone.check(primaries.map(only));
    expect(order).toEqual(["a IXFR-ONLY", "b IXFR-ONLY", "a AXFR"]);
    expect(success?.transfer?.fallback).toMatch(/no primary had an increment.*CannotIXFR/);
    expect(zone.secondary.lacks(primaries[0])).toEqual([]);
  });

  it("fails in place of that last step, if so set", async () => {
    const [primary, zone] = [await scripted(cannot), await holding(V1)];
    expect(verdict(await zone.check(only(primary), noFallback))).toMatch(/IXFR was not possible.*CannotIXFR/);
    expect([asked(primary), zone.serial]).toEqual([["IXFR-ONLY"], 1]);
  });

  it("reports a full zone that broke off, though another primary confirms our serial", async () => {
    const stale = await scripted(atSerial(1, "S1"));
    const newer = await scripted(
      replying({ "IXFR-ONLY": (r) => r.fail(CANNOT_IXFR), AXFR: (r) => r.fail("SERVFAIL") }),
    );
    const outcome = await (await holding(V1)).check([stale, newer].map(only), { querySoa: true });
    expect(verdict(outcome)).toMatch(/^PrimaryError: .*SERVFAIL/);
  });

  it("takes a full zone only if one datagram could carry it", async () => {
    const primary = await scripted(replying({ "IXFR-ONLY": `${V3} | S3` }));
    const zone = await holding(V1);
    expect(verdict(await zone.check(only(primary), noFallback))).toMatch(/^IncrementUnavailable/);
    primary.script = replying({ "IXFR-ONLY": `${V3}, S3` });
    expect(verdict(await zone.check(only(primary), noFallback))).toBe("axfr");
  });

  it.each<[string, Script]>([
    ["an empty answer", (r) => r.send("S3", { section: "authority" })],
    ["NOTIMP", (r) => r.fail("NOTIMP")],
    ["FORMERR", (r) => r.fail("FORMERR")],
  ])("after %s, is emulated by dropping a full zone, and the lack is remembered", async (_name, unknown) => {
    const primary = await scripted(replying({ "IXFR-ONLY": unknown, IXFR: (r) => [r.send("S3"), r.endless()] }));
    const zone = await holding(V1);
    expect(verdict(await zone.check(only(primary), noFallback))).toMatch(/began to send the full.*lacks IXFR-ONLY/);
    await expect.poll(() => primary.requests[1].closed, { timeout: 20_000 }).toBe(true);
    primary.script = replying({ IXFR: CHANGE });
    expect(verdict(await zone.check(only(primary), noFallback))).toBe("ixfr");
    expect(asked(primary)).toEqual(["IXFR-ONLY", "IXFR", "IXFR"]);
  });
});

describe("DUXFR", () => {
  async function update(held: string, reply: string | Script, idle = PATIENT.idle) {
    const primary = await scripted(replying({ DUXFR: reply, IXFR: CHANGE }));
    const zone = await holding(held);
    const outcome = await zone.check({ ...primary, transfer: "duxfr" }, { timeouts: { ...PATIENT, idle } });
    return { primary, zone, said: verdict(outcome), why: outcome.success?.transfer?.fallback };
  }

  it("asks with opcode UPDATE, type AXFR, no update, and our SOA in the additional section", async () => {
    const { primary } = await update(V1, "S3");
    expect(primary.requests).toMatchObject([{ kind: "SOA" }, { kind: "DUXFR", serial: 1, udp: false }]);
    expect(primary.requests[1].bytes.subarray(2, 12)).toEqual(uint(2, 0x2800, 1, 0, 0, 2));
    expect(primary.requests[1].question.subarray(-4)).toEqual(uint(2, 252, 1));
  });

  const BASE = "@ NS NS, NS A 192.168.1.5";
  const dropSoa = (serial: number) => `@ 0 ANY SOA ns hostmaster ${serial} 3600 600 1209600 300`;
  const [vangogh, monet] = ["Vangogh 0 ANY A 192.168.1.21", "Monet A 192.168.3.128"];
  it.each([
    [
      "step by step",
      `${vangogh}, Monet A 192.168.6.27, ${monet}, ${dropSoa(1)}, S2,
       Monet 0 ANY A 192.168.6.27, Monet A 192.168.6.42, ${dropSoa(2)}, S3`,
    ],
    ["compressed", `${vangogh}, Monet A 192.168.6.42, ${monet}, ${dropSoa(1)}, S3`],
  ])("applies the draft's example, %s, with its opcode QUERY and its prerequisite", async (_name, updates) => {
    const reply: Script = (r) => r.send(updates, { opcode: 0, prerequisites: "S1" });
    const { zone, said } = await update(`S1, ${BASE}, Vangogh A 192.168.1.21`, reply);
    expect([said, await zone.lines()]).toEqual(["duxfr", linesOf(`S3, ${BASE}, Monet A 192.168.6.42, ${monet}`)]);
  });

  const HELD = ["@ NS ns", "@ TXT apex", "a TXT 1", "a TXT 2", "a A 10.0.0.1", "c CNAME a"];
  it.each<[string, string, string[], string?]>([
    ["an addition", "a TXT 3", [], "a TXT 3"],
    ["the deletion of an RRset", "A 0 ANY TXT", ["a TXT 1", "a TXT 2"]],
    ["the deletion of a name", "a 0 ANY ANY", ["a TXT 1", "a TXT 2", "a A 10.0.0.1"]],
    ["the deletion of the apex, which keeps NS", "@ 0 ANY ANY", ["@ TXT apex"]],
    ["the deletion of a record", "a 0 NONE TXT 2", ["a TXT 2"]],
    ["the deletion of a record with a compressed name", "c 0 NONE CNAME \\# 0161c00c", ["c CNAME a"]],
    ["deletions that find nothing", "x 0 NONE TXT 2, y 0 ANY A, z 0 ANY ANY", []],
    ["a CNAME, which replaces the old one", "c CNAME b", ["c CNAME a"], "c CNAME b"],
    ["several messages as one change", "a 0 ANY TXT | a TXT 7, S2 | a 0 NONE TXT 7 | a TXT 1", ["a TXT 2"]],
  ])("applies %s", async (_name, updates, gone, added = "") => {
    const { zone, said } = await update(`S1, ${HELD}`, `${updates}, S3`);
    const expected = `S3, ${HELD.filter((record) => !gone.includes(record))}, ${added}`;
    expect([said, await zone.lines()]).toEqual(["duxfr", linesOf(expected)]);
  });

  it("follows a primary that moved on after the SOA query", async () => {
    expect((await update(V1, "b TXT 3, S3, b TXT 4, S4")).zone.serial).toBe(4);
  });

  it.each(["answer", "authority"] as const)("takes our own SOA in the %s section as current", async (section) => {
    expect((await update(V1, (r) => r.send("S1", { section }))).said).toBe("current");
  });

  it("is signed and verified over several messages", async () => {
    const key = makeKey();
    const primary = await scripted(replying({ DUXFR: "a 0 ANY ANY | a TXT 3 | S3" }), { key });
    expect(verdict(await (await holding(V1)).check({ ...primary, key, transfer: "duxfr" }))).toBe("duxfr");
  });

  it.each<[string, string | Script, RegExp]>([
    ["NOTIMP", (r) => r.fail("NOTIMP"), /^the primary lacks DUXFR \(NOTIMP\)$/],
    ["REFUSED", (r) => r.fail("REFUSED"), /no DUXFR history/],
    ["an AXFR in its place", (r) => r.send(`${V3} | S3`, { section: "answer" }), /lacks DUXFR/],
    ["a late error", (r) => [r.send("junk TXT x, S2"), r.fail("SERVFAIL")], /SERVFAIL/],
    ["a deletion with a TTL", "junk TXT x, a 5 NONE TXT 1, S3", /TTL other than 0/],
    ["the addition of a meta type", "junk ANY, S3", /no zone can hold/],
    ["an SOA away from the apex", "junk SOA a b 3 1 1 1 1", /away from the apex/],
  ])("falls back to IXFR after %s, applies nothing of it, and remembers", async (_name, reply, cause) => {
    const { primary, zone, said, why } = await update(V1, reply);
    expect([said, await zone.lines()]).toEqual(["ixfr", linesOf(V3)]);
    expect(why).toMatch(cause);
    expect(zone.secondary.lacks(primary)).toEqual(["duxfr"]);
  });

  it.each<[string, string | Script]>([
    ["silence", () => {}],
    ["a reply that never reaches the primary's serial", "junk TXT x, S2"],
  ])("falls back to IXFR after %s", async (_name, reply) => {
    const { primary, zone, why } = await update(V1, reply, 1500);
    expect([await zone.lines(), zone.secondary.lacks(primary)]).toEqual([linesOf(V3), ["duxfr"]]);
    expect(why).toMatch(/lacks DUXFR \(timed out/);
  });

  it("ends at AXFR when the history is gone, and will try DUXFR again", async () => {
    const primary = await scripted(replying({ DUXFR: (r) => r.fail("REFUSED"), IXFR: (r) => r.fail("SERVFAIL") }));
    const zone = await holding(V1);
    expect(verdict(await zone.check({ ...primary, transfer: "duxfr" }))).toBe("axfr");
    expect([asked(primary), zone.secondary.lacks(primary)]).toEqual([["SOA", "DUXFR", "IXFR", "AXFR"], []]);
  });
});
