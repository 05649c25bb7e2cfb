import type { Logger } from "pino";
import type { TransferStatus } from "../../api/status.ts";
import { serialOf } from "../../dns/soa.ts";
import type { EventRecorder } from "../../kube/events.ts";
import { REQUIRED_NAME_MISSING } from "../../store/required-names.ts";
import type { Version } from "../../store/version.ts";
import type { ZoneEntry } from "../cache/zones.ts";
import type { Metrics } from "../metrics.ts";
import type { ReconcileError } from "./errors.ts";
import type { Observations, PinOutcome, RefreshResult } from "./observations.ts";
import type { SignatureWarning } from "./signatures.ts";

/** In a smaller zone, a loss of half is an everyday edit. */
const SIZEABLE_RECORDS = 20;

/** Tells people what a reconcile did: in the log, as Events and in the metrics. */
export class Reporter {
  constructor(
    private readonly log: Logger,
    private readonly events: Pick<EventRecorder, "record">,
    private readonly metrics: Pick<Metrics, "refreshed" | "transferred">,
  ) {}

  repaired(entry: ZoneEntry, fault: string): void {
    this.#warn(entry, "StoreRepaired", `${fault}, and was written again`);
  }

  wentBack(entry: ZoneEntry, from: number, to: number): void {
    const message = `the store went back from serial ${from} to ${to}, as when etcd is restored`;
    this.#warn(entry, "StoreWentBack", `${message}: pods get that until a primary has sent the current version`);
  }

  expired(entry: ZoneEntry, cause: string | undefined): void {
    const effect = entry.parsed.spec?.onExpire === "withdraw" ? "it is withdrawn" : "it is still served";
    this.#warn(
      entry,
      "Expired",
      `no primary has confirmed the zone for its SOA's expire time, and ${effect}: ${cause}`,
    );
  }

  signatures(entry: ZoneEntry, { reason, message }: SignatureWarning): void {
    this.#warn(entry, reason, message);
  }

  stalled({ object }: ZoneEntry, { reason, message }: ReconcileError): void {
    this.events.record(object, "Warning", reason, message);
  }

  notKept(entry: ZoneEntry, error: Error): void {
    this.#warn(entry, "HistoryNotKept", `the zone's history could not be brought up to date: ${error.message}`);
  }

  notFolded(entry: ZoneEntry, error: Error): void {
    const effect = "the replicas have the current version from the log, but the head is behind";
    this.#warn(entry, "LogNotFolded", `${effect}: ${error.message}`);
  }

  pinned({ name, object }: ZoneEntry, { reason, message }: PinOutcome): void {
    this.log[reason === "Pinned" ? "info" : "warn"]({ zone: name, reason }, message);
    this.events.record(object, reason === "Pinned" ? "Normal" : "Warning", reason, message);
  }

  /** It goes by the net loss, as the shrink guard does, so that signing a zone anew is no cause for alarm. */
  replaced(entry: ZoneEntry, before: Version, after: Version): void {
    const { name, parsed } = entry;
    const [had, has] = [before.counts.records, after.counts.records];
    if (had < SIZEABLE_RECORDS || 2 * has >= had) return;
    const remedy = parsed.spec?.historyLimit
      ? `see which with zonesync diff ${name}, and undo it with zonesync rollback ${name}`
      : "spec.historyLimit is 0, so zonesync diff and zonesync rollback have no earlier version";
    this.#warn(
      entry,
      "ZoneShrank",
      `serial ${serialOf(after.soa)} took the zone from ${had} records to ${has}: ${remedy}`,
    );
  }

  refreshed(entry: ZoneEntry, { confirmation, error }: RefreshResult, before: Observations): void {
    const transfer = confirmation?.transfer;
    if (error) this.#failed(entry, error, before);
    if (transfer) this.#transferred(entry, transfer);
    if (confirmation && before.hasExpired) {
      const message = `${confirmation.primary} has confirmed the zone, so it is no longer expired`;
      this.log.info({ zone: entry.name }, message);
      this.events.record(entry.object, "Normal", "Renewed", message);
    }
    this.metrics.refreshed(entry.name, error?.reason ?? (transfer ? "Transferred" : "UpToDate"));
  }

  #warn({ name, object }: ZoneEntry, reason: string, message: string): void {
    this.log.warn({ zone: name, reason }, message);
    this.events.record(object, "Warning", reason, message);
  }

  #failed({ name: zone, object }: ZoneEntry, { reason, message, cause }: ReconcileError, before: Observations): void {
    if (reason === "InternalError") this.log.error({ err: cause, zone }, "a refresh failed unexpectedly");
    else if (before.lastRefresh?.message !== message) this.log.warn({ zone, reason }, message);
    const lacksName = reason === "ShrinkGuard" && message.includes(REQUIRED_NAME_MISSING);
    this.events.record(object, "Warning", lacksName ? "RequiredNameMissing" : reason, message);
  }

  #transferred({ name, object }: ZoneEntry, transfer: TransferStatus): void {
    const { kind, primary, toSerial, recordsAdded, recordsRemoved, fallbackReason } = transfer;
    const change = `${recordsAdded} records added, ${recordsRemoved} removed`;
    const why = fallbackReason ? `, since ${fallbackReason}` : "";
    this.log.info({ zone: name, ...transfer, time: undefined }, "stored a new version");
    this.events.record(
      object,
      "Normal",
      "Transferred",
      `serial ${toSerial} by ${kind} from ${primary}: ${change}${why}`,
    );
    this.metrics.transferred(name, transfer);
  }
}
