import fc from "fast-check";
import { expect, it, onTestFinished } from "vitest";
import { CLASS } from "../../../src/dns/codes.ts";
import { parseKey } from "../../../src/dns/key.ts";
import { WireRecord } from "../../../src/dns/record.ts";
import { DEFAULT_ZONE_LIMITS, StagingPool } from "../../../src/store/limits.ts";
import { readText } from "../../../src/store/read.ts";
import { draftReceiver } from "../../../src/store/receiver.ts";
import type { Snapshot } from "../../../src/store/version.ts";
import { TransferClient } from "../../../src/xfr/client/client.ts";
import { assumedProvenance, History } from "../../../src/xfr/client/history.ts";
import { DEFAULT_IXFR_ONLY_CODES, TRANSFER_KINDS } from "../../../src/xfr/client/primary.ts";
import { refresh } from "../../../src/xfr/client/refresh.ts";
import { makeKey } from "../../support/keys.ts";
import { MemoryZone, serve } from "../../support/memory-server.ts";
import { ODD, ORDINARY, recordOf, UNSERVABLE } from "../dns/sample-records.ts";

async function sortedLines(snapshot: Snapshot | undefined): Promise<string[]> {
  let text = "";
  if (snapshot) for await (const piece of readText(snapshot)) text += piece;
  return text.split("\n").sort();
}

it("any history, by any kind of transfer, reaches our own client with nothing lost", async () => {
  const zones: MemoryZone[] = [];
  const server = await serve(zones);
  const client = new TransferClient();
  onTestFinished(server.close);
  onTestFinished(() => client.close());
  const key = makeKey();

  const record = fc
    .record({
      owner: fc.constantFrom("z.", "a.z.", "A.z.", "*.z.", "a\\.b\\032\\233.z.", "out."),
      data: fc.constantFrom(
        ...[...ORDINARY, ...ODD, ...UNSERVABLE].filter((data) => data.length < 500 && !/^(SOA|TYPE6) /.test(data)),
      ),
      ttl: fc.constantFrom(0, 300, 2 ** 31 - 1),
    })
    .map(({ owner, data, ttl }) => {
      const sample = recordOf(data, owner);
      return WireRecord.of(sample.owner, sample.type, CLASS.IN, ttl, sample.rdata);
    });
  const history = fc
    .array(record, { minLength: 1, maxLength: 25, size: "max" })
    .chain((pool) => fc.array(fc.shuffledSubarray(pool, { minLength: 1 }), { minLength: 2, maxLength: 5 }));
  const settings = fc.record({ transfer: fc.constantFrom(...TRANSFER_KINDS), udp: fc.boolean(), signed: fc.boolean() });

  const property = fc.asyncProperty(history, settings, async (versions, { transfer, udp, signed }) => {
    const zone = new MemoryZone("z.", signed ? key : undefined);
    zones[0] = zone;
    let serial = 2 ** 32 - 2;
    const held = (await zone.store(serial, versions[0])).snapshot;
    for (const records of versions.slice(1)) await zone.store(++serial >>> 0, records);
    const primaries = [
      { host: "127.0.0.1", port: server.port, transfer, udp, key: signed ? parseKey(key) : undefined },
    ];
    const { success, failure } = await refresh(
      client,
      {
        origin: zone.origin,
        primaries,
        history: new History({ primaries, held: { serial: 2 ** 32 - 2, provenance: assumedProvenance(primaries) } }),
        equalsHeld: async () => false,
        receiver: draftReceiver(zone.origin, held, new StagingPool(DEFAULT_ZONE_LIMITS)),
        timeouts: { connect: 20_000, idle: 20_000, transfer: 20_000 },
        held: held?.soa,
        querySoa: true,
        ixfrOnly: { ...DEFAULT_IXFR_ONLY_CODES, fallback: false },
      },
      new AbortController().signal,
    );
    expect(failure).toBeUndefined();
    const mayOutgrowZone = transfer === "ixfr" && ((await zone.source())?.historyBytes(2 ** 32 - 2) ?? 0) > 4096;
    if (!mayOutgrowZone) expect(success?.transfer?.kind).toBe(transfer);
    expect(await sortedLines(success?.transfer?.result)).toEqual(await sortedLines(zone.snapshot));
  });
  await fc.assert(property, { seed: 1995, numRuns: 100 });
});
