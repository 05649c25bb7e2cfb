import { Networks } from "./networks.ts";

const LINK_LOCAL = ["169.254.0.0/16", "fe80::/10"];
/** The metadata services of Alibaba, Azure, Oracle, AWS and Google that lie outside the link-local ranges. */
const METADATA = ["100.100.100.200", "168.63.129.16", "192.0.0.192", "fd00:ec2::/32", "fd20:ce::254"];
const NO_HOST = ["0.0.0.0/8", "224.0.0.0/4", "255.255.255.255", "::/128", "ff00::/8"];

/** A NAT64 gateway reaches each IPv4 address through this prefix (RFC 6052). */
function withNat64(cidrs: readonly string[]): string[] {
  return cidrs.flatMap((cidr) => {
    const [address, bits = "32"] = cidr.split("/");
    return address.includes(":") ? [cidr] : [cidr, `64:ff9b::${address}/${96 + Number(bits)}`];
  });
}

/** Decides which addresses from a Zone, or from a zone's data, may be contacted. */
export class AddressGuard {
  readonly #forbidden = [
    { networks: new Networks(withNat64(LINK_LOCAL)), what: "a link-local address" },
    { networks: new Networks(withNat64(METADATA)), what: "a cloud metadata address" },
    { networks: new Networks(NO_HOST), what: "not the address of one host" },
  ];
  readonly #allowed: Networks | undefined;

  /** With no `allowed` networks, every address that is not forbidden is allowed. */
  constructor(allowed: readonly string[] = []) {
    this.#allowed = allowed.length > 0 ? new Networks(allowed) : undefined;
  }

  /** Why `address` must not be contacted, or undefined if it may be. */
  objection(address: string): string | undefined {
    const forbidden = this.#forbidden.find(({ networks }) => networks.has(address));
    if (forbidden) return `${address} is ${forbidden.what}`;
    if (!this.#allowed || this.#allowed.has(address)) return undefined;
    return `${address} is outside --primary-networks (${this.#allowed.cidrs.join(", ")})`;
  }
}
