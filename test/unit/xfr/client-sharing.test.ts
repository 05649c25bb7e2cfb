import { describe, expect, it } from "vitest";
import type { Refusals } from "../../../src/xfr/client/refresh.ts";
import { atSerial, type Request, type Script, type ScriptedPrimary } from "../../support/scripted-primary.ts";
import { asked, holding, linesOf, PATIENT, Secondary, scripted, verdict } from "../../support/secondary.ts";

const V1 = "S1, @ NS ns";
const whole: Script = atSerial(1, `${V1}, S1`);
const eventually = <Value>(read: () => Value) => expect.poll(read, { timeout: 20_000 });

/** Loads zones all at once, and gives the distinct verdicts. */
async function loadMany(secondary: Secondary, primary: ScriptedPrimary, count: number, querySoa = false) {
  const zones = await Promise.all(Array.from({ length: count }, (_, n) => secondary.zone("", `z${n}.test.`)));
  const outcomes = await Promise.all(zones.map((zone) => zone.check(primary, { querySoa })));
  return { zones, verdicts: [...new Set(outcomes.map(verdict))] };
}

describe("a shared connection", () => {
  it("carries the SOA query and the transfer, and is closed when it has been idle", async () => {
    const primary = await scripted(whole);
    await (await holding()).check(primary, { querySoa: true });
    expect([asked(primary), primary.connections]).toEqual([["SOA", "AXFR"], 1]);
    await eventually(() => primary.open).toBe(0);
  });

  it("keeps interleaved replies apart by their IDs alone", async () => {
    const primary = await scripted(() => {
      if (primary.requests.length < 8) return;
      const requests = primary.requests.toReversed();
      for (const r of requests) r.send("S1");
      for (const r of requests) r.send(`@ TXT ${r.name}`, { question: false });
      for (const r of requests) r.send("S1", { question: false });
    });
    const { zones } = await loadMany(new Secondary(), primary, 8);
    for (const zone of zones) expect(await zone.lines()).toEqual(linesOf(`S1, @ TXT ${zone.origin}`, zone.origin));
    expect(primary.connections).toBe(4);
  });

  it("lets a thousand zones use a handful", async () => {
    const primary = await scripted(whole);
    expect((await loadMany(new Secondary(), primary, 1000, true)).verdicts).toEqual(["axfr"]);
    // Four, unless a loaded machine makes requests look long-running.
    expect(primary.connections).toBeLessThan(50);
  }, 180_000);

  it("is replaced when the primary closes it just as we use it again", async () => {
    const primary = await scripted((r) => (r.turn > 1 ? r.close() : whole(r)));
    const zone = await holding();
    expect(verdict(await zone.check(primary, { querySoa: true }))).toBe("axfr");
    expect([primary.connections, zone.secondary.lacks(primary)]).toEqual([2, []]);
  });

  it.each<[string, Script]>([
    ["closes after one reply", (r) => [whole(r), r.close()]],
    ["ignores a second request", (r) => r.turn === 1 && whole(r)],
  ])("is given up with a primary that %s", async (_name, script) => {
    const [primary, secondary] = [await scripted(script), new Secondary()];
    expect((await loadMany(secondary, primary, 8)).verdicts).toEqual(["axfr"]);
    expect(secondary.lacks(primary)).toEqual(["shared-connections"]);
    primary.requests.length = 0;
    await loadMany(secondary, primary, 8);
    expect(primary.requests.map(({ turn }) => turn)).toEqual(Array(8).fill(1));
  });

  it("costs no zone its transfer when a second request makes the primary drop the first", async () => {
    const primary = await scripted((r) => {
      if (r.connection > 4) whole(r);
      else if (r.turn === 1) r.send(V1);
      else r.close();
    });
    expect((await loadMany(new Secondary(), primary, 8)).verdicts).toEqual(["axfr"]);
  });

  it("is not given up because one zone is slow to start", async () => {
    const primary = await scripted((r) => (r.kind !== "AXFR" || r.turn === 1) && whole(r));
    const secondary = new Secondary();
    const held = await secondary.zone(V1);
    for (let check = 0; check < 2; check++) await held.check(primary, { querySoa: true });
    expect(verdict(await (await secondary.zone()).check(primary))).toBe("axfr");
    expect(secondary.lacks(primary)).toEqual([]);
  });

  it("goes on for the others when one zone's reply is broken", async () => {
    const primary = await scripted((r) => (r.name === "z0.test." ? r.send("@ NS ns | S1 | S1") : whole(r)));
    const { zones } = await loadMany(new Secondary(), primary, 20);
    expect(zones.map(({ serial }) => serial)).toEqual([undefined, ...Array(19).fill(1)]);
  });

  it("takes a reply that came while this process was stalled as in time", async () => {
    const primary = await scripted((r) => {
      whole(r);
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 600);
    });
    expect(verdict(await (await holding()).check(primary, { timeouts: { ...PATIENT, idle: 500 } }))).toBe("axfr");
  });
});

describe("limits", () => {
  const endless: Script = (r) => [r.send("S1"), r.endless()];

  it.each([
    [{ maxRecords: 2000 }, /^LimitExceeded: .*2000 records; raise --max-records/],
    [{ maxBytes: 300_000 }, /^LimitExceeded: .*300000 bytes; raise --max-bytes/],
  ])("end an endless transfer at %o", async (limits, cause) => {
    const [primary, secondary] = [await scripted(endless), new Secondary(limits)];
    expect(verdict(await (await secondary.zone()).check(primary))).toMatch(cause);
    await eventually(() => primary.open).toBe(0);
    primary.script = whole;
    expect(verdict(await (await secondary.zone()).check(primary))).toBe("axfr");
  });

  it("end it at the transfer timeout", async () => {
    const outcome = await (await holding()).check(await scripted(endless), { timeouts: { ...PATIENT, transfer: 200 } });
    expect(verdict(outcome)).toMatch(/^Timeout: .*limit of 0.2 s/);
  });

  it("hold up no other zone of that primary, and an abort closes the connection", async () => {
    const primary = await scripted((r) => (r.name === "slow." ? [r.send("S1"), r.trickle()] : whole(r)));
    const [secondary, stop] = [new Secondary(), new AbortController()];
    const slow = (await secondary.zone("", "slow.")).check(primary, { signal: stop.signal });
    expect((await loadMany(secondary, primary, 50)).verdicts).toEqual(["axfr"]);
    stop.abort(new Error("stopped"));
    await expect(slow).rejects.toThrow("stopped");
    await eventually(() => primary.requests[0].closed).toBe(true);
  });

  it("queue transfers beyond the limit, in order", async () => {
    const open: Request[] = [];
    const primary = await scripted((r) => open.push(r));
    const loading = loadMany(new Secondary({ maxTransfersPerPrimary: 2 }), primary, 5);
    for (const waiting of [2, 2, 2, 2, 1]) {
      await eventually(() => open.length).toBe(waiting);
      whole(open.shift() as Request);
    }
    expect((await loading).verdicts).toEqual(["axfr"]);
    expect(primary.requests.slice(2).map(({ name }) => name)).toEqual(["z2.test.", "z3.test.", "z4.test."]);
  });

  it.each([
    [{ maxTransfersPerPrimary: 1 }, /^Busy: .*limit of 1 concurrent .*--max-transfers-per-primary\)/],
    [{ maxTransfers: 1 }, /^Busy: .*limit of 1 concurrent .*--max-transfers\)/],
  ])("name %o when the queue does not move, and still let SOA queries through", async (limits, cause) => {
    const primary = await scripted(atSerial(1, () => {}));
    const secondary = new Secondary({ ...limits, queueMs: 50 });
    const first = (await secondary.zone()).check(primary);
    expect(verdict(await (await secondary.zone()).check(primary))).toMatch(cause);
    expect(verdict(await (await secondary.zone(V1)).check(primary, { querySoa: true }))).toBe("current");
    await eventually(() => asked(primary)).toContain("AXFR");
    whole(primary.requests.find(({ kind }) => kind === "AXFR") as Request);
    expect(verdict(await first)).toBe("axfr");
  });

  it("do not fetch a refused serial at every retry, but after a pause that doubles, or when it changes", async () => {
    const primary = await scripted(atSerial(1, endless));
    const secondary = new Secondary({ maxRecords: 100 });
    const zone = await secondary.zone();
    const refusals: Refusals = new Map();
    const transfersAfter = async (seconds: number) => {
      secondary.now += seconds * 1000;
      expect(verdict(await zone.check(primary, { querySoa: true, refusals }))).toMatch(/^LimitExceeded/);
      return asked(primary).filter((kind) => kind === "AXFR").length;
    };
    const counts = [];
    for (const seconds of [0, 59, 1, 119, 1]) counts.push(await transfersAfter(seconds));
    expect(counts).toEqual([1, 1, 2, 2, 3]);
    primary.script = atSerial(2, "S2, @ NS ns, S2");
    expect(verdict(await zone.check(primary, { querySoa: true, refusals }))).toBe("axfr");
  });
});
