import type { ZoneSpec } from "../../api/spec.ts";
import { exponentialDelay } from "../../async/backoff.ts";
import { isNewer } from "../../dns/serial.ts";

/** How many refreshes look for an announced serial. By default the last comes after 30 s. */
export const TRIES_PER_SERIAL = 5;
const MAX_SERIALS = 16;

interface Tries {
  /** Since when we have been behind it. */
  readonly since: number;
  /** The refreshes that have not found it. */
  readonly tries: number;
  /** When the next is due. The first is not timed: the NOTIFY itself starts it. */
  readonly retryAt?: number;
}

export type Announcement = Tries & { readonly serial: number; readonly sender?: undefined };
/** A NOTIFY that named no serial is followed up until the primary that sent it has told one. */
type Sought = Announcement | (Tries & { readonly serial?: undefined; readonly sender: string });

const keyOf = (sought: Sought): number | string => sought.serial ?? sought.sender;

/** The changes that we have heard of and lack. Each has tries of its own, so a false one cannot use up a true one's. */
export class AnnouncedSerials {
  readonly #sought = new Map<number | string, Sought>();

  constructor(private readonly now: () => number) {}

  /** Those with a serial, oldest first. */
  get open(): Announcement[] {
    return [...this.#sought.values()].filter((sought) => sought.serial !== undefined);
  }

  get retryAt(): number {
    return Math.min(...[...this.#sought.values()].flatMap(({ retryAt }) => retryAt ?? []));
  }

  /** Whether every primary must be asked. A sender that was asked in vain may be held down by now. */
  get expectsNewer(): boolean {
    return [...this.#sought.values()].some(({ serial, tries }) => serial !== undefined || tries > 0);
  }

  /** Those for which a refresh that starts now counts as a try. */
  get due(): Sought[] {
    return [...this.#sought.values()].filter(({ sender, retryAt = 0 }) => sender || retryAt <= this.now());
  }

  add(serial: number): Announcement {
    const announcement = { serial, since: this.#sought.get(serial)?.since ?? this.now(), tries: 0 };
    this.#sought.delete(serial);
    this.#sought.set(serial, announcement);
    const { open } = this;
    if (open.length > MAX_SERIALS) {
      const [oldest, next] = open;
      this.#sought.delete(oldest.serial);
      // Or a zone that never rests would never seem to be behind for long.
      this.#sought.set(next.serial, { ...next, since: Math.min(oldest.since, next.since) });
    }
    return announcement;
  }

  addSender(sender: string): void {
    this.#sought.set(sender, { sender, since: this.now(), tries: 0 });
  }

  /** `silent` has the primaries that told no serial. What was announced again meanwhile keeps its fresh start. */
  tried(due: readonly Sought[], timers: ZoneSpec["timers"], silent: readonly string[] = []): void {
    for (const sought of due.filter((it) => this.#sought.get(keyOf(it)) === it)) {
      const tries = sought.tries + 1;
      const retryAt = this.now() + 1000 * exponentialDelay(tries, timers.minRetrySeconds, timers.maxRetrySeconds);
      const isAnswered = sought.sender !== undefined && !silent.includes(sought.sender);
      if (isAnswered || tries >= TRIES_PER_SERIAL) this.#sought.delete(keyOf(sought));
      else this.#sought.set(keyOf(sought), { ...sought, tries, retryAt });
    }
  }

  reached(stored: number): void {
    for (const { serial } of this.open) if (!isNewer(serial, stored)) this.#sought.delete(serial);
  }

  forgetSerials(): void {
    for (const { serial } of this.open) this.#sought.delete(serial);
  }
}
