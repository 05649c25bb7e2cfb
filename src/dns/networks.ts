import { BlockList, isIP, isIPv6, SocketAddress } from "node:net";

function family(address: string): "ipv4" | "ipv6" {
  return isIPv6(address) ? "ipv6" : "ipv4";
}

/** One spelling for each address. A dual-stack socket reports IPv4 peers as `::ffff:a.b.c.d`. */
export function plainAddress(address: string): string {
  if (!isIPv6(address)) return address;
  return new SocketAddress({ address, family: "ipv6" }).address.replace(/^::ffff:(?=\d+\.)/, "");
}

export function hostAndPort(host: string, port: number): string {
  const text = isIPv6(host) ? `[${host}]` : host;
  return port === 53 ? host : `${text}:${port}`;
}

/** A set of addresses, given as CIDRs or single addresses. */
export class Networks {
  /** In one list, `::/0` would hold every IPv4 address too. */
  readonly #lists = { ipv4: new BlockList(), ipv6: new BlockList() };

  constructor(readonly cidrs: readonly string[]) {
    for (const cidr of cidrs) {
      const [, address = "", bits] = /^([^/]+)(?:\/(\d{1,3}))?$/.exec(cidr) ?? [];
      const width = isIPv6(address) ? 128 : 32;
      if (!isIP(address) || Number(bits) > width) {
        throw new RangeError(`${JSON.stringify(cidr)} is no network: write it like 192.0.2.0/24 or 2001:db8::/32`);
      }
      this.#lists[family(plainAddress(address))].addSubnet(address, Number(bits ?? width), family(address));
    }
  }

  has(address: string): boolean {
    const plain = plainAddress(address);
    return this.#lists[family(plain)].check(plain, family(plain));
  }
}

const ADDRESS_FORMS = [/^\[(.+)\](?::(\d+))?$/, /^@?([\w.-]+)(?:[:#@](\d+))?$/, /^@?([\w.:%]+)(?:[#@](\d+))?$/];

/** Reads `HOST`, `HOST:PORT`, `[IPV6]:PORT` or a bare IPv6 address; and `@HOST`, `#PORT` and `@PORT`, as other tools do. */
export function parseHostAndPort(text: string, defaultPort = 53): { host: string; port: number } {
  const match = ADDRESS_FORMS.map((form) => form.exec(text)).find(Boolean);
  const port = Number(match?.[2] ?? defaultPort);
  const mustBeAddress = text.startsWith("[") || /[:%]/.test(match?.[1] ?? "");
  if (!match || port < 1 || port > 65535 || (mustBeAddress && !isIP(match[1]))) {
    throw new RangeError(
      `${JSON.stringify(text)} is no address: write HOST, HOST:PORT or [IPV6]:PORT, with a port from 1 to 65535`,
    );
  }
  return { host: match[1], port };
}
