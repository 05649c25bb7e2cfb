// A disk with no room, for one process and with no privileges: a limit on the size of its files.
import { type Process, run } from "./process.ts";

/** A wrapper for a program that is to start so. */
export const FULL_DISK = ["prlimit", "--fsize=0:"];

export async function limitFileSize({ pid }: Process, bytes: number | "unlimited"): Promise<void> {
  await run("prlimit", [`--pid=${pid}`, `--fsize=${bytes}:`]);
}
