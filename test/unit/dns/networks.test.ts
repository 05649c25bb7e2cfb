// Pure decisions: nothing here opens a socket.
import { describe, expect, it } from "vitest";
import { AddressGuard } from "../../../src/dns/address-guard.ts";
import { Networks, parseHostAndPort } from "../../../src/dns/networks.ts";

describe("the address guard", () => {
  it.each([
    ...["169.254.169.254", "::ffff:169.254.169.254", "::FFFF:a9fe:a9fe", "64:ff9b::a9fe:a9fe", "fe80::1", "fe80::1%lo"],
    ...["100.100.100.200", "168.63.129.16", "192.0.0.192", "fd00:ec2::254", "fd20:ce::254"],
    ...["0.0.0.0", "::", "::ffff:0.0.0.0", "224.0.0.251", "255.255.255.255", "ff02::1"],
  ])("objects to %s, even inside the allowed networks", (address) => {
    for (const allowed of [[], ["0.0.0.0/0", "::/0"]]) {
      expect(new AddressGuard(allowed).objection(address)).toMatch(/link-local|metadata|one host/);
    }
  });

  it.each(["192.0.2.53", "10.0.0.1", "127.0.0.1", "::1", "2001:db8::53", "64:ff9b::c000:235"])(
    "allows %s",
    (address) => {
      expect(new AddressGuard().objection(address)).toBeUndefined();
    },
  );

  it("keeps to the listed networks, and names them", () => {
    const guard = new AddressGuard(["10.0.0.0/8", "2001:db8::53"]);
    for (const address of ["10.9.9.9", "::ffff:10.0.0.1", "2001:DB8:0::53"]) {
      expect(guard.objection(address)).toBeUndefined();
    }
    expect(guard.objection("11.0.0.1")).toBe("11.0.0.1 is outside --primary-networks (10.0.0.0/8, 2001:db8::53)");
  });
});

describe("networks", () => {
  it.each([
    ["::/0", "192.0.2.1", false],
    ["::/0", "::ffff:192.0.2.1", false],
    ["::/0", "2001:db8::1", true],
    ["0.0.0.0/0", "2001:db8::1", false],
    ["::ffff:192.0.2.0/120", "192.0.2.1", true],
    ["192.0.2.77/24", "192.0.2.1", true],
  ])("%s holds %s: %s", (cidr, address, expected) => {
    expect(new Networks([cidr]).has(address)).toBe(expected);
  });

  it.each(["", "10.0.0.0/33", "10.0.0/8", "::/129", "host/8", "10.0.0.0/"])("refuse %j", (cidr) => {
    expect(() => new Networks([cidr])).toThrow(/is no network/);
  });
});

describe("a typed address", () => {
  it.each([
    ["ns1.example.com.", "ns1.example.com.", 53],
    ["192.0.2.1:5353", "192.0.2.1", 5353],
    ["192.0.2.1#5353", "192.0.2.1", 5353],
    ["192.0.2.1@5353", "192.0.2.1", 5353],
    ["@192.0.2.1", "192.0.2.1", 53],
    ["2001:db8::53", "2001:db8::53", 53],
    ["[2001:db8::53]:5353", "2001:db8::53", 5353],
    ["2001:db8::53#5353", "2001:db8::53", 5353],
    ["2001:db8::53@5353", "2001:db8::53", 5353],
  ])("%s is read", (text, host, port) => {
    expect(parseHostAndPort(text)).toEqual({ host, port });
  });

  it.each(["", "a:0", "a:65536", "a:b", "[a]:53", "dns://a", "a b", "1::2::3#53"])("%j is refused", (text) => {
    expect(() => parseHostAndPort(text)).toThrow(/is no address/);
  });
});
