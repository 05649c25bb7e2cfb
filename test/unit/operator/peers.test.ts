import { pino } from "pino";
import { expect, test } from "vitest";
import { parseZone } from "../../../src/api/zone.ts";
import { namedBy, PeerCache } from "../../../src/operator/cache/peers.ts";
import { Secondaries } from "../../../src/operator/dns-server/secondaries.ts";
import { TransferClient } from "../../../src/xfr/client/client.ts";
import { MemoryZone } from "../../support/memory-server.ts";
import { ReconcilerRig } from "../../support/reconciler.ts";
import { scripted } from "../../support/secondary.ts";
import { entryWith } from "../../support/zone-entry.ts";

const parsed = parseZone("z", { primaries: [{ address: "kept.test" }], secondaries: [{ address: "edge.test" }] });

test("primaries and host names are forgotten once no Zone has them, and not before", async () => {
  const client = new TransferClient({ lookup: async () => ["127.0.0.1"] });
  const hosts = ["kept.test", "edge.test", "gone.test"];
  for (const host of hosts) {
    client.memoryOf({ host, port: 53 }).noteLack("ixfr");
    await client.resolver.addressesOf(host);
  }
  const named = namedBy(parsed.spec ? [parsed.spec] : []);
  client.retain(named.primaries);
  client.resolver.retain(named.hosts);
  expect(hosts.map((host) => client.memoryOf({ host, port: 53 }).lacks("ixfr"))).toEqual([true, false, false]);
  expect(hosts.map((host) => client.resolver.lastAddressesOf(host).length)).toEqual([1, 1, 0]);
});

test("a NOTIFY that cannot be sent shows in the log and in status", async () => {
  const lines: string[] = [];
  const secondaries = new Secondaries({
    peers: new PeerCache({} as never),
    resolver: { reachable: () => Promise.reject(new Error("too many open files")) } as never,
    log: pino({}, { write: (line) => void lines.push(line) }),
    now: () => 0,
    offset: () => 0,
    onChange() {},
  });
  const entry = { ...entryWith(), parsed };
  const { head } = await new MemoryZone("z.").store(1, []);
  await secondaries.zoneReconciled({ entry, stored: { head } as never, expiresAt: 1 }, new AbortController().signal);
  await expect.poll(() => secondaries.of(entry)[0].lastNotify?.result).toBe("it was not sent: too many open files");
  expect(lines).toEqual([expect.stringContaining("could not notify a secondary")]);
});

test("a refresh that was queued while its primary fell silent does not wait for it again", async () => {
  const primary = await scripted(() => {});
  const { address, port } = primary;
  const rig = new ReconcilerRig({ primaries: [{ address, port }], timeouts: { connectSeconds: 1 } });
  const queuedAt = rig.now - 1;
  await rig.reconcile();
  const asked = primary.requests.length;
  rig.restart();
  await rig.zone.reconcile(new AbortController().signal, queuedAt);
  expect([rig.conditions, primary.requests.length]).toEqual(["Ready=False/Timeout Synced=False/Timeout", asked]);
});
