import { type ChildProcess, spawn } from "node:child_process";
import { basename } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { killAtExit } from "./janitor.ts";

export { tempDir } from "./janitor.ts";

const KEPT_LOG = 4 * 1024 * 1024;

/** A pattern in the log, or a probe. A probe that throws means "not yet". */
export type Condition = RegExp | (() => unknown);

export interface SpawnOptions {
  cwd?: string;
  /** Added to this process's environment. */
  env?: NodeJS.ProcessEnv;
}

export interface ProcessOptions extends SpawnOptions {
  name?: string;
  ready?: Condition;
  /** A log line after which there is no point in waiting for `ready`. */
  hopeless?: RegExp;
  timeoutMs?: number;
}

export interface Exit {
  code: number | null;
  signal: NodeJS.Signals | null;
}

/** A long-running program. Signals go to its whole process group, since some servers fork. */
export class Process {
  readonly name: string;
  /** Settles when the current run ends. */
  exited: Promise<Exit> = Promise.resolve({ code: null, signal: null });
  #child: ChildProcess | undefined;
  #earlierLog = "";
  #log = "";

  constructor(
    readonly command: string,
    readonly args: readonly string[],
    readonly options: ProcessOptions = {},
  ) {
    this.name = options.name ?? basename(command);
  }

  get pid(): number | undefined {
    return this.#child?.pid;
  }

  get running(): boolean {
    return this.#child !== undefined;
  }

  /** The last few MiB of stdout and stderr, across restarts. */
  get log(): string {
    return this.#earlierLog + this.#log;
  }

  /** Starts it with the same arguments as before, unless it runs already, and waits until it is ready. */
  async start(): Promise<void> {
    if (!this.running) this.#spawn();
    try {
      if (this.options.ready) await this.#wait(this.options.ready, this.options.timeoutMs, this.options.hopeless);
    } catch (error) {
      await this.kill();
      throw error;
    }
  }

  /** Waits for a condition of the current run. The error holds the end of the log. */
  waitFor(condition: Condition, timeoutMs?: number): Promise<void> {
    return this.#wait(condition, timeoutMs);
  }

  /** SIGTERM, then SIGKILL if that is not enough. */
  async stop(graceMs = 10_000): Promise<Exit> {
    this.#signal("SIGTERM");
    this.resume();
    const impatience = setTimeout(() => this.#signal("SIGKILL"), graceMs);
    return await this.exited.finally(() => clearTimeout(impatience));
  }

  kill(): Promise<Exit> {
    this.#signal("SIGKILL");
    return this.exited;
  }

  async restart(): Promise<void> {
    await this.stop();
    await this.start();
  }

  pause(): void {
    this.#signal("SIGSTOP");
  }

  resume(): void {
    this.#signal("SIGCONT");
  }

  #signal(signal: NodeJS.Signals): void {
    if (this.#child) signalGroup(this.#child, signal);
  }

  #spawn(): void {
    this.#earlierLog = this.log.slice(-KEPT_LOG);
    this.#log = "";
    const child = spawnGroup(this.command, this.args, this.options);
    const append = (text: string) => {
      this.#log += text;
      if (this.#log.length > 2 * KEPT_LOG) this.#log = this.#log.slice(-KEPT_LOG);
    };
    child.stdin.end();
    child.stdout.setEncoding("utf8").on("data", append);
    child.stderr.setEncoding("utf8").on("data", append);
    child.on("error", (error) => append(`${error.message}\n`));
    child.on("exit", () => signalGroup(child, "SIGKILL"));
    this.#child = child;
    this.exited = new Promise((resolve) => {
      child.on("close", (code, signal) => {
        this.#child = undefined;
        resolve({ code, signal });
      });
    });
  }

  async #wait(condition: Condition, timeoutMs = 120_000, hopeless?: RegExp): Promise<void> {
    const deadline = performance.now() + timeoutMs;
    const failure = (what: string, cause: unknown) =>
      new Error(`${this.name} ${what}. Its log ends:\n${this.#log.slice(-4000)}`, { cause });
    for (let delay = 2; ; delay = Math.min(delay * 1.5, 100)) {
      let cause: unknown;
      try {
        if (condition instanceof RegExp ? condition.test(this.#log) : await condition()) return;
      } catch (error) {
        cause = error;
      }
      if (!this.running) throw failure(`exited (${JSON.stringify(await this.exited)})`, cause);
      if (hopeless?.test(this.#log)) throw failure("could not start", cause);
      if (performance.now() > deadline) throw failure(`was still not as expected after ${timeoutMs} ms`, cause);
      await sleep(delay);
    }
  }
}

export async function startProcess(command: string, args: readonly string[], options?: ProcessOptions) {
  const started = new Process(command, args, options);
  await started.start();
  return started;
}

export interface RunOptions extends SpawnOptions {
  stdin?: string;
}

/** Runs a program to its end, whatever its exit status. */
export function capture(command: string, args: readonly string[], options: RunOptions = {}) {
  return new Promise<Exit & { stdout: string; stderr: string }>((resolve, reject) => {
    const child = spawnGroup(command, args, options);
    const output = { stdout: "", stderr: "" };
    for (const stream of ["stdout", "stderr"] as const) {
      child[stream].setEncoding("utf8").on("data", (text: string) => {
        output[stream] += text;
      });
    }
    // A program that exits without reading its input is judged by its status, not by the broken pipe.
    child.stdin.on("error", () => {}).end(options.stdin);
    child.on("error", reject).on("close", (code, signal) => resolve({ code, signal, ...output }));
  });
}

/** Runs a program to its end and gives its stdout, or throws with what it said. */
export async function run(command: string, args: readonly string[], options?: RunOptions): Promise<string> {
  const { code, signal, stdout, stderr } = await capture(command, args, options);
  if (code === 0) return stdout;
  const said = `${stdout.slice(-2000)}${stderr.slice(-4000)}`;
  throw new Error(`${basename(command)} ${args.join(" ")} failed (${signal ?? code}):\n${said}`);
}

function spawnGroup(command: string, args: readonly string[], { cwd, env }: SpawnOptions) {
  const child = spawn(command, args, { cwd, env: { ...process.env, ...env }, detached: true });
  if (child.pid !== undefined) child.on("close", killAtExit(child.pid));
  return child;
}

function signalGroup(child: ChildProcess, signal: NodeJS.Signals): void {
  try {
    if (child.pid !== undefined) process.kill(-child.pid, signal);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== "ESRCH") throw error;
  }
}
