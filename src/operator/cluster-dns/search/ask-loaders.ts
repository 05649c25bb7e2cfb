import { get, type IncomingMessage } from "node:http";
import { json } from "node:stream/consumers";
import { z } from "zod";
import { Deadline } from "../../../async/deadline.ts";
import { pause } from "../../../async/wait.ts";
import { SEARCH_BATCH, type SearchResult } from "../../../dns/search-names.ts";

/** A replica's HTTP port. */
export interface LoaderAddress {
  host: string;
  port: number;
}

/** A loader gives up on a resolver sooner than this. */
const TIMEOUT_MS = 1500;
const AGAIN_MS = 50;
/** The replicas share their resolvers, so more would tell nothing new. */
const MAX_ASKED = 3;

const replySchema = z.record(
  z.string(),
  z.union([z.enum(["absent", "local", "silent"]), z.object({ exists: z.string().regex(/^[ -~]{1,1020}$/) })]),
);

/** Has the loaders ask the resolvers about these names now. A loader that fails is left out. */
export async function askLoaders(
  loaders: readonly LoaderAddress[],
  names: readonly string[],
  signal: AbortSignal,
): Promise<Map<string, SearchResult[]>> {
  const results = new Map(names.map((name): [string, SearchResult[]] => [name, []]));
  const deadline = new Deadline(TIMEOUT_MS, signal);
  const askBatch = async (loader: LoaderAddress, batch: readonly string[]): Promise<void> => {
    for (let open = batch; open.length > 0; ) {
      const reply = await request(loader, open, deadline.signal);
      for (const name of open) if (reply[name]) results.get(name)?.push(reply[name]);
      // It leaves out a name until its watch has brought the settings that list it.
      open = open.filter((name) => !reply[name]);
      if (open.length > 0) await pause(AGAIN_MS, deadline.signal);
    }
  };
  const batches = Array.from({ length: Math.ceil(names.length / SEARCH_BATCH) }, (_, index) =>
    names.slice(index * SEARCH_BATCH, (index + 1) * SEARCH_BATCH),
  );
  await Promise.allSettled(loaders.slice(0, MAX_ASKED).flatMap((loader) => batches.map((it) => askBatch(loader, it))));
  deadline.dispose();
  return results;
}

async function request(loader: LoaderAddress, names: readonly string[], signal: AbortSignal) {
  const path = `/search-names?${new URLSearchParams(names.map((name): [string, string] => ["name", name]))}`;
  const response = await new Promise<IncomingMessage>((resolve, reject) => {
    get({ ...loader, path, agent: false, signal }, resolve).on("error", reject);
  });
  if (response.statusCode !== 200) throw new Error(`it answered ${response.resume().statusCode}`);
  return replySchema.parse(await json(response));
}
