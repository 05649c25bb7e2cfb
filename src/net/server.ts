import { isIP } from "node:net";
import { parseHostAndPort } from "../dns/networks.ts";

export interface Server {
  address: string;
  port: number;
}

/** The words of a text that are an IP address, with or without a port. */
export function serversIn(text: string): Server[] {
  return text.split(/\s+/).flatMap((word) => {
    try {
      const { host, port } = parseHostAndPort(word);
      return isIP(host) ? [{ address: host, port }] : [];
    } catch {
      return [];
    }
  });
}

/** The address at which a program of this pod reaches a server that is bound to `bind`. */
export function localAddress(bind: string | undefined): string {
  return bind === undefined || bind === "0.0.0.0" || bind === "::" ? "127.0.0.1" : bind;
}
