import type { ZoneSpec } from "../../api/spec.ts";
import { type Clock, dateOf } from "../../async/clock.ts";
import { serialOf } from "../../dns/soa.ts";
import { summarize } from "../../store/diff.ts";
import { fold } from "../../store/fold.ts";
import type { Head, HeadState } from "../../store/head.ts";
import { historyFrom } from "../../store/history.ts";
import { isIdOf, serialsIn } from "../../store/kept.ts";
import { reusedAfter } from "../../store/log/increments.ts";
import { readPart } from "../../store/part.ts";
import { DamageError, type Snapshot } from "../../store/version.ts";
import { StoreFullError } from "../storage/errors.ts";
import type { AdmittedZone } from "./admit.ts";
import { desiredHeadState, hasSecondaries } from "./head-state.ts";
import { type PinOutcome, whilePinned } from "./observations.ts";
import type { StateDeps, ZoneState } from "./state.ts";

type Pin = NonNullable<ZoneSpec["pin"]>;

function isPinnedVersion(head: Head, { serial, version }: Pin): boolean {
  if (serialOf(head.version.soa) !== serial) return false;
  return version === undefined || version === head.state.rollback?.to || isIdOf(version, head.state.storedAt);
}

/**
 * A primary is not watched during a pin. It may be mended by going back, and then use our serial for other records, so
 * no increment is taken to fit any more.
 */
function unsourced(head: Head | undefined): Pick<HeadState, "wasPinned" | "provenance"> {
  return { wasPinned: true, provenance: { primary: head?.state.provenance?.primary ?? "", sources: [] } };
}

/** Does that for a version that a pin holds, whether or not the pin brought it back. */
async function forgetSources({ stored }: AdmittedZone, signal: AbortSignal): Promise<void> {
  const { head } = stored;
  if (!head || (head.state.wasPinned && head.state.provenance?.sources.length === 0)) return;
  await stored.writeState({ ...head.state, ...unsourced(head) }, signal);
}

/** What going from `base` to `target` moves. Throws unless each part that `target` adds can be read. */
async function inspect(base: Snapshot | undefined, target: Snapshot): Promise<{ added?: number; removed?: number }> {
  try {
    if (base) return await summarize(base, target);
  } catch (error) {
    if (!(error instanceof DamageError)) throw error;
  }
  for (const part of target.parts) await readPart(part, target.fetch);
  return {};
}

/** Makes an earlier version the newest one again. */
async function restore(
  { entry, spec, stored }: AdmittedZone,
  { id, target }: { id: string; target: Snapshot },
  keepCurrent: () => Promise<void>,
  deps: Clock,
  signal: AbortSignal,
): Promise<void> {
  const { added, removed } = await inspect(stored.snapshot(signal), target);
  const draft = await fold(target);
  const old = stored.head;
  const state = {
    owner: entry,
    storedAt: stored.nextTime(dateOf(deps)),
    // With the log's chain ended, and these serials marked, each secondary of ours gets the full zone next.
    reused: old && hasSecondaries(spec) ? reusedAfter(old.state.reused, old.version, draft, dateOf(deps)) : undefined,
    ...unsourced(old),
    rollback: { to: id, added, removed },
  };
  await stored.writeCheckpoint(draft, desiredHeadState(state, spec), keepCurrent, signal);
}

/** Stores the version that a pin names, unless it is the stored one. A pin that fails leaves the zone as it is. */
async function applyPin(
  zone: AdmittedZone,
  pin: Pin,
  keepCurrent: () => Promise<void>,
  deps: Clock,
  signal: AbortSignal,
): Promise<PinOutcome> {
  const { entry, stored } = zone;
  const resume = `zonesync resume ${entry.name}`;
  const pinned: PinOutcome = {
    reason: "Pinned",
    message: `spec.pin holds the zone at serial ${pin.serial}; to follow the primaries again, run ${resume}`,
  };
  const failure = (reason: PinOutcome["reason"], cause: string): PinOutcome => ({
    reason,
    message: `${cause}; the zone stays as it is until you pin another version, or run ${resume}`,
  });
  if (stored.head && isPinnedVersion(stored.head, pin)) {
    return stored.damage ? failure("VersionDamaged", `serial ${pin.serial} is damaged: ${stored.damage}`) : pinned;
  }
  const { head, log, kept } = stored;
  const sources = { current: head && { head, chain: log.chain }, kept: kept.list(), segments: log.segments };
  const { versions, open } = await historyFrom(stored.writer.backend(signal), { ...sources, keepsEarlier: true });
  const found = versions.find(
    ({ serial, storedAt }) => serial === pin.serial && (!pin.version || isIdOf(pin.version, storedAt)),
  );
  if (!found) {
    const what = pin.version ? `${pin.version} with serial ${pin.serial}` : `serial ${pin.serial}`;
    return failure("NotKept", `${what} is not kept (kept: ${serialsIn(versions) || "none"})`);
  }
  try {
    await restore(zone, { id: pin.version ?? found.id, target: await open(found) }, keepCurrent, deps, signal);
    return pinned;
  } catch (error) {
    if (!(error instanceof DamageError || error instanceof StoreFullError)) throw error;
    return failure("VersionDamaged", `serial ${pin.serial} cannot be restored: ${error.message}`);
  }
}

/** The step of a reconcile. Gives the time at which to look again, or nothing if the zone is to follow its primaries. */
export async function holdAtPin(
  zone: AdmittedZone,
  state: ZoneState,
  deps: StateDeps,
  signal: AbortSignal,
): Promise<number | undefined> {
  const { entry, spec, stored } = zone;
  if (!spec.pin) return undefined;
  const before = stored.head?.state.storedAt;
  // To find that out again would read the whole version, or the whole log.
  if (state.pin?.reason !== "VersionDamaged" && state.pin?.reason !== "NotKept") {
    const keepCurrent = (): Promise<void> => state.keeper.keepCurrent(zone, state.observations, signal);
    const outcome = await applyPin(zone, spec.pin, keepCurrent, deps, signal);
    // With nothing to serve, a first load is better than an outage.
    if (!stored.head) return undefined;
    if (outcome.message !== state.pin?.message) deps.reporter.pinned(entry, outcome);
    state.pin = outcome;
  }
  if (!stored.head) return undefined;
  await forgetSources(zone, signal);
  state.sources.learn(stored.head, stored.head.state.provenance);
  const { after, renewAt } = whilePinned(state.observations, stored.head, deps.now());
  state.observations = stored.head.state.storedAt === before ? after : { ...after, zonemd: undefined };
  state.schedule.announced.forgetSerials();
  return renewAt;
}
