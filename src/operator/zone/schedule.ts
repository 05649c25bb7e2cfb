import type { ZoneSpec } from "../../api/spec.ts";
import { exponentialDelay } from "../../async/backoff.ts";
import { TokenBucket } from "../../async/token-bucket.ts";
import type { SoaTimers } from "../../dns/soa.ts";
import { refreshDelay, retryDelay, type TimerBounds } from "../../xfr/timers.ts";
import { AnnouncedSerials } from "./announced.ts";

/** How many refreshes NOTIFYs may start for one zone to no end. Past it they are still answered, and share the next refresh. */
export const NOTIFY_RATE = { burst: 100, perSecond: 20 } as const;
/** Each try costs a transfer, so a failure that has not passed after `tries` is retried like any other. */
const TRANSIENT_RETRY = { firstMs: 200, maxMs: 5000, tries: 12 } as const;

/** The NOTIFYs that one refresh follows. */
export interface Notification {
  /** When the first came. */
  at: number;
  /** The labels of the primaries at whose addresses they came. */
  primaries: ReadonlySet<string>;
}

function boundsOf(timers: ZoneSpec["timers"]): TimerBounds {
  return {
    minRefresh: timers.minRefreshSeconds,
    maxRefresh: timers.maxRefreshSeconds,
    minRetry: timers.minRetrySeconds,
    maxRetry: timers.maxRetrySeconds,
  };
}

/** When one zone is next refreshed. It is told what happened, and sets no timer itself. */
export class RefreshSchedule {
  readonly announced: AnnouncedSerials;
  #dueAt: number | undefined;
  #failures = 0;
  /** One for a whole series of retries, so that they never speed up. */
  #jitter: number;
  #notification: Notification | undefined;
  readonly #notifyTokens: TokenBucket;
  /** Whether a NOTIFY alone started the last refresh. */
  #owesToken = false;

  constructor(
    private readonly now: () => number,
    private readonly random: () => number = Math.random,
  ) {
    this.announced = new AnnouncedSerials(now);
    this.#jitter = random();
    this.#notifyTokens = new TokenBucket(NOTIFY_RATE, now);
  }

  /** When the refresh or retry timer runs out. With none set, as at the start, a refresh is due. */
  get dueAt(): number | undefined {
    return this.#dueAt && Math.min(this.#dueAt, this.announced.retryAt);
  }

  /** How long until a refresh may start. */
  waitMs(): number {
    if (this.#owesToken) this.#notifyTokens.take();
    this.#owesToken = false;
    const timerMs = this.#timerMs();
    return this.#notification ? Math.min(timerMs, this.#notifyTokens.waitMs()) : timerMs;
  }

  notified(primaries: readonly string[]): void {
    const { at = this.now(), primaries: earlier = [] } = this.#notification ?? {};
    this.#notification = { at, primaries: new Set([...earlier, ...primaries]) };
  }

  /** Hands over the NOTIFYs so far. A later one may tell of a version that this refresh misses, so it gets its own. */
  started(): Notification | undefined {
    const notification = this.#notification;
    this.#notification = undefined;
    this.#owesToken = this.#timerMs() > 0;
    return notification;
  }

  /** The refresh has brought a new version. The write budget bounds those, so it costs no token. */
  changed(): void {
    this.#owesToken = false;
  }

  succeeded(soa: SoaTimers, expiresAt: number, timers: ZoneSpec["timers"]): void {
    const now = this.now();
    this.#failures = 0;
    this.#jitter = this.random();
    this.#dueAt = now + refreshDelay(soa, (expiresAt - now) / 1000, boundsOf(timers), this.#jitter);
  }

  /** `soa` is that of the stored version, if there is one. */
  failed(soa: SoaTimers | undefined, timers: ZoneSpec["timers"], { isTransient }: { isTransient: boolean }): void {
    const failures = ++this.#failures;
    const isQuick = isTransient && failures <= TRANSIENT_RETRY.tries;
    // The slower waits then go on from about where the quick ones ended.
    const slowFailures = isTransient && !isQuick ? failures - TRANSIENT_RETRY.tries + 2 : failures;
    const retryMs = retryDelay(soa, slowFailures, boundsOf(timers), this.#jitter);
    const transientMs = exponentialDelay(failures, TRANSIENT_RETRY.firstMs, TRANSIENT_RETRY.maxMs);
    this.#dueAt = this.now() + (isQuick ? Math.min(retryMs, transientMs) : retryMs);
  }

  /** Makes a refresh due, and forgets the failures so far. */
  reset(): void {
    this.#dueAt = undefined;
    this.#failures = 0;
  }

  #timerMs(): number {
    return Math.max(0, (this.dueAt ?? 0) - this.now());
  }
}
