import { isIP } from "node:net";

/** The name servers of a resolv.conf. */
export function nameServersIn(text: string): string[] {
  return [...text.matchAll(/^\s*nameserver\s+(\S+)/gm)].map(([, address]) => address).filter(isIP);
}
