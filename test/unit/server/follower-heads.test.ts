import { describe, expect, it } from "vitest";
import type { ConfigMaps } from "../../../src/operator/cache/config-maps.ts";
import type { ZoneEntry } from "../../../src/operator/cache/zones.ts";
import { FollowerHeads } from "../../../src/operator/dns-server/follower-heads.ts";
import { encodeHead, type Head, headName } from "../../../src/store/head.ts";
import { MemoryZone } from "../../support/memory-server.ts";

/** A zone that was stored at time 1, with an expire of a day, and whose status is not written yet. */
async function follow(now: number) {
  const zone = await new MemoryZone("z.").store(1, []);
  const api = { isDown: false };
  const get = async (name: string) => {
    if (api.isDown) throw new Error("the API server is down");
    if (name !== headName(zone.origin)) return undefined;
    const head = encodeHead(zone.head as Head);
    return { ...head, metadata: { ...head.metadata, resourceVersion: head.data?.zone } };
  };
  const resource = { get, list: async () => ({ items: [await get(headName(zone.origin))] }) };
  const configMaps = { resource, reader: () => resource, labelledFor: () => [] };
  const heads = new FollowerHeads(configMaps as unknown as ConfigMaps, () => now);
  const entry = { uid: "z", object: {} } as ZoneEntry;
  return { zone, api, entry, copy: () => heads.copyOf(entry, zone.origin) };
}

describe("a follower's copy", () => {
  it("just after a first load, it waits for the expiry in status", async () => {
    const { entry, copy } = await follow(0);
    setImmediate(() => {
      entry.object.status = { serial: 1, expiresAt: new Date(60_000).toISOString() };
    });
    expect((await copy())?.expiresAt).toBe(60_000);
  });

  it("if status never came, the SOA's expire counts from when it was stored", async () => {
    expect((await (await follow(10_000)).copy())?.expiresAt).toBe(86_400_001);
  });

  it("it has each new version at once, and the last one while the API server is down", async () => {
    const { zone, api, copy } = await follow(10_000);
    await copy();
    await zone.store(2, ["z. 300 IN NS ns.z."]);
    expect((await copy())?.head.version.counts.records).toBe(2);
    api.isDown = true;
    expect((await copy())?.head.version.counts.records).toBe(2);
  });
});
