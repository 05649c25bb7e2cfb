import { SEARCH_BATCH, type SearchResult } from "../dns/search-names.ts";
import type { Route } from "./daemon.ts";

const MAX_OPEN = 8;

/**
 * `GET /search-names?name=NAME` asks the resolvers about search names for the operator. Only names that the settings
 * list are asked about, so the caller causes no more than a DNS client could.
 */
export function searchRoute(probe: (name: string) => Promise<SearchResult | undefined> | undefined): Route {
  let open = 0;
  return async ({ url = "" }, response) => {
    const names = new URLSearchParams(url.slice(url.indexOf("?"))).getAll("name");
    const send = (status: number, body: object): void => {
      response.writeHead(status, { "content-type": "application/json" }).end(`${JSON.stringify(body)}\n`);
    };
    if (names.length > SEARCH_BATCH) return send(400, { message: `ask for ${SEARCH_BATCH} names at most` });
    if (open >= MAX_OPEN) return send(429, { message: `${MAX_OPEN} requests are open already` });
    open++;
    try {
      send(200, Object.fromEntries(await Promise.all(names.map(async (name) => [name, await probe(name)]))));
    } finally {
      open--;
    }
  };
}
