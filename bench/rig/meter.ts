import { readdirSync, readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import type { Process } from "../../test/support/process.ts";
import type { ByProgram } from "../results.ts";
import { total } from "../statistics.ts";

/** A process may end between being listed and being read. */
function unlessGone<T>(read: () => T, otherwise: T): T {
  try {
    return read();
  } catch {
    return otherwise;
  }
}

function text(path: string): string {
  return unlessGone(() => readFileSync(path, "latin1"), "");
}

function bytesIn(path: string, field: string): number {
  return Number(new RegExp(`^${field}:\\s+(\\d+) kB`, "m").exec(text(path))?.[1] ?? 0) * 1024;
}

/** NSD is several processes, and new ones after each change, so a program is its whole process group. */
function membersOf(program: Process): string[] {
  if (!program.running) throw new Error(`${program.name} has exited. Its log ends:\n${program.log.slice(-2000)}`);
  if (program.name !== "nsd") return [String(program.pid)];
  const groupOf = (pid: string) => text(`/proc/${pid}/stat`).split(") ").at(-1)?.split(" ")[2];
  return readdirSync("/proc").filter((pid) => /^\d+$/.test(pid) && groupOf(pid) === String(program.pid));
}

/** Reads what programs use from /proc. */
export class Meter {
  /** Nanoseconds by program and thread. A thread that has ended counts as it was last seen. */
  readonly #threads = new Map<Process, Map<string, number>>();

  constructor(private readonly programs: () => Record<string, Process>) {}

  /** Since each program started, from the scheduler's clock: /proc/PID/stat counts only in steps of 10 ms. */
  cpuMs(): ByProgram {
    return this.#each((pids, program) => {
      const threads = this.#threads.get(program) ?? new Map<string, number>();
      this.#threads.set(program, threads);
      for (const pid of pids) {
        for (const thread of unlessGone(() => readdirSync(`/proc/${pid}/task`), [])) {
          const [nanoseconds] = text(`/proc/${pid}/task/${thread}/schedstat`).split(" ");
          if (nanoseconds) threads.set(thread, Number(nanoseconds));
        }
      }
      return [...threads.values()].reduce((sum, value) => sum + value, 0) / 1e6;
    });
  }

  pss(): ByProgram {
    return this.#each((pids) => pids.reduce((sum, pid) => sum + bytesIn(`/proc/${pid}/smaps_rollup`, "Pss"), 0));
  }

  rss(): ByProgram {
    return this.#largest("VmRSS");
  }

  /** The kernel's high-water mark of resident memory, which no short peak escapes. */
  peak(): ByProgram {
    return this.#largest("VmHWM");
  }

  /** Waits out the work that follows a load, such as saving the zone or collecting garbage. */
  async untilQuiet(timeoutMs = 5000): Promise<void> {
    const windowMs = 200;
    for (let waited = 0; waited < timeoutMs; waited += windowMs) {
      const before = total(this.cpuMs());
      await sleep(windowMs);
      if (total(this.cpuMs()) - before < windowMs / 5) return;
    }
  }

  /** Forked processes share most of their pages, so a sum would count those again. */
  #largest(field: string): ByProgram {
    return this.#each((pids) => Math.max(...pids.map((pid) => bytesIn(`/proc/${pid}/status`, field))));
  }

  #each(read: (pids: string[], program: Process) => number): ByProgram {
    const programs = Object.entries(this.programs());
    return Object.fromEntries(programs.map(([name, program]) => [name, read(membersOf(program), program)]));
  }
}
