import { createSocket } from "node:dgram";
import { setTimeout as sleep } from "node:timers/promises";
import dnsPacket from "dns-packet";
import type { Random } from "../fuzz/random.ts";
import { addressesAt, askWithoutReading, LONG_TEXT, randomName, SILENT_DELEGATION } from "../support/noise.ts";
import { smallZone } from "../support/zones.ts";
import type { Replica } from "./replica.ts";

const ORIGIN = "noisy.chaos.test";
const TICK_MS = 20;

/** BIND takes no RRset of over 64 KiB, so this is about the largest that a real primary has. */
export const NOISY_ZONE = {
  origin: ORIGIN,
  text: smallZone(ORIGIN, [...SILENT_DELEGATION, LONG_TEXT, ...addressesAt("wide", 4000)]),
};

async function flood(port: number, name: () => string, perSecond: number, ms: number): Promise<void> {
  const socket = createSocket("udp4").on("error", () => {});
  for (const end = performance.now() + ms; performance.now() < end; await sleep(TICK_MS)) {
    for (let count = 0; count < (perSecond * TICK_MS) / 1000; count++) {
      socket.send(dnsPacket.encode({ type: "query", questions: [{ name: name(), type: "A" }] }), port, "127.0.0.1");
    }
  }
  socket.close();
}

/** A pod that floods cluster DNS with dear queries, and holds connections to the loaders that it does not read. */
export async function makeNoise(
  clusterDnsPort: number,
  replicas: readonly Replica[],
  random: Random,
): Promise<boolean> {
  const ms = random.between(1000, 4000);
  const deaf = replicas.map(({ answerPort }) => askWithoutReading(answerPort, `long.${ORIGIN}`, "TXT", 12));
  await Promise.all([
    flood(clusterDnsPort, () => randomName(`silent.${ORIGIN}`), 300, ms),
    flood(clusterDnsPort, () => `wide.${ORIGIN}`, 50, ms),
  ]);
  await Promise.all(deaf.map(({ stop }) => stop()));
  return true;
}
