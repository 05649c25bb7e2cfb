// The other end of a `ShardThread`.
import { parentPort } from "node:worker_threads";
import { atOnce } from "../async/time-slices.ts";
import { readLines } from "../store/read.ts";
import type { PartSource } from "../store/version.ts";
import { Shard } from "./shard.ts";
import type { ShardJob, ShardReply } from "./shard-thread.ts";

/** A buffer arrives as a plain array. */
function bufferOf({ buffer, byteOffset, length }: Uint8Array): Buffer {
  return Buffer.from(buffer, byteOffset, length);
}

parentPort?.on("message", async ({ id, origin, range, gzipped, edits }: ShardJob) => {
  const fetch: PartSource = async (part) => bufferOf(gzipped[range.parts.indexOf(part)]);
  const reply: ShardReply = { id };
  try {
    const { text } = await readLines({ inline: "", parts: range.parts, fetch }, range, edits);
    reply.arrays = (await atOnce(Shard.parse(text, bufferOf(origin)))).arrays;
  } catch {
    // An error loses its class between threads, so the other one finds it out again.
  }
  parentPort?.postMessage(
    reply,
    reply.arrays?.map(({ buffer }) => buffer as ArrayBuffer),
  );
});
