import { conditionOf } from "../../api/status.ts";
import { type Clock, dateOf } from "../../async/clock.ts";
import { isNewer } from "../../dns/serial.ts";
import { serialOf } from "../../dns/soa.ts";
import type { ZoneEntry } from "../cache/zones.ts";
import type { StoredView, StoredZone } from "../storage/stored-zone.ts";
import type { Announcement } from "./announced.ts";
import type { ReconcileError } from "./errors.ts";
import { HistoryKeeper } from "./history.ts";
import {
  afterFinding,
  expiryOf,
  isExpired,
  type Observations,
  observationsFrom,
  type PinOutcome,
} from "./observations.ts";
import type { Reporter } from "./reporter.ts";
import { RefreshSchedule } from "./schedule.ts";
import {
  expiryInStatus,
  expiryOfSignature,
  type SignatureExpiry,
  type SignatureWarning,
  signatureWarning,
} from "./signatures.ts";
import { ZoneSources } from "./sources.ts";
import { type Pace, Upkeep, type UpkeepDeps } from "./upkeep.ts";

/** What the leader knows of one Zone, for other features to read. Times that are numbers are on the monotonic clock. */
export interface ZoneView {
  readonly entry: ZoneEntry;
  /** Absent if the Zone has no valid origin. */
  readonly stored: StoredView | undefined;
  /** The generation that was last acted on. Until there is one, nothing else here is known. */
  readonly generation: number | undefined;
  /** Why the Zone was not admitted. */
  readonly stall: ReconcileError | undefined;
  readonly observations: Observations;
  /** Absent if the generation that was acted on has no `spec.pin`. */
  readonly pin: PinOutcome | undefined;
  /** Newer serials that we have heard of, and are still asking for. */
  readonly announced: readonly Announcement[];
  readonly nextRefreshAt: number | undefined;
  readonly expiresAt: number | undefined;
  readonly isExpired: boolean;
  /** Absent for a zone that is not signed. */
  readonly signatures: SignatureExpiry | undefined;
  readonly signatureWarning: SignatureWarning | undefined;
  readonly pace: Pace;
  /** The oldest version in its history, once that is known. */
  readonly oldest: { serial: number; storedAt: number } | undefined;
}

export interface StateDeps extends Clock, UpkeepDeps {
  reporter: Reporter;
}

export const NEVER = Number.POSITIVE_INFINITY;
const PENDING: PinOutcome = { reason: "Pending", message: "spec.pin has yet to take effect" };

/** What the steps of one Zone's reconciles share. Only they and its NOTIFYs write it. */
export class ZoneState implements ZoneView {
  readonly schedule: RefreshSchedule;
  readonly sources: ZoneSources;
  readonly keeper: HistoryKeeper;
  readonly upkeep: Upkeep;
  generation: number | undefined;
  stall: ReconcileError | undefined;
  observations: Observations;
  pin: PinOutcome | undefined;
  #signatures: SignatureExpiry | undefined;
  /** The reason of the last Event about them. */
  #signaturesReported: string | undefined;
  readonly #deps: StateDeps;

  constructor(
    readonly entry: ZoneEntry,
    readonly stored: StoredZone | undefined,
    deps: StateDeps,
  ) {
    const { object } = entry;
    this.#deps = deps;
    this.schedule = new RefreshSchedule(deps.now);
    this.sources = new ZoneSources(entry, deps.now);
    this.keeper = new HistoryKeeper(deps);
    this.upkeep = new Upkeep(entry, stored, deps);
    this.observations = observationsFrom(object, deps);
    this.#signatures = expiryInStatus(object);
    this.#signaturesReported = conditionOf(object.status, "SignaturesExpiring")?.reason;
    for (const serial of object.status?.announcedSerials ?? []) this.schedule.announced.add(serial);
  }

  get announced(): readonly Announcement[] {
    return this.schedule.announced.open;
  }

  get pace(): Pace {
    return this.upkeep;
  }

  get oldest(): ZoneView["oldest"] {
    return this.keeper.oldest;
  }

  get nextRefreshAt(): number | undefined {
    return this.schedule.dueAt;
  }

  get expiresAt(): number | undefined {
    return expiryOf(this.observations, this.stored?.head);
  }

  get isExpired(): boolean {
    return isExpired(this.observations, this.stored?.head, this.#deps.now());
  }

  /** While parts are being read, what was last known stands. */
  get signatures(): SignatureExpiry | undefined {
    const known = this.stored?.parts.signatures;
    if (known) this.#signatures = known.first && expiryOfSignature(known.first);
    return this.#signatures;
  }

  get signatureWarning(): SignatureWarning | undefined {
    return signatureWarning(this.signatures, dateOf(this.#deps));
  }

  /** Records what came of admitting this generation: why it is stalled, or nothing. */
  admitted(generation: number | undefined, stall: ReconcileError | undefined): void {
    const { reporter } = this.#deps;
    this.#noteFinding();
    if (!stall && !this.stored?.head) this.observations = { ...this.observations, hasExpired: false };
    const isOutdated = this.stall !== undefined || (this.generation ?? generation) !== generation;
    if (stall && stall.message !== this.stall?.message) reporter.stalled(this.entry, stall);
    if (stall) this.schedule.reset();
    else if (isOutdated) {
      this.noteExpiry();
      this.observations = { ...this.observations, lastRefresh: undefined };
    }
    if (stall || isOutdated || !this.pin) this.pin = this.entry.parsed.spec?.pin && PENDING;
    this.stall = stall;
    this.generation = generation;
  }

  /** Makes an expiry last, and reports it. Gives the time at which the zone will expire, if it has not. */
  noteExpiry(): number {
    const { expiresAt = NEVER, observations } = this;
    if (!observations.hasExpired && this.isExpired) {
      this.observations = { ...observations, hasExpired: true };
      this.#deps.reporter.expired(this.entry, observations.lastRefresh?.message);
    }
    return expiresAt > this.#deps.now() ? expiresAt : NEVER;
  }

  /** Reports signatures that run out. Gives the time at which there is more to say of them. */
  noteSignatures(): number {
    const { signatures, signatureWarning: warning } = this;
    if (warning && warning.reason !== this.#signaturesReported) this.#deps.reporter.signatures(this.entry, warning);
    this.#signaturesReported = warning?.reason;
    if (!signatures || warning?.reason === "SignaturesExpired") return NEVER;
    return (warning ? signatures.expiresAt : signatures.warnAt) - this.#deps.offset();
  }

  /** No primary has confirmed a version that we merely found in the store, so a refresh is due. */
  #noteFinding(): void {
    const [found, head] = [this.stored?.takeFound(), this.stored?.head];
    // The expiry is also unknown if a refresh was cut short just as it had stored its version.
    if (!head || (!found && this.expiresAt !== undefined)) return;
    this.observations = afterFinding(this.observations, head, this.#deps.now());
    this.schedule.reset();
    if (!found?.before || found.before.state.storedAt < head.state.storedAt) return;
    this.observations = { ...this.observations, lastRefresh: undefined, lastTransfer: undefined };
    this.sources.storeRestored(head);
    const [had, has] = [serialOf(found.before.version.soa), serialOf(head.version.soa)];
    // Or a primary that lags could confirm the older version.
    if (isNewer(had, has) && !this.entry.parsed.spec?.independentSerials) this.schedule.announced.add(had);
    this.#deps.reporter.wentBack(this.entry, had, has);
  }
}
