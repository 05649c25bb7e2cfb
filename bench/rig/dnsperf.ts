import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { run, tempDir } from "../../test/support/process.ts";
import { programPath } from "../../test/support/programs.ts";
import type { Throughput } from "../results.ts";

/** Every question has an answer, so a server that is quick to give errors has failed. */
export function readDnsperf(output: string): Throughput {
  const field = (label: string): string => {
    const value = new RegExp(`^ +${label}: +(.+)$`, "m").exec(output)?.[1];
    if (value === undefined) throw new Error(`dnsperf gave no "${label.replaceAll("\\", "")}"`);
    return value;
  };
  const codes = field("Response codes");
  if (!/^NOERROR \d+ \(100\.00%\)$/.test(codes)) throw new Error(`dnsperf got ${codes}`);
  return {
    perSecond: Number(field("Queries per second")),
    lost: Number.parseInt(field("Queries lost"), 10),
    meanMs: 1000 * Number.parseFloat(field("Average Latency \\(s\\)")),
  };
}

async function questionsFile(questions: readonly string[]): Promise<string> {
  const file = join(tempDir("dnsperf"), "questions");
  await writeFile(file, `${questions.join("\n")}\n`);
  return file;
}

/** Queries at a steady rate, whatever becomes of them. `dnssec` sets the DO bit. */
export async function flood(
  port: number,
  questions: readonly string[],
  { perSecond, seconds, dnssec }: { perSecond: number; seconds: number; dnssec?: boolean },
): Promise<void> {
  const file = await questionsFile(questions);
  const flags = ["-s", "127.0.0.1", "-p", port, "-d", file, "-l", seconds, "-Q", perSecond, "-q", 20_000, "-t", 1];
  await run(programPath("dnsperf"), [...flags.map(String), ...(dnssec ? ["-D"] : [])]);
}

/** As many queries as the server takes, from another address and over so many connections, each with 40 in flight. */
export async function pipeline(port: number, question: string, connections: number, seconds: number): Promise<void> {
  const file = await questionsFile([question]);
  const flags = ["-s", "127.0.0.1", "-a", "127.0.0.2", "-p", port, "-d", file, "-l", seconds, "-m", "tcp", "-t", 1];
  await run(programPath("dnsperf"), [...flags, "-c", connections, "-q", 40 * connections].map(String));
}

/** As many queries as the server takes, over UDP from 8 sockets, with 100 in flight. */
export async function dnsperf(port: number, questions: readonly string[], seconds: number): Promise<Throughput> {
  const file = await questionsFile(questions);
  const flags = ["-s", "127.0.0.1", "-p", port, "-d", file, "-l", seconds, "-c", 8, "-q", 100, "-t", 1];
  return readDnsperf(await run(programPath("dnsperf"), flags.map(String)));
}
