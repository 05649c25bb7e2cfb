import { pino } from "pino";
import { expect, test } from "vitest";
import { ApiError } from "../../../src/kube/errors.ts";
import type { Service } from "../../../src/kube/types.ts";
import { findStandIns, standInsOf } from "../../../src/loader/coredns/stand-ins.ts";

const ports = [
  { port: 53, targetPort: "dns-udp" },
  { port: 1054, protocol: "UDP" },
  { port: 1054, protocol: "TCP" },
  { port: 1055, targetPort: 1054 },
];
const service = (clusterIP: string): Service => ({ metadata: { name: "dns" }, spec: { clusterIP, ports } });
const found = [1054, 1055].map((port) => ({ address: "10.96.0.9", port }));

async function find(graceMs: number, ...replies: (Service | undefined | Error)[]) {
  const warnings: string[] = [];
  const log = pino({ level: "warn" }, { write: (line) => warnings.push(JSON.parse(line).msg) });
  const get = async () => {
    const reply = replies.shift();
    if (reply instanceof Error) throw reply;
    return reply;
  };
  const options = { services: { get }, name: "dns", answerPort: 1054, log, graceMs };
  return { servers: await findStandIns(options, new AbortController().signal), warnings };
}

test("the stand-ins are the Service's ports that lead to the loaders, each once", () => {
  expect(standInsOf(service("10.96.0.9"), 1054)).toEqual(found);
  expect(standInsOf(service("10.96.0.9"), 2054)).toEqual([]);
  expect(standInsOf(service("None"), 1054)).toEqual([]);
});

test("it waits for an API server that is down, and for a Service that is applied a moment later", async () => {
  expect((await find(0, new ApiError("refused", 0, "ECONNREFUSED"), service("10.96.0.9"))).servers).toEqual(found);
  expect(await find(60_000, undefined, service("10.96.0.9"))).toEqual({ servers: found, warnings: [] });
});

test.for([
  [undefined, "does not exist"],
  [service("None"), "needs a cluster IP"],
  [new ApiError("forbidden", 403, "Forbidden"), "give the loader `get` on it"],
] as const)("it goes on alone, and says why: %#", async ([reply, cause]) => {
  expect(await find(0, reply)).toEqual({ servers: [], warnings: [expect.stringContaining(cause)] });
});
