// The loader's routes whose replies grow with its zones. Any pod may reach them, and queries share their thread.
import { setTimeout } from "node:timers/promises";
import type { Reports } from "../loader/zones/reports.ts";
import type { Route } from "./daemon.ts";

const HEARTBEAT_MS = 15_000;
/** A reader that falls this far behind is dropped, and starts again with a fresh list. */
const MAX_BACKLOG_BYTES = 4 * 1024 * 1024;
/** For each address, the replies that wait for their turn, are not read yet, or go on. */
export const MAX_READERS = 32;
/** Each reply is followed by a rest that is so many times as long as it took, within `MAX_REST_MS`. */
const REST_PER_REPLY = 3;
const MAX_REST_MS = 1000;

/** Runs a route for one request at a time, with a rest after each. Addresses take turns. */
export function paced(route: Route): Route {
  const readers = new Map<string, { count: number; last: Promise<unknown> }>();
  let last: Promise<unknown> = Promise.resolve();
  const inTurn = (work: () => ReturnType<Route>): Promise<void> => {
    let startedAt = 0;
    const done = last.then(() => {
      startedAt = performance.now();
      return work();
    });
    const restMs = (): number => Math.min(MAX_REST_MS, REST_PER_REPLY * (performance.now() - startedAt));
    last = done.catch(() => {}).then(() => setTimeout(restMs(), undefined, { ref: false }));
    return done;
  };
  return async (request, response) => {
    const address = request.socket.remoteAddress ?? "";
    const own = readers.get(address) ?? { count: 0, last: Promise.resolve() };
    if (own.count >= MAX_READERS) {
      response.writeHead(429, { "content-type": "text/plain" });
      response.end(`this address has ${MAX_READERS} requests open already: close some, or wait for them\n`);
      return;
    }
    own.count++;
    readers.set(address, own);
    // A pipelined response that never got the socket has no event of its own when that closes.
    const closed = new Promise((resolve) => {
      request.socket.setMaxListeners(0).once("close", resolve);
      response.once("close", () => resolve(request.socket.off("close", resolve)));
    });
    const done = own.last.then(() => (request.socket.destroyed ? undefined : inTurn(() => route(request, response))));
    own.last = done.catch(() => {});
    void Promise.all([closed, own.last]).then(() => --own.count === 0 && readers.delete(address));
    await done;
  };
}

/** A line of JSON for each zone. With `?watch`, then an empty line, and a line for each change. */
export function zonesRoute(reports: Reports): Route {
  return paced(({ url, socket }, response) => {
    if (socket.destroyed) return;
    const list = reports.list();
    response.writeHead(200, { "content-type": "application/x-ndjson" });
    if (!url?.includes("?watch")) return void response.end(list);
    response.write(`${list}\n`);
    const maxBacklog = list.length + MAX_BACKLOG_BYTES;
    const write = (line: string): void => {
      if (response.writableLength > maxBacklog) socket.destroy();
      else response.write(`${line}\n`);
    };
    const unsubscribe = reports.subscribe(write);
    const heartbeat = setInterval(write, HEARTBEAT_MS, "");
    socket.once("close", () => {
      clearInterval(heartbeat);
      unsubscribe();
    });
  });
}
