import { connect } from "node:net";
import { at } from "../../test/support/zonesync.ts";
import type { Stage } from "../contenders/contender.ts";
import { createSite } from "../contenders/zonesync.ts";
import type { TransferOut } from "../results.ts";
import { now } from "../rig/clock.ts";
import { Meter } from "../rig/meter.ts";
import { Source } from "../rig/source.ts";
import { axfrQuery, isSuccess } from "../rig/wire.ts";
import { patienceMs } from "../settings.ts";

/** Reads only the header of each message, so that the client is never the limit. */
async function timeAxfr(port: number, records: number): Promise<{ ms: number; bytes: number }> {
  const start = now();
  const socket = connect({ host: "127.0.0.1", port, signal: AbortSignal.timeout(Math.round(patienceMs(records))) });
  socket.write(axfrQuery(Source.origin));
  let pending = Buffer.alloc(0);
  let [bytes, received] = [0, 0];
  for await (const chunk of socket) {
    bytes += chunk.length;
    pending = Buffer.concat([pending, chunk]);
    while (pending.length >= 2 && pending.length >= 2 + pending.readUInt16BE(0)) {
      const message = pending.subarray(2, 2 + pending.readUInt16BE(0));
      if (!isSuccess(message)) throw new Error(`the AXFR failed with RCODE ${message[3] & 15}`);
      received += message.readUInt16BE(6);
      pending = pending.subarray(2 + message.length);
    }
    // The SOA comes twice.
    if (received === records + 1) return { ms: now() - start, bytes };
  }
  throw new Error(`the AXFR had ${received} records, not ${records + 1}`);
}

/** The operator is restarted first, so that the peak is this transfer's and every part comes from the API server. */
export async function measureTransferOut(stage: Stage): Promise<TransferOut> {
  const { source } = stage;
  const site = await createSite(stage);
  const { process: operator, dnsPort } = await site.startOperator();
  await site.applyZone(Source.origin, { primaries: [at(source)], allowTransfer: [{ network: "127.0.0.1/32" }] });
  const isReady = async () => (await site.condition(Source.origin, "Ready"))?.status === "True";
  await operator.waitFor(isReady, patienceMs(source.records));
  await operator.restart();
  const meter = new Meter(() => ({ operator }));
  await meter.untilQuiet();
  const rssBefore = meter.rss().operator;
  const transfer = await timeAxfr(dnsPort, source.records);
  const peak = meter.peak().operator;
  return { ...transfer, rssBefore, peak, primaryMs: (await timeAxfr(source.port, source.records)).ms };
}
