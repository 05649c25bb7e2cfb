import { randomInt } from "node:crypto";
import type { Socket } from "node:net";
import { Deframer, frame } from "../../dns/framing.ts";
import { HEADER_BYTES } from "../../dns/message.ts";
import { badResponse, OvertimeError, seconds, TransferError } from "../errors.ts";
import { explainTlsError } from "./dial.ts";
import type { Dialogue } from "./dialogue.ts";

/** The idle timer starts again only after this much, so that a trickle of tiny messages cannot hold a transfer open. */
const PROGRESS_BYTES = 4096;
const LINGER_MS = 5_000;

export interface Deadlines {
  firstReply: number;
  idle: number;
  total: number;
}

/** A failure that may come from sharing the connection, and that a connection of its own may cure. */
export class SharingError extends Error {
  override readonly name = "SharingError";

  /** `blameless`: the primary only closed an idle connection, or has shown on this one that it can share. */
  constructor(readonly blameless: boolean) {
    super("a shared connection failed");
  }
}

interface Session {
  startedAt: number;
  /** Starts the wait for the first reply. The wait for a connection has its own timeout. */
  sent(): void;
  /** Whether another dialogue has been open at the same time. */
  overlapped: boolean;
  receive(message: Buffer): void;
  lose(error: TransferError): void;
}

/** A TCP or TLS connection that carries any number of dialogues, told apart by ID (RFC 5936 section 4.1). */
export class Connection {
  readonly #sessions = new Map<number, Session>();
  #socket: Socket | undefined;
  #address: string | undefined;
  #outbox: Buffer[] = [];
  #linger: NodeJS.Timeout | undefined;
  #nextId = randomInt(0x10000);
  #dialogues = 0;
  #strays = 0;
  /** Whether the primary has answered a request that was not the first on this connection. */
  #reused = false;
  /** Whether it has answered one that was sent while another was open. */
  #pipelined = false;
  /** Whether it takes no new dialogue, and closes after the last one. */
  #retired = false;
  readonly #dialing = new AbortController();

  constructor(
    dial: (signal: AbortSignal) => Promise<Socket>,
    private readonly onRetire: () => void,
  ) {
    dial(this.#dialing.signal).then(
      (socket) => this.#attach(socket),
      (error: unknown) => this.#lose(error instanceof TransferError ? error : unusable(error)),
    );
  }

  get load(): number {
    return this.#sessions.size;
  }

  /** How long its oldest dialogue has run. */
  get busyFor(): number {
    const [oldest] = this.#sessions.values();
    return oldest && this.#socket ? performance.now() - oldest.startedAt : 0;
  }

  retire(): void {
    if (!this.#retired) this.onRetire();
    this.#retired = true;
    if (this.#sessions.size > 0) return;
    clearTimeout(this.#linger);
    this.#dialing.abort();
    this.#socket?.destroy();
  }

  /** `sharedReplyMs` is the timeout for a first reply when other dialogues came before this one. */
  run(dialogue: Dialogue, deadlines: Deadlines, sharedReplyMs: number, signal: AbortSignal): Promise<void> {
    return new Promise((resolve, reject) => {
      signal.throwIfAborted();
      // IDs count up, so that no late message of an ended dialogue is taken for a new one's.
      const id = this.#nextId++ & 0xffff;
      const request = frame(dialogue.request(id));
      const follower = this.#dialogues++ > 0;
      const queued = this.#sessions.size > 0;
      let replies = 0;
      let progress = 0;
      let quiet: NodeJS.Timeout | undefined;
      let total: NodeJS.Timeout | undefined;

      const end = (error: unknown, complete = false): void => {
        if (!this.#sessions.delete(id)) return;
        clearTimeout(quiet);
        clearTimeout(total);
        signal.removeEventListener("abort", abort);
        // Closing is the only way to stop a reply (RFC 5936 section 4.1.1).
        if (!complete || this.#retired || this.#dialogues > 0xf000) this.retire();
        else if (this.#sessions.size === 0) this.#linger = setTimeout(() => this.retire(), LINGER_MS);
        if (error) reject(error);
        else resolve();
      };
      const abort = (): void => end(signal.reason);
      const wait = (ms: number, fail: () => Error): NodeJS.Timeout => {
        // After a stall of our own, timers run before sockets are read. What came in meanwhile came in time.
        const timer = setTimeout(() => setImmediate(() => [quiet, total].includes(timer) && end(fail())), ms);
        return timer;
      };
      const sent = (): void => {
        if (this.#address) dialogue.connected?.(this.#address);
        // One zone that is slow to start says nothing against a primary that has shared this connection.
        const ignored = (): Error => new SharingError(queued ? this.#pipelined : this.#reused);
        quiet = follower
          ? wait(Math.min(sharedReplyMs, deadlines.firstReply), ignored)
          : wait(deadlines.firstReply, () => this.#timeout(`no reply within ${seconds(deadlines.firstReply)}`));
        total = wait(deadlines.total, () => new OvertimeError(deadlines.total));
      };
      signal.addEventListener("abort", abort);
      clearTimeout(this.#linger);

      for (const other of this.#sessions.values()) other.overlapped = true;
      const session: Session = {
        startedAt: performance.now(),
        overlapped: queued,
        sent,
        receive: (message) => {
          this.#reused ||= follower;
          this.#pipelined ||= queued;
          progress += message.length;
          if (replies++ === 0 || progress >= PROGRESS_BYTES) {
            progress = 0;
            clearTimeout(quiet);
            const cause = `it fell silent or trickled in mid-transfer, past the idle timeout of ${seconds(deadlines.idle)}`;
            quiet = wait(deadlines.idle, () => this.#timeout(cause));
          }
          try {
            const state = dialogue.receive(message);
            if (state !== "more") end(undefined, state === "done");
          } catch (error) {
            end(error);
          }
        },
        lose: (error) => {
          const suspect = error.reason === "ConnectionLost" && (session.overlapped || (follower && replies === 0));
          end(suspect ? new SharingError(!queued || this.#pipelined) : error);
        },
      };
      this.#sessions.set(id, session);
      if (this.#socket) {
        this.#socket.write(request);
        sent();
      } else this.#outbox.push(request);
    });
  }

  #timeout(cause: string): TransferError {
    const strays = this.#strays > 0 ? ` (${this.#strays} messages with a wrong ID were dropped)` : "";
    return new TransferError("Timeout", `timed out: ${cause}${strays}`);
  }

  #attach(socket: Socket): void {
    this.#socket = socket;
    this.#address = socket.remoteAddress;
    const deframer = new Deframer();
    let heard = false;
    socket.on("data", (chunk: Buffer) => {
      heard = true;
      for (const message of deframer.push(chunk)) {
        if (message.length < HEADER_BYTES) return this.#lose(badResponse("a message is shorter than its header"));
        const session = this.#sessions.get(message.readUInt16BE(0));
        if (session) session.receive(message);
        else this.#strays++;
      }
      // A server that talks when nobody asked is not worth the reading.
      if (this.#strays > 0 && this.#sessions.size === 0) this.retire();
    });
    const lost = (how: string): TransferError => {
      const strays = this.#strays > 0 ? `, after ${this.#strays} messages with a wrong ID` : "";
      // TLS 1.3 judges our certificate after the handshake, and BIND then closes with no alert.
      const hint = "encrypted" in socket && !heard ? "it may want a client certificate that it trusts; " : "";
      const knot = heard ? "; if it is Knot, raise its tcp-io-timeout" : "";
      const remedy = `${hint}see its log${knot}`;
      return new TransferError("ConnectionLost", `${how} before the reply was complete${strays}: ${remedy}`);
    };
    socket.on("error", (error: NodeJS.ErrnoException) =>
      this.#lose(explainTlsError(error) ?? lost(`reset the connection (${error.code})`)),
    );
    socket.on("end", () => this.#lose(lost("closed the connection")));
    socket.on("close", () => this.#lose(lost("closed the connection")));
    for (const request of this.#outbox.splice(0)) socket.write(request);
    for (const session of this.#sessions.values()) session.sent();
    if (this.#retired) this.retire();
  }

  #lose(error: TransferError): void {
    for (const session of [...this.#sessions.values()]) session.lose(error);
    this.retire();
  }
}

/** Node throws before it connects when it cannot use a certificate or key. */
function unusable(error: unknown): TransferError {
  const { code } = error as NodeJS.ErrnoException;
  return new TransferError("TlsFailed", `was not contacted: our certificate, key or CA is unusable (${code})`);
}
