import { isIPv4, isIPv6 } from "node:net";

/** A network as its leading bits, after "4:" or "6:". One holds another exactly when it is a prefix of it. */
type Prefix = string;

/** Where pods and Services are, on a cluster that does not say. */
export const PRIVATE_NETWORKS: readonly string[] = [
  ...["10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "100.64.0.0/10", "198.18.0.0/15", "240.0.0.0/4"],
  "fc00::/7",
];

function bits(value: number, width: number): string {
  return value.toString(2).padStart(width, "0");
}

function addressBits(address: string): string {
  if (isIPv4(address)) return address.replace(/(\d+)\.?/g, (_, octet) => bits(Number(octet), 8));
  const [head, tail = ""] = address.split("::").map((half) =>
    half
      .split(":")
      .map((group) => (isIPv4(group) ? addressBits(group) : group && bits(Number.parseInt(group, 16), 16)))
      .join(""),
  );
  return head.padEnd(128 - tail.length, "0") + tail;
}

function prefixOfNetwork(cidr: string): Prefix | undefined {
  const [address, length] = cidr.split("/");
  if (!isIPv4(address) && !isIPv6(address)) return undefined;
  return `${isIPv4(address) ? 4 : 6}:${addressBits(address).slice(0, length === undefined ? 128 : Number(length))}`;
}

/** A classless zone (RFC 2317) has none: no address maps to a name in it, except by a CNAME. */
function prefixOfZone(origin: string): Prefix | undefined {
  const v4 = /^((?:(?:0|[1-9]\d?|1\d\d|2[0-4]\d|25[0-5])\.){0,4})in-addr\.arpa\.$/.exec(origin);
  const v6 = /^((?:[0-9a-f]\.){0,32})ip6\.arpa\.$/.exec(origin);
  const labels = (v4 ?? v6)?.[1].split(".").slice(0, -1).reverse();
  if (!labels) return undefined;
  if (v4) return `4:${labels.map((label) => bits(Number(label), 8)).join("")}`;
  return `6:${labels.map((label) => bits(Number.parseInt(label, 16), 4)).join("")}`;
}

function findNetwork(origin: string, networks: readonly string[], test: (zone: Prefix, network: Prefix) => boolean) {
  const zone = prefixOfZone(origin);
  if (zone === undefined) return undefined;
  return networks.find((cidr) => {
    const network = prefixOfNetwork(cidr);
    return network !== undefined && test(zone, network);
  });
}

/** The network that holds every address of a reverse zone. */
export function networkAround(origin: string, networks: readonly string[]): string | undefined {
  return findNetwork(origin, networks, (zone, network) => zone.startsWith(network));
}

/** A network that shares an address with a reverse zone. */
export function networkOverlapping(origin: string, networks: readonly string[]): string | undefined {
  return findNetwork(origin, networks, (zone, network) => zone.startsWith(network) || network.startsWith(zone));
}

/** The reverse zones that CoreDNS reads a CIDR as, or undefined if the text is none. */
export function zonesOfNetwork(cidr: string): string[] | undefined {
  const prefix = /^[^/]+\/\d+$/.test(cidr) ? prefixOfNetwork(cidr) : undefined;
  if (prefix === undefined) return undefined;
  const [width, radix, suffix] = prefix.startsWith("4") ? [8, 10, "in-addr.arpa."] : [4, 16, "ip6.arpa."];
  const known = prefix.slice(2);
  const spare = (width - (known.length % width)) % width;
  return Array.from({ length: 2 ** spare }, (_, index) => {
    const labels = (known + (spare ? bits(index, spare) : "")).match(new RegExp(`.{${width}}`, "g")) ?? [];
    return [...labels.reverse().map((label) => Number.parseInt(label, 2).toString(radix)), suffix].join(".");
  });
}
