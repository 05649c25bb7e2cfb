import { expect, test } from "vitest";
import { AddressGuard } from "../../../src/dns/address-guard.ts";
import { HostResolver } from "../../../src/xfr/transport/resolver.ts";

test("a host's last addresses stand in for a look-up that hangs, and its late answer then counts", async () => {
  let now = 0;
  let answer = Promise.resolve(["192.0.2.1"]);
  const resolver = new HostResolver(
    new AddressGuard(),
    () => now,
    () => answer,
  );
  expect(resolver.lastAddressesOf("ns.test")).toEqual([]);
  expect(await resolver.addressesOf("ns.test")).toEqual(["192.0.2.1"]);

  let finish = (_: string[]) => {};
  answer = new Promise((resolve) => {
    finish = resolve;
  });
  now += 60_000;
  expect(await resolver.addressesOf("ns.test")).toEqual(["192.0.2.1"]);
  finish(["192.0.2.2"]);
  expect(await resolver.addressesOf("ns.test")).toEqual(["192.0.2.2"]);
});
