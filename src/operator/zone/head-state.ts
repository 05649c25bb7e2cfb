import type { ZoneSpec } from "../../api/spec.ts";
import { type HeadState, isSameState } from "../../store/head.ts";
import type { StoredZone } from "../storage/stored-zone.ts";

/** A reason not to serve a zone that lies outside its spec. */
type Withdrawal = "expired" | "refused";

/** By then every secondary has passed the journal of an earlier release. */
const OLD_JOURNAL_MS = 86_400_000;

export function hasSecondaries(spec: ZoneSpec): boolean {
  return Boolean(spec.secondaries?.length || spec.allowTransfer?.length);
}

export function desiredHeadState(state: HeadState, spec: ZoneSpec, withdrawal?: Withdrawal): HeadState {
  const { oldJournal } = state;
  const isRecent = oldJournal && state.storedAt < oldJournal.endsAt + OLD_JOURNAL_MS;
  return {
    owner: state.owner,
    storedAt: state.storedAt,
    withdrawn: spec.catalog ? "catalog" : withdrawal,
    fallthrough: spec.fallthrough || undefined,
    journal: hasSecondaries(spec) && state.journal?.length ? state.journal : undefined,
    oldJournal: hasSecondaries(spec) && isRecent ? oldJournal : undefined,
    reused: state.reused,
    provenance: state.provenance,
    wasPinned: state.wasPinned,
    rollback: state.rollback,
  };
}

/** Withdraws or restores the zone, carries settings to the loaders, and records its provenance, with no transfer. */
export async function writeHeadState(
  stored: StoredZone,
  spec: ZoneSpec,
  withdrawal: Withdrawal | undefined,
  signal: AbortSignal,
  provenance = stored.head?.state.provenance,
): Promise<void> {
  if (!stored.head) return;
  const { state } = stored.head;
  const desired = desiredHeadState({ ...state, provenance }, spec, withdrawal);
  if (!isSameState(desired, state)) await stored.writeState(desired, signal);
}
