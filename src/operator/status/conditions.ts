import type { Condition, ReplicaStatus } from "../../api/status.ts";
import { timeText } from "../../api/time.ts";
import type { HeadState } from "../../store/head.ts";

/** Everything that a Zone's conditions depend on. */
export interface ConditionInputs {
  stall?: { reason: string; message: string };
  suspended: boolean;
  /** What came of `spec.pin`, if that is set. */
  pin?: { reason: "Pinned" | "Pending" | "NotKept" | "VersionDamaged"; message: string };
  stored?: { serial: number; withdrawn: HeadState["withdrawn"] };
  damage?: string;
  lastRefresh?: { ok: boolean; reason: string; message: string };
  /** Newer serials that we have heard of, and how many refreshes have not found each. */
  announced?: readonly { serial: number; tries: number }[];
  /** Whether all of those have only just been announced. */
  isFetchingPromptly?: boolean;
  /** Since when, if it has expired. */
  expiredAt?: number;
  signatureWarning?: { reason: string; message: string };
  brokenCatalog?: string;
  replicas: readonly (ReplicaStatus & { ready: boolean })[];
  /** Why no replica serves the zone. */
  outage?: string;
  /** Why some replica is not known to serve the stored version. */
  degraded?: { reason: string; message: string };
  /** `isAwaited` says that the zone is on its way to pods. One that cannot be forwarded does not hold back Ready. */
  forwarding?: {
    forwarded: boolean;
    reason: string;
    message: string;
    isAwaited?: boolean;
    warnings?: readonly string[];
  };
}

type Verdict = Pick<Condition, "status" | "reason" | "message">;

const yes = (reason: string, message: string): Verdict => ({ status: "True", reason, message });
const no = (reason: string, message: string): Verdict => ({ status: "False", reason, message });

/** No retry can cure these. */
const NEEDS_A_PERSON = ["SecretMissing", "SecretInvalid", "AddressNotAllowed", "Suspended", "BrokenCatalog"];
const PIN_STATUS = { Pinned: "True", Pending: "Unknown", NotKept: "False", VersionDamaged: "False" } as const;
const MAX_MESSAGE = 4096;

/** Ready is about what clients get. Whether the primaries answer is another fact, which Synced tells. */
function readiness({
  stall,
  stored,
  damage,
  lastRefresh,
  suspended,
  expiredAt,
  brokenCatalog,
  replicas,
  outage,
  forwarding,
}: ConditionInputs): Verdict {
  if (stall) return no(stall.reason, stall.message);
  if (damage)
    return no("StoreDamaged", `${damage}; running replicas keep what they have until a full transfer repairs this`);
  if (!stored) {
    if (suspended) return no("Suspended", "nothing is stored, and spec.suspend is set");
    return lastRefresh?.ok === false
      ? no(lastRefresh.reason, lastRefresh.message)
      : no("Transferring", "the first transfer is in progress");
  }
  const { serial, withdrawn } = stored;
  if (withdrawn === "expired")
    return no("Expired", `serial ${serial} has expired, and is withdrawn until a primary answers`);
  if (brokenCatalog)
    return no("BrokenCatalog", `${brokenCatalog}; it adds and removes no member until the primary mends it`);
  const ready = withdrawn ? [] : replicas.filter((replica) => replica.ready);
  if (ready.length > 0 && ready.every((replica) => replica.serial === undefined)) {
    const cause = ready.find(({ message }) => message)?.message;
    return no(
      "NotServed",
      `serial ${serial} is stored, but ${cause ? `not served: ${cause}` : "no replica has loaded it yet"}`,
    );
  }
  if (outage) return no("NotServed", `serial ${serial} is stored, but ${outage}`);
  if (forwarding?.isAwaited && !withdrawn) {
    const reason = forwarding.reason === "NotServed" ? "NotServed" : "Propagating";
    return no(reason, `serial ${serial} is stored, but has not reached pods: ${forwarding.message}`);
  }
  return expiredAt === undefined
    ? yes("Stored", `serial ${serial} is stored`)
    : yes("ServingStale", `serial ${serial} has expired, and is still served`);
}

function synced(inputs: ConditionInputs): Verdict {
  const { stall, pin, stored, suspended, lastRefresh, announced = [], isFetchingPromptly } = inputs;
  if (stall) return { status: "Unknown", reason: stall.reason, message: "the primaries are not asked" };
  if (pin && stored) {
    const reason = PIN_STATUS[pin.reason] === "False" ? "PinFailed" : "Pinned";
    return { status: "Unknown", reason, message: "spec.pin is set, so the primaries are not asked" };
  }
  if (suspended)
    return { status: "Unknown", reason: "Suspended", message: "spec.suspend is set, so the primaries are not asked" };
  if (!lastRefresh) return { status: "Unknown", reason: "Checking", message: "the primaries are being asked" };
  if (!lastRefresh.ok) return no(lastRefresh.reason, lastRefresh.message);
  if (announced.length === 0) return yes(lastRefresh.reason, lastRefresh.message);
  const { serial, tries } = announced.find((it) => it.tries > 0) ?? announced[0];
  const news = `serial ${serial} was announced`;
  if (tries === 0 && isFetchingPromptly) return yes(lastRefresh.reason, `${news}, and is being fetched`);
  return tries === 0
    ? { status: "Unknown", reason: "Checking", message: `${news}, and the primaries are being asked` }
    : no("SerialAnnounced", `${news}, but no primary has sent it yet; all are asked again a few times`);
}

/** `kubectl get zones -o wide` shows only Ready's message, so that tells what else is wrong too. */
function withFailures(ready: Verdict, sync: Verdict, { degraded, signatureWarning }: ConditionInputs): Verdict {
  const failures = [
    sync.status === "False" && ready.message !== sync.message && `not in sync: ${sync.message}`,
    ready.status === "True" && degraded?.message,
    signatureWarning?.message,
  ];
  return { ...ready, message: [ready.message, ...failures].filter(Boolean).join("; ") };
}

/** Follows kstatus: what tells of trouble is there only while true, and Reconciling and Stalled never beside Ready. */
export function conditionsOf(
  inputs: ConditionInputs,
  previous: readonly Condition[],
  generation: number,
  now: number,
): Condition[] {
  const { stall, pin, expiredAt, forwarding, degraded, signatureWarning } = inputs;
  const sync = synced(inputs);
  const ready = withFailures(readiness(inputs), sync, inputs);
  const verdicts: Record<string, Verdict> = { Ready: ready };
  if (ready.status !== "True") {
    verdicts[stall || NEEDS_A_PERSON.includes(ready.reason) ? "Stalled" : "Reconciling"] = { ...ready, status: "True" };
  }
  verdicts.Synced = sync;
  if (pin) verdicts.Pinned = { status: PIN_STATUS[pin.reason], ...pin };
  if (expiredAt !== undefined) {
    verdicts.Expired = yes(
      "Expired",
      `no primary confirmed the zone before ${timeText(expiredAt)}: see the Synced condition`,
    );
  }
  if (signatureWarning) verdicts.SignaturesExpiring = { status: "True", ...signatureWarning };
  if (degraded) verdicts.Degraded = { status: "True", ...degraded };
  if (forwarding) verdicts.ClusterDNS = (forwarding.forwarded ? yes : no)(forwarding.reason, forwarding.message);

  return Object.entries(verdicts).map(([type, { status, reason, message }]) => {
    const before = previous.find((condition) => condition.type === type && condition.status === status);
    const lastTransitionTime = before?.lastTransitionTime ?? timeText(now);
    return {
      type,
      status,
      reason,
      message: message.slice(0, MAX_MESSAGE),
      observedGeneration: generation,
      lastTransitionTime,
    };
  });
}
