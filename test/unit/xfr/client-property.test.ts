import fc from "fast-check";
import { expect, it } from "vitest";
import { Deframer, frame } from "../../../src/dns/framing.ts";
import { makeKey } from "../../support/keys.ts";
import { uint } from "../../support/scripted/records.ts";
import type { Request } from "../../support/scripted-primary.ts";
import { linesOf, Secondary, scripted, verdict } from "../../support/secondary.ts";

const seed = 5936;

// Few names and values, so that versions overlap, and one record comes, goes and comes again.
const record = fc.record({
  owner: fc.constantFrom("@", "a", "A", "b.a", "*", "dot\\.ted", "caf\\233"),
  ttl: fc.constantFrom(0, 300),
  data: fc.constantFrom("A 10.0.0.1", "A 10.0.0.2", "TXT x", "TXT X", "MX 1 a", "TYPE65000 \\# 00ff"),
});
const version = fc
  .uniqueArray(record, { maxLength: 12, selector: ({ owner, data }) => `${owner.toLowerCase()} ${data}` })
  .map((records) => ["@ NS ns", ...records.map(({ owner, ttl, data }) => `${owner} ${ttl} ${data}`)]);
const sizes = (max: number) => fc.array(fc.integer({ min: 1, max }), { minLength: 1, maxLength: 8 });

/** Cuts `length` items at sizes that repeat. */
function* cuts(length: number, pieces: number[]): Generator<[number, number]> {
  for (let from = 0, index = 0; from < length; from += pieces[index++ % pieces.length]) {
    yield [from, from + pieces[index % pieces.length]];
  }
}

async function sendCut(request: Request, messages: Buffer[], segments: number[]): Promise<void> {
  const stream = Buffer.concat(messages.flatMap((message) => [uint(2, message.length), message]));
  for (const [from, to] of cuts(stream.length, segments)) {
    request.write(stream.subarray(from, to));
    await new Promise(setImmediate);
  }
}

it("any chain of changes, cut into any messages and TCP segments, gives the zone that AXFR gives", async () => {
  const key = makeKey();
  const [primary, secondary] = [await scripted(() => {}, { key }), new Secondary()];
  const scenario = fc.record({
    versions: fc.array(version, { minLength: 2, maxLength: 6 }),
    start: fc.constantFrom(0, 1, 2 ** 31 - 2, 2 ** 32 - 2),
    step: fc.constantFrom(1, 2 ** 28),
    transfer: fc.constantFrom("ixfr" as const, "ixfr-only" as const, "duxfr" as const),
    signed: fc.boolean(),
    perMessage: sizes(9),
    segments: sizes(400),
  });
  const property = fc.asyncProperty(scenario, async ({ versions, start, step, transfer, signed, ...cutting }) => {
    const soa = (index: number) => `S${(start + index * step) % 2 ** 32}`;
    const last = versions.length - 1;
    const steps = versions.slice(1).map((after, index) => ({
      gone: versions[index].filter((text) => !after.includes(text)),
      added: after.filter((text) => !versions[index].includes(text)),
    }));
    const chain = [soa(last), ...steps.flatMap(({ gone, added }, n) => [soa(n), ...gone, soa(n + 1), ...added])];
    const deletion = (text: string) => text.replace(/ \d+ /, " 0 NONE ");
    const replies: Record<string, string[]> = {
      SOA: [soa(last)],
      AXFR: [soa(last), ...versions[last], soa(last)],
      DUXFR: steps.flatMap(({ gone, added }, n) => [...gone.map(deletion), ...added, soa(n + 1)]),
    };
    primary.script = (request) => {
      const records = replies[request.kind] ?? [...chain, soa(last)];
      const messages = [...cuts(records.length, cutting.perMessage)].map(([from, to]) =>
        request.encode(records.slice(from, to).join()),
      );
      return sendCut(request, messages, cutting.segments);
    };
    const target = { ...primary, transfer, key: signed ? key : undefined };
    const [changed, loaded] = [await secondary.zone(`${soa(0)}, ${versions[0]}`), await secondary.zone()];
    expect([verdict(await changed.check(target)), verdict(await loaded.check(target))]).toEqual([transfer, "axfr"]);
    expect(await changed.lines()).toEqual(await loaded.lines());
    expect(await loaded.lines()).toEqual(linesOf(`${soa(last)}, ${versions[last]}`));
  });
  await fc.assert(property, { seed, numRuns: 100 });
}, 180_000);

it("messages come out of a TCP stream as they went in, wherever its segments end", () => {
  const property = fc.property(fc.array(fc.uint8Array({ maxLength: 600 })), sizes(700), (arrays, segments) => {
    const messages = arrays.map((bytes) => Buffer.from(bytes));
    const [stream, deframer] = [Buffer.concat(messages.map(frame)), new Deframer()];
    const pieces = [...cuts(stream.length, segments)].map(([from, to]) => stream.subarray(from, to));
    expect(pieces.flatMap((piece) => deframer.push(piece))).toEqual(messages);
  });
  fc.assert(property, { seed });
});
