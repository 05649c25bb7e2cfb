import { expect, test } from "vitest";
import { probe } from "../../../src/operator/cluster-dns/confirm/probe.ts";
import type { Script } from "../../support/scripted-primary.ts";
import { scripted } from "../../support/secondary.ts";

const MARKER = "zs-abcdef.zonesync.cluster.local.";
const answering: Script = (request) => request.send("@ A 127.0.0.1");
const denying: Script = (request) => request.fail("NXDOMAIN");

async function probeOf(script: Script, signal = new AbortController().signal) {
  const { address, port, requests } = await scripted(script);
  return { result: await probe([MARKER], `${address}:${port}`, signal), requests };
}

test.each<[string, Script, string]>([
  ["an address", answering, "loaded"],
  ["NXDOMAIN", denying, "gone"],
  ["no data", (request) => request.send(""), "gone"],
  ["SERVFAIL", (request) => request.fail("SERVFAIL"), "unknown"],
  ["a truncated reply", (request) => request.send("", { flags: 0x8200 }), "unknown"],
  ["no DNS message", (request) => request.raw(Buffer.from("?")), "unknown"],
  [
    "a denial under another id, then an address",
    (request) => {
      request.fail("NXDOMAIN", { id: request.id ^ 1 });
      answering(request);
    },
    "loaded",
  ],
])("%s", async (_, script, expected) => {
  const { result, requests } = await probeOf(script);
  expect([result, requests[0].name, requests[0].kind]).toEqual([expected, MARKER, "A"]);
});

test("one replica among many that still answers is enough", async () => {
  let count = 0;
  expect((await probeOf((request) => (++count === 100 ? answering : denying)(request))).result).toBe("loaded");
});

test("a probe that is stopped proves nothing", async () => {
  const stop = new AbortController();
  expect((await probeOf(() => stop.abort(), stop.signal)).result).toBe("unknown");
});
