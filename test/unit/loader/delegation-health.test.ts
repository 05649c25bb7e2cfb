import { pino } from "pino";
import { expect, test } from "vitest";
import { TokenBucket } from "../../../src/async/token-bucket.ts";
import { parseName } from "../../../src/dns/name-text.ts";
import { DelegationHealth } from "../../../src/loader/server/delegation-health.ts";
import { Simulation } from "../../support/resolver/simulation.ts";

test("a cut that the rate limit kept from the log is logged later, if it still fails", async () => {
  let now = 0;
  const logged: string[] = [];
  const log = pino({}, { write: (line) => logged.push(JSON.parse(line).cut) });
  const { table } = await Simulation.of([]);
  const health = new DelegationHealth(table, log, new TokenBucket({ burst: 2, perSecond: 1 }, () => now));
  const zone = parseName("corp.test");
  for (const label of ["a", "b", "c", "d"]) health.set(zone, parseName(`${label}.corp.test`), "it is silent");
  health.set(zone, parseName("c.corp.test"), undefined);
  health.countFailure(zone);
  expect(logged).toEqual(["a.corp.test.", "b.corp.test."]);
  now = 5000;
  health.countFailure(zone);
  health.countFailure(zone);
  expect(logged).toEqual(["a.corp.test.", "b.corp.test.", "d.corp.test."]);
});
