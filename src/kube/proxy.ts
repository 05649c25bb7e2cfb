import { BlockList, isIP } from "node:net";

const SCHEMES: readonly string[] = ["http:", "https:", "socks:", "socks4:", "socks4a:", "socks5:", "socks5h:"];

/** The proxy on the way to a server, by kubectl's rules: the kubeconfig's `proxy-url`, or else the environment's. */
export function proxyFor(server: URL, proxyUrl: string | undefined, env: NodeJS.ProcessEnv): URL | undefined {
  if (proxyUrl) return parseProxy(proxyUrl, "the kubeconfig's proxy-url");
  const name = server.protocol === "https:" ? "HTTPS_PROXY" : "HTTP_PROXY";
  const text = env[name] || env[name.toLowerCase()];
  const exempt = ["127.0.0.0/8", "::1", ...(env.NO_PROXY || env.no_proxy || "").split(",")];
  if (!text || server.hostname === "localhost" || exempt.some((entry) => covers(entry, server))) return undefined;
  return parseProxy(text.includes("://") ? text : `http://${text}`, name);
}

/** A URL's host, without the brackets of an IPv6 address. */
export function hostOf({ hostname }: URL): string {
  return hostname.replace(/^\[|\]$/g, "");
}

function parseProxy(text: string, source: string): URL {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  // The text may hold a password.
  if (!url?.hostname || !SCHEMES.includes(url.protocol))
    throw new Error(`${source} is not a proxy's URL: give http://, https:// or socks5://, then HOST:PORT`);
  // As in kubectl, the proxy looks the server's name up. Often only it can.
  if (url.protocol === "socks5:") url.protocol = "socks5h:";
  return url;
}

/** An entry of NO_PROXY is `*`, a network, or an address or domain with an optional port. */
function covers(entry: string, server: URL): boolean {
  const text = entry.trim().toLowerCase();
  if (text === "*") return true;
  const [, bracketed, bare = bracketed ?? text, port] = /^(?:\[(.*)\]|([^:]*))(?::(\d+))?$/.exec(text) ?? [];
  if (port && port !== (server.port || (server.protocol === "https:" ? "443" : "80"))) return false;
  const host = hostOf(server);
  if (isIP(host)) return isInNetwork(host, bare);
  // With a leading dot, it leaves out the domain itself.
  const domain = bare.replace(/^\*\./, ".");
  return domain.startsWith(".") ? host.endsWith(domain) : domain !== "" && `.${host}`.endsWith(`.${domain}`);
}

function isInNetwork(address: string, network: string): boolean {
  const family = isIP(address);
  const bits = family === 4 ? 32 : 128;
  const [first, length = String(bits)] = network.split("/");
  if (isIP(first) !== family || !/^\d+$/.test(length) || Number(length) > bits) return false;
  const list = new BlockList();
  const type = family === 4 ? "ipv4" : "ipv6";
  list.addSubnet(first, Number(length), type);
  return list.check(address, type);
}
