import type { ZoneStatus } from "../../api/status.ts";
import { timeText } from "../../api/time.ts";
import { TokenBucket } from "../../async/token-bucket.ts";
import type { EventRecorder } from "../../kube/events.ts";
import type { ZoneEntry } from "../cache/zones.ts";
import type { DnsEvent } from "./events.ts";

type Notifies = Pick<ZoneStatus, "lastNotify" | "lastRefusedNotify">;

/** For each Zone. A sender's address can be forged, and these Events must not crowd out the Zone's others. */
const WARNING_RATE = { burst: 3, perSecond: 1 / 300 } as const;

/** The last NOTIFY that was accepted for each Zone, and the last that was refused. */
export class NotifyLog {
  readonly #notifies = new WeakMap<ZoneEntry, Notifies>();
  readonly #warnings = new WeakMap<ZoneEntry, TokenBucket>();

  constructor(
    private readonly events: Pick<EventRecorder, "record">,
    private readonly now: () => number,
    private readonly offset: () => number = () => 0,
  ) {}

  of(entry: ZoneEntry): Notifies {
    const { lastNotify, lastRefusedNotify } = this.#notifies.get(entry) ?? entry.object.status ?? {};
    return { lastNotify, lastRefusedNotify };
  }

  record(entry: ZoneEntry, event: Exclude<DnsEvent, { kind: "transfer" }>): void {
    const contact = { time: timeText(this.now() + this.offset()), from: event.from };
    const latest: Notifies =
      event.kind === "notify"
        ? { lastNotify: { ...contact, serial: event.serial, tsigSecretName: event.tsigSecretName } }
        : { lastRefusedNotify: { ...contact, message: event.message } };
    this.#notifies.set(entry, { ...this.of(entry), ...latest });
    if (event.kind === "refused" && event.isFamiliar)
      this.#warn(entry, `refused a NOTIFY from ${event.from}: ${event.message}`);
  }

  #warn(entry: ZoneEntry, message: string): void {
    const warnings = this.#warnings.get(entry) ?? new TokenBucket(WARNING_RATE, this.now);
    this.#warnings.set(entry, warnings);
    if (warnings.take()) this.events.record(entry.object, "Warning", "NotifyRefused", message);
  }
}
